"""What a recording held that is not used, and which of the network's detectors it lacks."""

import re
from collections import Counter
from difflib import get_close_matches

from motorway.errors import listing
from motorway.files.network import Network

OTHER_DETECTORS = "their detectors are not in the network"
IMPUTED = "the agency made their values up: observed_pct is 0"
REPEATED = "they repeat another row"
MAX_NAMED = 20


class UnusedData:
    """A row is one detector's entry in a file: a line, an XML record or a binned file."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.unused: Counter[str] = Counter()  # rows, by the reason
        self.mentioned: set[str] = set()
        self.others: set[str] = set()

    def note_other(self, name: str, rows: int = 1) -> None:
        self.others.add(name)
        self.unused[OTHER_DETECTORS] += rows

    def entries(self) -> list[dict[str, object]]:
        return [{"reason": why, "rows": rows} for why, rows in self.unused.most_common() if rows]

    def lines(self) -> list[str]:
        examples = listing([f"'{name[:40]}'" for name in sorted(self.others)], 3)
        return [
            f"Not used: {rows:,} row{'s' * (rows > 1)}, as {why}"
            + (f" ({examples})" if why == OTHER_DETECTORS else "")
            for why, rows in self.unused.most_common(MAX_NAMED)
            if rows
        ]

    def unmentioned(self) -> list[str]:
        """The ids of detectors, or of single loops where a detector's others have reported."""
        names: list[str] = []
        for detector in self._network.detectors:
            if detector.id not in self.mentioned:
                lacking = [loop for loop in detector.loops if loop not in self.mentioned]
                names += lacking if len(lacking) < len(detector.loops) else [detector.id]
        return names

    def misspelt(self) -> dict[str, str]:
        """Unmentioned ids, with the files' ids that differ only in case and punctuation."""
        if not (self.others and (names := self.unmentioned())):
            return {}
        by_letters = {_letters(other): other for other in sorted(self.others)}
        return {ours: by_letters[_letters(ours)] for ours in names if _letters(ours) in by_letters}

    def absences(self) -> list[str]:
        """A warning, if the files lack a detector."""
        if not (names := self.unmentioned()):
            return []
        nearest = self.misspelt()
        names.sort(key=lambda ours: ours not in nearest)
        free = sorted(self.others - set(nearest.values()))
        for name in names[:MAX_NAMED]:
            if name not in nearest and (near := get_close_matches(name, free, n=1, cutoff=0.5)):
                nearest[name] = near[0]
        shown = [
            f"{ours} (the nearest id in them is '{nearest[ours][:40]}')"
            if ours in nearest
            else ours
            for ours in names
        ]
        return [f"The files never mention {listing(shown, MAX_NAMED)}"]


def _letters(name: str) -> str:
    if re.fullmatch(r"\w{3}[+-]\d{5}", name):  # the sign of a TMC code is its direction
        return name
    return re.sub(r"[\W_]|(?<!\d)0+(?=\d)", "", name.casefold())
