"""What the papers' studies share."""

from collections.abc import Sequence
from dataclasses import dataclass

from evaluation.studies.comparison import Contender, Table, compete
from evaluation.studies.ranking import Entry
from evaluation.studies.runner import Runner


@dataclass(frozen=True)
class PaperStudy:
    heading: str
    findings: list[tuple[str, Table]]  # each with its caption
    contenders: list[Contender]
    entries: list[Entry]
    seeds: Sequence[int] = (0,)


def tuned(
    families: Sequence[Sequence[Contender]], runner: Runner, measure: str = "tts_veh_h"
) -> list[tuple[Contender, Entry]]:
    """Runs all contenders, and returns the best of each family: one strategy's settings."""
    entries = iter(compete([contender for family in families for contender in family], [0], runner))
    return [
        min([(it, next(entries)) for it in family], key=lambda pair: pair[1].mean(measure))
        for family in families
    ]
