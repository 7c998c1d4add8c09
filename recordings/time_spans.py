"""Times that are written as spans, like 08:00-08:05."""

import re
from collections.abc import Iterable

_CLOCK = r"(\d\d?):(\d\d)(:\d\d)?(?: ?([ap])\.?m\.?)?"
SPAN = re.compile(
    rf"(?<![\d:]){_CLOCK} ?([-~\N{{EN DASH}}\N{{EM DASH}}]|to|bis|tot) ?{_CLOCK}$", re.IGNORECASE
)
DAY_MIN = 24 * 60
# Hours are too long for an interval, but must not pass for times with an offset either.
MAX_SPAN_MIN = 60


def are_spans(texts: Iterable[str]) -> bool:
    """Whether a column holds spans. Alone, 2026-03-05 07:55-08:00 is a time with an offset."""
    stamps = set(texts)
    spans = [span for stamp in stamps if (span := SPAN.search(stamp)) and _is_short(span)]
    if 2 * len(spans) <= len(stamps):
        return False
    is_offset = all(span.start() and re.search(r"\d-\d\d:[03]0$", span[0]) for span in spans)
    return not is_offset or len({span.group(6, 7) for span in spans}) > 1


def start_of(stamp: str) -> str:
    """The stamp with only the start of its span."""
    if (span := SPAN.search(stamp)) is None:
        return stamp
    hour, minute = divmod(_limits_min(span)[0], 60)
    return f"{stamp[: span.start()]}{hour:02}:{minute:02}{span[3] or ''}"


def length_s(stamp: str) -> int | None:
    """To the minute, so a span like 08:00-08:04 is a minute short of its interval."""
    if (span := SPAN.search(stamp)) is None:
        return None
    start_min, end_min = _limits_min(span)
    return 60 * ((end_min - start_min) % DAY_MIN)


def _is_short(span: re.Match[str]) -> bool:
    return bool(span[3]) == bool(span[8]) and (length_s(span[0]) or 0) <= 60 * MAX_SPAN_MIN


def _limits_min(span: re.Match[str]) -> tuple[int, int]:
    def since_midnight_min(hour: str, minute: str, half: str | None) -> int:
        return 60 * (int(hour) % 12 + 12 * (half in "pP") if half else int(hour)) + int(minute)

    start_min = since_midnight_min(span[1], span[2], span[4] or span[9])
    end_min = since_midnight_min(span[6], span[7], span[9])
    if span[9] and not span[4] and start_min > end_min:  # as in 11:55-12:00 PM
        start_min = (start_min + DAY_MIN // 2) % DAY_MIN
    return start_min, end_min
