import json
import logging

from adapters.daemon.logs import JsonFormatter, TextFormatter


def test_a_log_entry_is_one_line_whatever_its_message_holds():
    fields = {"msg": "One\n  two.", "levelname": "INFO", "name": "pumpd.control", "created": 0, "kind": "write"}
    record = logging.makeLogRecord(fields)
    assert TextFormatter().format(record) == "1970-01-01T00:00:00Z INFO    One two."
    assert json.loads(JsonFormatter().format(record)) == {
        "time": "1970-01-01T00:00:00Z",
        "level": "info",
        "logger": "pumpd.control",
        "message": "One\n  two.",
        "kind": "write",
    }
