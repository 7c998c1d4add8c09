"""How a long run tells its caller how far it has come."""

from collections.abc import Callable

Progress = Callable[[float], None]  # is called with the share that is done


def no_progress(share: float) -> None:
    """For callers who show none."""


def part_of(progress: Progress, done: int, parts: int) -> Progress:
    """The progress of one of several equal parts, of which `done` came before it."""
    return lambda share: progress((done + share) / parts)
