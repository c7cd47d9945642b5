"""The log: one line for each thing done, as text or as JSON."""

import json
import logging
import re

from adapters.reports.printable import printable, printable_lines
from optimizer.system.clock import iso

_FIELDS = ("kind", "subject")
_LINE_BREAKS = re.compile(r"\s*[\t\n\r]\s*")


class _Formatter(logging.Formatter):
    def traceback(self, record: logging.LogRecord) -> str:
        return self.formatException(record.exc_info) if record.exc_info else getattr(record, "traceback", "")


class TextFormatter(_Formatter):
    """Formats an entry as its time, its level and one sentence, with any traceback below."""

    def format(self, record: logging.LogRecord) -> str:
        sentence = printable(_LINE_BREAKS.sub(" ", record.getMessage()))
        below = printable_lines(self.traceback(record))
        return f"{iso(record.created)} {record.levelname:<7} {sentence}\n{below}".rstrip()


class JsonFormatter(_Formatter):
    """Formats an entry as one JSON object, leaving out the empty fields."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": iso(record.created),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **{field: getattr(record, field, "") for field in _FIELDS},
            "traceback": self.traceback(record),
        }
        return json.dumps({key: value for key, value in line.items() if value})


def log_to(handler: logging.Handler) -> None:
    """Send pumpd's log to this handler, with only the errors of libraries."""
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("pumpd").setLevel(logging.INFO)
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # each of its faults reaches the log as an alarm


def log_to_stderr(as_json: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter() if as_json else TextFormatter())
    log_to(handler)
    logging.captureWarnings(True)
