"""The service's log: one JSON object a line, on stderr. No applicant's data may go into it."""

import sys
import traceback

import structlog
from structlog.typing import FilteringBoundLogger, Processor


def log() -> FilteringBoundLogger:
    processors: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.JSONRenderer(),
    ]
    logger: FilteringBoundLogger = structlog.wrap_logger(
        structlog.WriteLogger(sys.stderr), processors
    )
    return logger


def log_crash(event: str, error: BaseException, **context: str) -> None:
    """Log where an unexpected error came from, but not its message, which may quote a value."""
    frames = traceback.extract_tb(error.__traceback__)
    stack = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
    log().error(event, error=type(error).__name__, stack=stack, **context)
