"""A request's body: bounded in size, in time and in shape, and strictly JSON."""

import asyncio
import codecs
import gc
import json
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

from anyio import to_thread
from fastapi import Request
from pydantic_core import from_json
from starlette.types import Message, Receive, Scope

from obligor.api.problems import BadRequestError, TooLargeError, TooSlowError
from obligor.errors import Fault, InputError

MAX_DEPTH = 16
MAX_MEMBERS = 10_000
"""Of one object."""
MAX_BRACKETS = 1_000_000
"""Parsed, each two bytes of `[]` would take some seventy."""
MIN_BYTES_PER_SECOND = 1_000
"""A body may fall behind this rate only for as long as it may be silent."""
OFF_LOOP_BODY = 100_000
"""A larger body is parsed in a thread, so that other requests go on meanwhile."""
COLLECTED_BODY = 1_000_000
"""Garbage is collected before a larger body, since a few cycles can hold earlier ones."""
CLIENT_LEFT = "The connection closed before the answer was ready."


def header(scope: Scope, name: bytes) -> str | None:
    """The first header of that lower-case name, at a fraction of the cost of `Request.headers`."""
    for key, value in scope["headers"]:
        if key == name:
            return str(value, "latin-1")
    return None


class Body:
    """A request's body as it arrives.

    One that declares more than `limit` is refused before it is read.
    """

    def __init__(self, request: Request, limit: int, silence_seconds: float) -> None:
        self._receive, self._limit, self._received = request.receive, limit, 0
        self._silence_seconds = self._patience = silence_seconds
        self.has_more = True
        declared = header(request.scope, b"content-length") or "0"
        if declared.isdecimal() and int(declared) > limit:
            raise self._too_large()

    async def next_chunk(self) -> bytes:
        """A timer costs as much as a score, so none is set for a message that has already come."""
        message = _message_at_hand(self._receive) or await self._awaited_message()
        if message["type"] == "http.disconnect":
            raise BadRequestError("The connection closed before the body ended.")
        chunk: bytes = message.get("body", b"")
        self.has_more = message.get("more_body", False)
        self._received += len(chunk)
        if self._received > self._limit:
            raise self._too_large()
        earned = len(chunk) / MIN_BYTES_PER_SECOND
        self._patience = min(self._silence_seconds, self._patience + earned)
        return chunk

    async def _awaited_message(self) -> Message:
        began = time.monotonic()
        try:
            async with asyncio.timeout(self._patience):
                return await self._receive()
        except TimeoutError:
            raise TooSlowError(
                f"The body stopped, or fell behind {MIN_BYTES_PER_SECOND:,} bytes a second, for "
                f"{self._silence_seconds:g} seconds."
            ) from None
        finally:
            self._patience -= time.monotonic() - began

    def _too_large(self) -> TooLargeError:
        return TooLargeError(f"This route takes a body of {self._limit:,} bytes at most.")


def _message_at_hand(receive: Receive) -> Message | None:
    attempt = receive().__await__()
    try:
        next(attempt)
    except StopIteration as done:
        return cast(Message, done.value)
    attempt.close()
    return None


def has_left(request: Request) -> bool:
    """Whether the client has closed the connection. The body must have been read."""
    message = _message_at_hand(request.receive)
    return message is not None and message["type"] == "http.disconnect"


@contextmanager
def while_awaited(request: Request) -> Iterator[Callable[[], None]]:
    """A check for a thread's long work, which raises once the client has left or the block ended.

    The body must have been read, so that the only message still to come is the disconnection.
    """
    unwanted = threading.Event()

    def check() -> None:
        if unwanted.is_set():
            raise BadRequestError(CLIENT_LEFT)

    async def watch() -> None:
        if (await request.receive())["type"] == "http.disconnect":
            unwanted.set()

    leaving = asyncio.create_task(watch())
    try:
        yield check
    finally:
        unwanted.set()
        leaving.cancel()


async def parsed(body: bytes) -> object:
    """The body's JSON content. No body counts as an empty object."""
    if len(body) > COLLECTED_BODY:
        gc.collect()
    if len(body) > OFF_LOOP_BODY:
        return await to_thread.run_sync(parse, body)
    return parse(body or b"{}")


class JsonRequest(Request):
    """Gives FastAPI the parsed body, whatever its Content-Type, since `curl -d` sends another."""

    def __init__(self, request: Request) -> None:
        headers = [pair for pair in request.scope["headers"] if pair[0] != b"content-type"]
        headers.append((b"content-type", b"application/json"))
        super().__init__({**request.scope, "headers": headers}, request.receive)
        self._body, self._json = b"parsed", request.scope["content"]


def _members(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(pairs) > MAX_MEMBERS:
        detail = f"An object may have {MAX_MEMBERS:,} fields at most."
        raise InputError.of([Fault((), "too_many_fields", detail)])
    members = dict(pairs)
    if len(members) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0][:100]
        raise InputError.of([Fault((), "repeated_field", f'"{key}" stands twice in one object.')])
    return members


_DECODER = json.JSONDecoder(object_pairs_hook=_members)


def parse(body: bytes) -> object:
    """Parse strict JSON. NaN and Infinity get through, so that an error can name their field."""
    brackets = body.count(b"[") + body.count(b"{")
    if brackets > MAX_BRACKETS:
        raise TooLargeError(f"A body may open {MAX_BRACKETS:,} brackets at most.")
    if brackets <= MAX_DEPTH and (plain := _if_plain(body)):
        return plain
    try:
        content = _DECODER.decode(body.removeprefix(codecs.BOM_UTF8).decode())
    except json.JSONDecodeError as error:
        problem = f"is not JSON: {error.msg}, at line {error.lineno}, column {error.colno}"
    except UnicodeDecodeError:
        problem = "is not UTF-8"
    except RecursionError:
        raise _too_deep() from None
    except ValueError:
        problem = "holds a number with too many digits"
    else:
        if brackets > MAX_DEPTH:
            _check_depth(content)
        return content
    raise BadRequestError(f"The body {problem}.")


def _if_plain(body: bytes) -> dict[str, object] | None:
    """A sound object with fields on two levels at most, read in a third of `_DECODER`'s time.

    This parser passes over a repeated field. With a field for every colon, there was none.
    """
    if (colons := body.count(b":")) > MAX_MEMBERS:
        return None
    try:
        content = from_json(body, cache_strings="keys")
    except ValueError:
        return None
    if type(content) is not dict:
        return None
    for value in content.values():
        colons -= 1 + len(value) if type(value) is dict else 1
    return None if colons else content


def _check_depth(content: object) -> None:
    level: list[Any] = [[content]]
    for _ in range(MAX_DEPTH + 1):
        level = [
            inner
            for each in level
            for inner in (each.values() if type(each) is dict else each)
            if type(inner) in (dict, list)
        ]
    if level:
        raise _too_deep()


def _too_deep() -> InputError:
    detail = f"The body is nested too deeply. It may have {MAX_DEPTH} levels."
    return InputError.of([Fault((), "too_deep", detail)])
