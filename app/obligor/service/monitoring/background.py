"""What a worker does besides its jobs: counting for monitoring, and keeping the shadows running."""

import math
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress

from obligor.errors import UnavailableError
from obligor.service.core import Service
from obligor.service.logs import log, log_crash
from obligor.service.monitoring import aggregates, outcome_store, shadow_store

COUNT_EVERY_SECONDS = 1.0
COUNT_FOR_SECONDS = 2.0
WATCH_SECONDS = 0.5
STALL_SECONDS = 300.0
RESTART_SECONDS = 10.0
REPORTED = 3
"""The exit status of a shadow's process that has itself said what is wrong."""


class Counter:
    """It is called between jobs. Beside a fit, it would wait for the interpreter lock while it held
    SQLite's only writer, and so hold up decisions."""

    def __init__(self, service: Service) -> None:
        self._service, self._next = service, 0.0

    def count(self) -> bool:
        """For a few seconds at most. Gives whether more is waiting."""
        began, service = time.monotonic(), self._service
        if began < self._next:
            return False
        self._next, more = began + COUNT_EVERY_SECONDS, False
        with service.database.read() as connection:
            if not aggregates.any_queued(connection) and not outcome_store.any_behind(connection):
                return False
        from obligor.service.monitoring import counting

        for portfolio in service.latest_catalog().portfolios.values():
            try:
                more |= not counting.catch_up(service, portfolio, patience=COUNT_FOR_SECONDS)
            except UnavailableError:
                raise
            except Exception as error:
                log_crash("counting crashed", error, portfolio=portfolio.name)
                self._next = time.monotonic() + RESTART_SECONDS
        self._next = 0.0 if more else self._next
        return more


class Keeper:
    """Keeps a process for each running shadow, and replaces one that ends or stands still."""

    def __init__(self, service: Service) -> None:
        self._service, self._stop = service, threading.Event()
        self.processes: dict[int, _Process] = {}
        self._thread = threading.Thread(target=self._run, name="shadows", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()

    def _run(self) -> None:
        try:
            while not self._stop.wait(WATCH_SECONDS):
                with suppress(UnavailableError):
                    self._watch()
        finally:
            for process in self.processes.values():
                process.end()

    def _watch(self) -> None:
        with self._service.database.read() as connection:
            running = [each.model for each in shadow_store.every(connection) if not each.removed_at]
            oldest = {model: shadow_store.due(connection, model, 1) for model in running}
        for model in self.processes.keys() - oldest.keys():
            self.processes.pop(model).end()
        for model, due in oldest.items():
            process = self.processes.setdefault(model, _Process(self._service, model))
            if trouble := process.tend(due):
                log().error("shadow failed", detail=trouble)
                with self._service.database.write() as connection:
                    shadow_store.report(connection, model, trouble)


class _Process:
    def __init__(self, service: Service, model: int) -> None:
        self._command = [
            sys.executable,
            "-P",
            "-m",
            "obligor.service.monitoring.shadow_scoring",
            str(model),
        ]
        self._environment = os.environ | {"OBLIGOR_DATABASE_URL": service.settings.database_url}
        self.child: subprocess.Popen[bytes] | None = None
        self._oldest: list[str] = []
        self._moved, self._ended = time.monotonic(), -math.inf

    def tend(self, oldest: list[str]) -> str | None:
        """Given its oldest due decision, if it has one, say what has just gone wrong."""
        now = time.monotonic()
        if not oldest or oldest != self._oldest or self.child is None:
            self._oldest, self._moved = oldest, now
        if self.child is None:
            return self._start() if oldest and now >= self._ended + RESTART_SECONDS else None
        status = self.child.poll()
        if status is None and now < self._moved + STALL_SECONDS:
            return None
        self.end()
        if status is None:
            return f"It scored nothing for {STALL_SECONDS:g} seconds, so it is started again."
        if status == REPORTED:
            return None
        return f"Its process ended with status {status}, and is started again."

    def end(self) -> None:
        if self.child:
            with self.child:
                self.child.kill()
        self.child, self._ended = None, time.monotonic()

    def _start(self) -> str | None:
        try:
            self.child = subprocess.Popen(
                self._command, stdin=subprocess.PIPE, env=self._environment, start_new_session=True
            )
        except OSError as error:
            self.end()
            return f"Its process cannot be started: {error.strerror}."
        return None
