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


def test_nothing_in_a_line_of_text_can_steer_a_terminal():
    line = TextFormatter().format(logging.makeLogRecord({"msg": "a\x1b[2J\x9b2J\u2028b"}))
    assert line.isprintable()
