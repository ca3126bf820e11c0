"""Who is calling, and what they may do."""

import hmac
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, get_args

from obligor.db.tables import now
from obligor.errors import AuthenticationError, ConflictError, InputError, NotFoundError, ScopeError
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.governance import keys
from obligor.service.governance.keys import Key

Scope = Literal["score", "score-any", "append", "read", "review", "admin"]
SCOPES: tuple[Scope, ...] = get_args(Scope)
MAX_NAME = 100
UNNAMED = "unnamed"


@dataclass(frozen=True)
class Caller:
    """The API key that made a request."""

    id: str
    actor: str
    """How records name this caller."""
    scopes: frozenset[str]
    name: str = "from the environment"
    portfolio: str | None = None
    """The only one that it reaches, if it is bound."""
    expires_at: datetime | None = None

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
    portfolio: str | None
    expires_at: datetime | None


def describe(caller: Caller) -> KeyView:
    given = [scope for scope in SCOPES if scope in caller.scopes]
    may = [scope for scope in SCOPES if caller.may(scope)]
    return KeyView(caller.id, caller.name, given, may, caller.portfolio, caller.expires_at)


def authenticate(service: Service, catalog: Catalog, secret: str) -> Caller:
    hashed = keys.hash_of(secret)
    if service.outside_key_hash and hmac.compare_digest(hashed, service.outside_key_hash):
        return _ENVIRONMENT_KEY
    key = catalog.keys.get(hashed)
    if key is None or key.revoked_at:
        raise AuthenticationError("This API key is unknown, or has been revoked.")
    if key.has_expired:
        raise AuthenticationError(f"This API key expired at {key.expires_at:%Y-%m-%d %H:%M} UTC.")
    scopes = frozenset(key.scopes.split())
    return Caller(key.id, key.actor, scopes, key.name, key.portfolio, key.expires_at)


def check_second_person(catalog: Catalog, proposer: str, caller: Caller) -> None:
    """Refuse an approver who may be the proposer, as far as the records can tell."""
    by_actor = {key.actor: key for key in catalog.keys.values()}
    first, second = by_actor.get(proposer), by_actor.get(caller.actor)
    if caller.actor == proposer:
        raise ScopeError("This key made the proposal. Another admin key must approve it.")
    if first and (first.revoked_at or first.has_expired):
        raise ConflictError("The key that proposed this no longer works. Propose it again.")
    if first and second and first.name == second.name != UNNAMED:
        raise ScopeError("This key has the proposer's name. Another person's key must approve it.")
    # On the command line one can make keys, and start a server with any OBLIGOR_API_KEY.
    is_command = first is None and proposer != _ENVIRONMENT_KEY.actor
    if is_command and (second is None or second.created_by in (None, proposer)):
        raise ScopeError(
            f"{proposer} proposed this, and made this key or could have. Approve it with a key "
            "that someone else made, or have it proposed over HTTP with the proposer's own key."
        )


def create_key(
    service: Service,
    name: str,
    scopes: Collection[str],
    *,
    actor: str,
    portfolio: str | None = None,
    expires_at: datetime | None = None,
) -> tuple[Key, str]:
    """The new key, and its secret, which is stored nowhere."""
    if not scopes or not set(scopes) <= set(SCOPES):
        raise InputError(f"Give a key one or more of these scopes: {', '.join(SCOPES)}.")
    if not 0 < len(name) <= MAX_NAME or not name.isprintable():
        raise InputError(f"A key's name is 1 to {MAX_NAME} printable characters.")
    if expires_at and expires_at <= now():
        raise InputError("That key would have expired already. Give a time in the future.")
    with service.changing_catalog() as (connection, catalog):
        bound = None if portfolio is None else catalog.portfolio(portfolio).name
        given = [scope for scope in SCOPES if scope in scopes]
        return keys.create(connection, name, given, actor, bound, expires_at)


def first_key(service: Service, actor: str) -> str | None:
    """The secret of a new admin key, if there never was a key and none is given from outside."""
    if service.settings.api_key or service.latest_catalog().keys:
        return None
    with service.changing_catalog() as (connection, catalog):
        return None if catalog.keys else keys.create(connection, "first", ["admin"], actor)[1]


def revoke_key(service: Service, id_or_name: str, *, actor: str, comment: str | None) -> Key:
    with service.changing_catalog() as (connection, catalog):
        found = [key for key in catalog.keys.values() if id_or_name in (key.id, key.name)]
        found = [key for key in found if not key.revoked_at] or found[:1]
        if not found:
            raise NotFoundError("No key has that id or name. See: obligor keys list")
        if len(found) > 1:
            raise InputError(
                f"Several keys have that name. Give an id: {', '.join(k.id for k in found)}."
            )
        keys.revoke(connection, found[0], actor, comment)
    return found[0]
