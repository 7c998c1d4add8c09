"""What alarms and a network's status both say."""

from collections.abc import Sequence

from control_loop.loop import ControlLoop, Decision
from direct_control.rates import Level

MOST_NAMES = 8
SILENT_FEED = "The feed is silent, so fallback rates are in force"


def some(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
    return ", ".join(names[:MOST_NAMES]) + more


def not_stored(problem: str) -> str:
    return f"Nothing is being stored: {problem}"


def degradations(loop: ControlLoop, decision: Decision) -> dict[Level, str]:
    """By each level that a ramp has fallen to."""
    below = [it for it in decision.rates if it.level != loop.meters.best_level[it.ramp]]
    found = {}
    if blind := [it.ramp for it in below if it.level == Level.FALLBACK]:
        found[Level.FALLBACK] = f"No usable detector near {some(blind)}, so fallback rates apply"
    if local := [it.ramp for it in below if it.level == Level.LOCAL]:
        cause = f": {loop.horizon.failure}" if loop.horizon.failure else ""
        found[Level.LOCAL] = (
            "No plan that can be trusted, or no working strategy, "
            f"so local ALINEA runs at {some(local)}{cause}"
        )
    return found
