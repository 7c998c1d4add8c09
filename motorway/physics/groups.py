"""Sums and means over groups of a symbolic vector's entries, such as the links into each node."""

from functools import reduce

import casadi as ca
import numpy as np
from scipy import sparse

# Keeps weighted means, logarithms and their derivatives finite on an empty road.
TINY = 1e-6


def pick(column: ca.MX, rows: list[int]) -> ca.MX:
    """`column[rows]`, as a column even if there is one row or none."""
    return column[rows, 0] if rows else ca.MX(0, 1)


class Groups:
    """Gathers every group's first member, then its second, and so on: faster than a matrix."""

    def __init__(self, group_of_member: list[int], group_count: int) -> None:
        self._group_of_member, self._count = group_of_member, group_count
        members: list[list[int]] = [[] for _ in range(group_count)]
        for member, group in enumerate(group_of_member):
            members[group].append(member)
        self.sizes = np.array([len(own) for own in members], dtype=float)
        self._ranks = [
            [own[rank] if rank < len(own) else len(group_of_member) for own in members]
            for rank in range(int(self.sizes.max(initial=1)))
        ]

    @property
    def are_single(self) -> bool:
        return len(self._ranks) == 1

    def sum(self, values: ca.MX) -> ca.MX:
        return reduce(ca.plus, self._gathered(values, 0))

    def min(self, values: ca.MX, if_empty: float) -> ca.MX:
        return reduce(ca.fmin, self._gathered(values, if_empty))

    def mean(self, values: ca.MX, weights: ca.MX) -> ca.MX:
        """0 for an empty group."""
        if self.are_single:
            return self.sum(values)
        weights = weights + TINY
        return self.sum(weights * values) / (self.sum(weights) + 1.0 * (self.sizes == 0))

    def matrix(self) -> sparse.csr_array:
        """`matrix() @ values` is `sum(values)` for numbers."""
        members = np.arange(len(self._group_of_member))
        entries = np.ones(len(members)), (np.array(self._group_of_member, dtype=int), members)
        return sparse.csr_array(entries, (self._count, len(members)))

    def _gathered(self, values: ca.MX, filler: float) -> list[ca.MX]:
        padded = ca.vertcat(values, filler)
        return [pick(padded, rank) for rank in self._ranks]
