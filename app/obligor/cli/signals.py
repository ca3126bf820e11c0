"""Ending a command that is told to stop as Ctrl+C would, so that it cleans up after itself."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STOPS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def unwinding_on_stop() -> Iterator[None]:
    """By default these signals end the process at once, and leave drafts and staged rows behind."""
    is_main = threading.current_thread() is threading.main_thread()
    handled = [each for each in _STOPS if is_main and signal.getsignal(each) is signal.SIG_DFL]

    def stop(number: int, _: object) -> None:
        if number != signal.SIGTERM:  # A server or a worker has its own way to stop on that one.
            signal.raise_signal(signal.SIGTERM)
            return
        signal.signal(number, signal.SIG_IGN)  # `timeout` sends a second, amid the clean-up.
        raise SystemExit(128 + number)

    for each in handled:
        signal.signal(each, stop)
    try:
        yield
    finally:
        for each in handled:
            if signal.getsignal(each) is stop:
                signal.signal(each, signal.SIG_DFL)
