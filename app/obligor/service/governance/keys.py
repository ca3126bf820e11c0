"""API keys. Only a hash of each is stored."""

import hashlib
import secrets
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from obligor.db.tables import now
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


def new_secret() -> str:
    return f"obl_{secrets.token_hex(24)}"


def hash_of(secret: str) -> str:
    """A fast hash is enough: a secret of ours is 192 random bits, which nobody can search."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def create(connection: sa.Connection, name: str, scopes: Collection[str]) -> tuple[Key, str]:
    """The new key, and its secret."""
    secret = new_secret()
    key = Key(f"key_{secrets.token_hex(4)}", name, hash_of(secret), " ".join(scopes), now(), None)
    connection.execute(api_keys.insert().values(vars(key)))
    return key, secret


def every(connection: sa.Connection) -> list[Key]:
    query = sa.select(api_keys).order_by(api_keys.c.created_at)
    return [Key(**row._asdict()) for row in connection.execute(query)]


def revoke(connection: sa.Connection, key: Key) -> None:
    unrevoked = (api_keys.c.id == key.id) & api_keys.c.revoked_at.is_(None)
    connection.execute(api_keys.update().where(unrevoked).values(revoked_at=now()))
