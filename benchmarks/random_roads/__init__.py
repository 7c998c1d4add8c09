"""Random corridors whose bottlenecks break down by chance, and a judge of strategies on them.

The plant shares no code with the product.
"""
