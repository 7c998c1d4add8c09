"""What is measured on each day."""
