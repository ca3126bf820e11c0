"""The Idempotency-Key header: a retry gets the first reply again, and records nothing."""

import hashlib
import json
import re
from dataclasses import dataclass

from fastapi import Request, Response

from obligor.api.guard import caller_of
from obligor.api.problems import BadRequestError, problem_text, reply
from obligor.errors import Fault, GoneError, InputError
from obligor.service.decisions import replay
from obligor.service.decisions.store import ERASED, Reply

HEADER = "Idempotency-Key"

PARAMETER = {
    "name": HEADER,
    "in": "header",
    "description": "Makes a retry safe. It belongs to one API key, and is kept with its decisions.",
    "schema": {"type": "string", "pattern": "^[!-~][ -~]{0,254}$"},
}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


@dataclass(frozen=True)
class Attempt:
    caller: str
    key: str
    """A digest, since a key is often made of the borrower's reference and outlasts an erasure."""
    fingerprint: str

    @classmethod
    async def of(cls, request: Request) -> "Attempt | None":
        key = request.headers.get(HEADER)
        if key is None:
            return None
        if quoted := re.fullmatch(r'"(.+)"', key):
            key = re.sub(r'\\(["\\])', r"\1", quoted[1])
        if not re.fullmatch(r"[ -~]{1,255}", key):
            raise BadRequestError(f"{HEADER} must be 1 to 255 printable ASCII characters.")
        content = json.dumps([request.scope["route"].path, await request.json()], sort_keys=True)
        return cls(caller_of(request).id, _digest(key), _digest(content))

    def reply(self, portfolio: int, status: int, body: str) -> Reply:
        return Reply(self.caller, self.key, portfolio, self.fingerprint, status, body)

    def repeat(self, earlier: Reply) -> Response:
        if earlier.status == ERASED and not earlier.body:
            raise GoneError(replay.ERASED)
        if earlier.fingerprint != self.fingerprint:
            detail = f"This {HEADER} was used for another request. Use a new key for each."
            raise InputError.of([Fault((), "idempotency_key_reused", detail)])
        status, body = earlier.status, earlier.body
        if status == ERASED:
            gone = json.loads(problem_text(GoneError(replay.ERASED))[1])
            results = [each or gone for each in json.loads(body)["results"]]
            status, body = 200, json.dumps({"results": results})
        return reply(status, body, {"Idempotent-Replayed": "true"})
