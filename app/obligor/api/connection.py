"""One HTTP connection: uvicorn's, with the limits for which uvicorn has no setting."""

import asyncio
import resource
from http import HTTPStatus
from typing import cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from obligor.api.problems import (
    MEDIA_TYPE,
    HeadTooLargeError,
    TooSlowError,
    as_json,
    problem_of,
)
from obligor.errors import ObligorError
from obligor.service.logs import log

MAX_HEAD = 65_536
"""Bytes of a URL with its headers; and again of a body's chunk extensions and trailers."""
CHUNK_LINE = 32
"""Bytes around each chunk of a body that do not count against `MAX_HEAD`."""
HEAD_SECONDS = 10
UNREAD_SECONDS = 60
MAX_PIPELINED = 1_000
SPARE_FILES = 128
"""File descriptors that connections leave to the database, the models and the log."""


class _HeadWithBody:
    """One response's transport. It sends a head that states a length together with the body.

    Uvicorn writes them apart, and the second packet costs as much as a score.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._has_begun, self._head = transport, False, b""
        self.close, self.is_closing = transport.close, transport.is_closing

    def write(self, data: bytes) -> None:
        if not self._has_begun and b"\r\ncontent-length: " in data:
            self._head = data
        else:
            self._transport.write(self._head + data)
            self._head = b""
        self._has_begun = True


class Connection(HttpToolsProtocol):
    """Ends a connection that sends too much before its body, sends too slowly, or does not read.

    Time is counted in ticks of the event loop, so that a stalled server does not blame its clients.
    """

    tick_seconds = 1.0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._framing = 0
        """Bytes that were no body, since the head or the body began."""
        self._head_ticks: int | None = 0
        """How long a head has been awaited. None during a request, and until the next begins."""
        self._in_body = self._refused = False
        self._unread, self._unread_ticks = 0, 0
        self._idle_since = self.loop.time()
        self._timer = self.loop.call_later(self.tick_seconds, self._tick)
        self._make_room()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._head_ticks is None and self._is_idle():
            self._head_ticks = 0
        while data and not self._refused and not self.transport.is_closing():
            if len(self.pipeline) > MAX_PIPELINED:
                self.transport.abort()
            elif not (room := MAX_HEAD - self._framing):
                detail = f"A URL with its headers, or trailers, may have {MAX_HEAD:,} bytes."
                self._refuse(HeadTooLargeError(detail))
            else:
                piece, data = data[:room], data[room:]
                self._framing += len(piece)
                super().data_received(piece)

    def on_headers_complete(self) -> None:
        self._framing, self._head_ticks, self._in_body = 0, None, True
        super().on_headers_complete()
        if self.scope["method"] == "POST" and not self.expect_100_continue:
            self.cycle.transport = cast(asyncio.Transport, _HeadWithBody(self.transport))

    def on_body(self, body: bytes) -> None:
        self._framing = max(0, self._framing - len(body) - CHUNK_LINE)
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._framing, self._in_body = 0, False
        super().on_message_complete()

    def on_response_complete(self) -> None:
        """Uvicorn would set a timer after each response, for what `_tick` sees to."""
        self._idle_since = self.loop.time()
        if self.pipeline:
            super().on_response_complete()
        elif not self.transport.is_closing():
            self.flow.resume_reading()

    def _is_idle(self) -> bool:
        return self.cycle is None or self.cycle.response_complete

    def _tick(self) -> None:
        self._timer = self.loop.call_later(self.tick_seconds, self._tick)
        unread = self.transport.get_write_buffer_size()
        self._unread_ticks = self._unread_ticks + 1 if unread and unread == self._unread else 0
        self._unread = unread
        if self._unread_ticks >= UNREAD_SECONDS:
            self.transport.abort()
        elif self._head_ticks is not None and not self.transport.is_closing():
            self._head_ticks += 1
            if self._head_ticks >= HEAD_SECONDS:
                if self._framing and not self._in_body and not self._refused:
                    self._refuse(TooSlowError(f"The headers took over {HEAD_SECONDS} seconds."))
                self.transport.close()
        elif self._is_idle() and self.loop.time() - self._idle_since > self.timeout_keep_alive:
            self.transport.close()

    def _refuse(self, error: ObligorError) -> None:
        """Answer, and discard what follows. To close now would reset a client that is sending."""
        self._refused, self._head_ticks = True, 0
        if self._in_body:
            can_answer = not self.cycle.response_started and not self.pipeline
            self.cycle.disconnected = True
            self.cycle.message_event.set()
        else:
            can_answer = self._is_idle()
        if not can_answer:
            self.transport.close()
            return
        problem = problem_of(error)
        status, body = HTTPStatus(cast(int, problem["status"])), as_json(problem)
        log().info("request refused", status=status.value, detail=str(error))
        head = (
            f"HTTP/1.1 {status.value} {status.phrase}\r\ncontent-type: {MEDIA_TYPE}\r\n"
            f"content-length: {len(body)}\r\nconnection: close\r\n\r\n"
        )
        self.transport.write(head.encode() + body)
        self.transport.write_eof()
        self.flow.resume_reading()

    def _make_room(self) -> None:
        """Near the limit on open files, end the connection that has been idle longest."""
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        if 0 < max(files - SPARE_FILES, files // 2) < len(self.connections):
            idle = (
                each
                for each in cast(set[Connection], self.connections)
                if each._is_idle() and not each.transport.is_closing()
            )
            min(idle, key=lambda each: each._idle_since, default=self).transport.close()
