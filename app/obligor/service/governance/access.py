"""Who is calling, and what they may do."""

import hmac
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, get_args

from obligor.errors import AuthenticationError, InputError, NotFoundError, ScopeError
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.governance import keys
from obligor.service.governance.keys import Key

Scope = Literal["score", "score-any", "append", "read", "review", "admin"]
SCOPES: tuple[Scope, ...] = get_args(Scope)
MAX_NAME = 100


@dataclass(frozen=True)
class Caller:
    """The API key that made a request."""

    id: str
    actor: str
    """How records name this caller."""
    scopes: frozenset[str]
    name: str = "from the environment"

    def may(self, scope: Scope) -> bool:
        wider = ("admin", "score-any") if scope == "score" else ("admin",)
        return not self.scopes.isdisjoint((scope, *wider))

    def require(self, scope: Scope, to: str = "use this route") -> None:
        if not self.may(scope):
            held = ", ".join(sorted(self.scopes))
            raise ScopeError(f'A key needs the scope "{scope}" to {to}. This one has: {held}.')


_ENVIRONMENT_KEY = Caller("OBLIGOR_API_KEY", "OBLIGOR_API_KEY", frozenset(["admin"]))


@dataclass(frozen=True)
class KeyView:
    """A key, as `GET /key` gives it.

    `scopes` are those that it was given, and `may` adds those that they include.
    """

    id: str
    name: str
    scopes: list[Scope]
    may: list[Scope]


def describe(caller: Caller) -> KeyView:
    given = [scope for scope in SCOPES if scope in caller.scopes]
    return KeyView(caller.id, caller.name, given, [s for s in SCOPES if caller.may(s)])


def authenticate(service: Service, catalog: Catalog, secret: str) -> Caller:
    hashed = keys.hash_of(secret)
    if service.outside_key_hash and hmac.compare_digest(hashed, service.outside_key_hash):
        return _ENVIRONMENT_KEY
    key = catalog.keys.get(hashed)
    if key is None or key.revoked_at:
        raise AuthenticationError("This API key is unknown, or has been revoked.")
    return Caller(key.id, f"{key.name} ({key.id})", frozenset(key.scopes.split()), key.name)


def create_key(service: Service, name: str, scopes: Collection[str]) -> tuple[Key, str]:
    """The new key, and its secret, which is stored nowhere."""
    if not scopes or not set(scopes) <= set(SCOPES):
        raise InputError(f"Give a key one or more of these scopes: {', '.join(SCOPES)}.")
    if not 0 < len(name) <= MAX_NAME or not name.isprintable():
        raise InputError(f"A key's name is 1 to {MAX_NAME} printable characters.")
    with service.changing_catalog() as (connection, _):
        return keys.create(connection, name, [scope for scope in SCOPES if scope in scopes])


def first_key(service: Service) -> str | None:
    """The secret of a new admin key, if there never was a key and none is given from outside."""
    if service.settings.api_key or service.latest_catalog().keys:
        return None
    with service.changing_catalog() as (connection, catalog):
        return None if catalog.keys else keys.create(connection, "first", ["admin"])[1]


def revoke_key(service: Service, id_or_name: str) -> Key:
    with service.changing_catalog() as (connection, catalog):
        found = [key for key in catalog.keys.values() if id_or_name in (key.id, key.name)]
        found = [key for key in found if not key.revoked_at] or found[:1]
        if not found:
            raise NotFoundError("No key has that id or name. See: obligor keys list")
        if len(found) > 1:
            raise InputError(
                f"Several keys have that name. Give an id: {', '.join(k.id for k in found)}."
            )
        keys.revoke(connection, found[0])
    return found[0]
