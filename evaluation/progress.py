"""How a long run tells its caller how far it has come."""

from collections.abc import Callable

Progress = Callable[[float], None]  # told the share that is done


def no_progress(share: float) -> None:
    """For callers who show none."""


def part_of(progress: Progress, done: int, parts: int) -> Progress:
    """For the next of several equal parts."""
    return lambda share: progress((done + share) / parts)
