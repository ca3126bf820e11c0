"""API keys. Only a hash of each is stored."""

import hashlib
import secrets
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from obligor.db.tables import now
from obligor.service.governance import audit
from obligor.service.governance.tables import api_keys


@dataclass(frozen=True)
class Key:
    id: str
    name: str
    hash: str
    scopes: str
    """Separated by spaces."""
    created_at: datetime
    revoked_at: datetime | None
    portfolio: str | None = None
    """The only one that it reaches, if it is bound."""
    expires_at: datetime | None = None
    created_by: str | None = None

    @property
    def actor(self) -> str:
        """How records name it."""
        return f"{self.name} ({self.id})"

    @property
    def has_expired(self) -> bool:
        return self.expires_at is not None and self.expires_at <= now()


_EVERY = sa.select(api_keys).order_by(api_keys.c.created_at)


def new_secret() -> str:
    return f"obl_{secrets.token_hex(24)}"


def hash_of(secret: str) -> str:
    """A fast hash is enough: a secret of ours is 192 random bits, which nobody can search."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def create(
    connection: sa.Connection,
    name: str,
    scopes: Collection[str],
    actor: str,
    portfolio: str | None = None,
    expires_at: datetime | None = None,
) -> tuple[Key, str]:
    """The new key, and its secret."""
    secret = new_secret()
    identity = f"key_{secrets.token_hex(4)}", name, hash_of(secret)
    key = Key(*identity, " ".join(scopes), now(), None, portfolio, expires_at, actor)
    connection.execute(api_keys.insert().values(vars(key)))
    details = {"scopes": list(scopes), "expires_at": expires_at}
    audit.record(connection, actor, "key.create", portfolio, key.actor, comment=None, **details)
    return key, secret


def every(connection: sa.Connection) -> list[Key]:
    return [Key(**row._asdict()) for row in connection.execute(_EVERY)]


def revoke(connection: sa.Connection, key: Key, actor: str, comment: str | None) -> None:
    unrevoked = (api_keys.c.id == key.id) & api_keys.c.revoked_at.is_(None)
    if connection.execute(api_keys.update().where(unrevoked).values(revoked_at=now())).rowcount:
        audit.record(connection, actor, "key.revoke", key.portfolio, key.actor, comment=comment)
