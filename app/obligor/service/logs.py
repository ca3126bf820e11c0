"""The service's log: one JSON object a line, on stderr. No applicant's data may go into it."""

import atexit
import json
import logging
import os
import re
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import lru_cache
from types import SimpleNamespace

import structlog
from structlog.typing import EventDict, FilteringBoundLogger, Processor

MAX_WAITING = 10_000
PAUSE_SECONDS = 0.05
FLUSH_SECONDS = 2.0

REQUEST_ID: ContextVar[str | None] = ContextVar("request_id", default=None)
"""It must need no escaping in JSON."""


def _with_request_id(_: object, __: str, event: EventDict) -> EventDict:
    if request_id := REQUEST_ID.get():
        event["request_id"] = request_id
    return event


_ENCODER = json.JSONEncoder(default=repr)
_PROCESSORS: list[Processor] = [
    _with_request_id,
    structlog.processors.add_log_level,
    structlog.processors.TimeStamper(fmt="iso"),
    structlog.processors.JSONRenderer(lambda event, **_: _ENCODER.encode(event)),
]


def write_at_once(line: str) -> None:
    """How the commands write their log."""
    with suppress(OSError):
        print(line, file=sys.stderr, flush=True)


class _Background:
    """Writes lines from a thread, so that a full or unread log holds up no answer.

    It joins them into few writes. The standard library's QueueListener would wake for every line.
    """

    def __init__(self) -> None:
        self._waiting: deque[str] = deque()
        self._lost = 0
        threading.Thread(target=self._run, name="log", daemon=True).start()

    def write(self, line: str) -> None:
        if len(self._waiting) < MAX_WAITING:
            self._waiting.append(line)
        else:
            self._lost += 1

    def flush(self) -> None:
        deadline = time.monotonic() + FLUSH_SECONDS
        while self._waiting and time.monotonic() < deadline:
            time.sleep(PAUSE_SECONDS / 5)

    def _run(self) -> None:
        while True:
            time.sleep(PAUSE_SECONDS)
            with suppress(OSError):
                while self._waiting:
                    self._write_some()
                if lost := self._lost:
                    self._lost = 0
                    log().warning("log lines lost", lines=lost)

    def _write_some(self) -> None:
        """As many lines as a pipe takes in one piece, so that those of two workers never mix."""
        lines, size = [self._waiting[0]], len(self._waiting[0]) + 1
        while len(lines) < len(self._waiting):
            following = self._waiting[len(lines)]
            if (size := size + len(following) + 1) > 4096:
                break
            lines.append(following)
        data = "\n".join([*lines, ""]).encode()
        while data:
            data = data[os.write(2, data) :]
        for _ in lines:
            self._waiting.popleft()


class _Log:
    def __init__(self, write: Callable[[str], None], level: str, **always: int) -> None:
        out = SimpleNamespace(debug=write, info=write, warning=write, error=write)
        kind = structlog.make_filtering_bound_logger(level)
        logger = structlog.wrap_logger(out, _PROCESSORS, kind)
        self.logger: FilteringBoundLogger = logger.bind(**always)
        self.write, self.always = write, always


_current = _Log(write_at_once, "info")
_background: _Background | None = None


def send_to(write: Callable[[str], None], level: str = "info", **always: int) -> None:
    """Hand each line of `level` or above to `write`, with the fields `always` added."""
    global _current
    _current = _Log(write, level, **always)


def log() -> FilteringBoundLogger:
    return _current.logger


def log_request(
    level: str, method: str, route: str, status: int, key: str | None, seconds: float
) -> None:
    """The line that `log()` would write, at a fraction of its cost."""
    if opening := _opening(_current, level, method, route, status, key):
        second, nanoseconds = divmod(time.time_ns(), 10**9)
        _current.write(
            f'{opening}, "ms": {seconds * 1000:.1f}, "request_id": "{REQUEST_ID.get()}", '
            f'"timestamp": "{_clock(second)}.{nanoseconds // 1000:06}Z"}}'
        )


@lru_cache(maxsize=1_000)
def _opening(
    current: _Log, level: str, method: str, route: str, status: int, key: str | None
) -> str | None:
    if not current.logger.is_enabled_for(logging.getLevelNamesMapping()[level.upper()]):
        return None
    fields = {"method": method, "route": route, "status": status, "key": key}
    return _ENCODER.encode({**current.always, "event": "request", "level": level, **fields})[:-1]


@lru_cache(maxsize=1)
def _clock(second: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(second))


def log_crash(event: str, error: BaseException, **context: str) -> None:
    """Log where an unexpected error came from, but not its message, which may quote a value."""
    frames = traceback.extract_tb(error.__traceback__)
    stack = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
    log().error(event, error=type(error).__name__, stack=stack[-20:], **context)


def capture_all_output(level: str) -> None:
    """Send everything that Python or a library would print to this log. For servers and workers."""
    global _background
    if _background is None:
        _background = _Background()
        atexit.register(flush)
    send_to(_background.write, level, pid=os.getpid())
    logging.basicConfig(handlers=[_Libraries()], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    sys.excepthook = lambda _, error, __: log_crash("process crashed", error)
    sys.unraisablehook = lambda case: _uncaught("clean-up crashed", case.exc_value)
    threading.excepthook = lambda case: _uncaught("thread crashed", case.exc_value)


def flush() -> None:
    if _background:
        _background.flush()


def _uncaught(event: str, error: BaseException | None) -> None:
    if error and not isinstance(error, SystemExit):
        log_crash(event, error)


class _Libraries(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        """Only the fixed words that open a message are kept. What follows may quote a value."""
        text = str(record.msg)
        if record.name == "py.warnings":
            text = re.split(r"(?<=Warning): ", record.getMessage())[0]
        event = re.split(r"""[\n(<{'"]""", text)[0].strip()
        if record.exc_info and record.exc_info[1]:
            log_crash(event, record.exc_info[1], logger=record.name)
        else:
            write = log().error if record.levelno >= logging.ERROR else log().warning
            write(event, logger=record.name)
