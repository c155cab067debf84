"""Structured logs: one JSON object a line on stderr, uvicorn's own messages included."""

import json
import logging
from datetime import UTC, datetime
from typing import Any

from pins_stream.base.redaction import redacted

_logger = logging.getLogger("pins_server")


def log(event: str, level: int = logging.INFO, **fields: Any) -> None:
    _logger.log(level, event, extra={"fields": fields})


def log_exception(event: str, **fields: Any) -> None:
    """Log the exception that is being handled, with its traceback."""
    _logger.exception(event, extra={"fields": fields})


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        clean = {name: redacted(value) if isinstance(value, str) else value for name, value in entry.items()}
        return json.dumps(clean, default=lambda value: redacted(str(value)))


def configure_logs(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    _logger.setLevel(level.upper())
