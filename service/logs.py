"""Structured logs on standard error: a JSON object per line, or plain lines on a terminal."""

import logging
import sys

from pythonjsonlogger.json import JsonFormatter

STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


class _TerminalFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        fields = [f"{key}={it!r}" for key, it in vars(record).items() if key not in STANDARD_FIELDS]
        line = " ".join([self.formatTime(record, "%H:%M:%S"), record.message, *fields])
        # Users' text may neither start a line of its own nor steer the terminal.
        return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in line)


def start_logging(level: str) -> None:
    handler = logging.StreamHandler()
    as_json = JsonFormatter(
        "%(levelname)s %(name)s %(message)s",
        rename_fields={"levelname": "severity", "name": "logger"},
        timestamp="time",
    )
    handler.setFormatter(_TerminalFormatter() if sys.stderr.isatty() else as_json)
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("service").setLevel(level.upper())
