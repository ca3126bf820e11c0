"""The Idempotency-Key header: a retry gets the first reply again, and records nothing."""

import hashlib
import json
import re
from dataclasses import dataclass

from fastapi import Request, Response

from obligor.api.guard import caller_of
from obligor.api.problems import BadRequestError, reply
from obligor.errors import Fault, InputError
from obligor.store.decisions import Reply

HEADER = "Idempotency-Key"

PARAMETER = {
    "name": HEADER,
    "in": "header",
    "description": "Makes a retry safe. Keys belong to one API key, and do not expire.",
    "schema": {"type": "string", "pattern": "^[!-~][ -~]{0,254}$"},
}


@dataclass(frozen=True)
class Attempt:
    caller: str
    key: str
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
        return cls(caller_of(request).id, key, hashlib.sha256(content.encode()).hexdigest())

    def reply(self, status: int, body: str) -> Reply:
        return Reply(self.caller, self.key, self.fingerprint, status, body)

    def repeat(self, earlier: Reply) -> Response:
        if earlier.fingerprint != self.fingerprint:
            detail = f"This {HEADER} was used for another request. Use a new key for each."
            raise InputError.of([Fault((), "idempotency_key_reused", detail)])
        return reply(earlier.status, earlier.body, {"Idempotent-Replayed": "true"})
