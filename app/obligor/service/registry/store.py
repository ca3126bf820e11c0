"""Portfolios, their model versions, and their champions."""

from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any, Literal

import sqlalchemy as sa

from obligor.db.tables import now
from obligor.errors import DeletedModelError
from obligor.service.design_set import store as design_set_store
from obligor.service.monitoring import shadow_store
from obligor.service.registry.tables import artifacts, models, portfolios, promotions

Action = Literal["first", "promote", "rollback"]


@dataclass(frozen=True)
class Portfolio:
    id: int
    name: str
    recipe: str
    """As JSON: the recipe by which it was last trained."""
    design_set: int
    cleaned_by: str | None
    """How schema 0001 cleaned its values: see `design_set/cleaned_values.py`."""
    two_person: bool = False
    """Whether a change of champion needs a second person's approval."""


@dataclass(frozen=True)
class Version:
    id: int
    portfolio: int
    family: str
    version: int
    model_id: str
    deleted: bool = False
    """Its artifact is gone. The name stays, since decisions and promotions refer to it."""

    def check_not_deleted(self) -> None:
        if self.deleted:
            raise DeletedModelError(
                f"{self.ref} has been deleted, so it answers and replays nothing."
            )

    @property
    def ref(self) -> str:
        return f"{self.family}:{self.version}"

    @property
    def file_stem(self) -> str:
        return f"{self.family}-{self.version}"


@dataclass(frozen=True)
class Promotion:
    id: int
    portfolio: int
    model: int
    pinned: bool
    action: Action
    rolls_back_to: int | None
    actor: str
    at: datetime
    comment: str | None
    approved_by: str | None


@dataclass(frozen=True)
class Registration:
    provenance: str
    actor: str
    created_at: datetime


def _columns(table: sa.Table, record: type) -> list[sa.Column[Any]]:
    return [table.c[field.name] for field in fields(record) if field.name in table.c]


# Each process runs these ten times a second, and building one costs more than running it.
_PORTFOLIOS = sa.select(*_columns(portfolios, Portfolio)).order_by(portfolios.c.id)
_DELETED = (~sa.exists().where(artifacts.c.model == models.c.id)).label("deleted")
_VERSIONS = sa.select(*_columns(models, Version), _DELETED).order_by(models.c.id)
_LATEST = sa.select(sa.func.max(promotions.c.id)).group_by(promotions.c.portfolio)
_CHAMPIONS = sa.select(promotions).where(promotions.c.id.in_(_LATEST))


def all_portfolios(connection: sa.Connection) -> list[Portfolio]:
    """Oldest first."""
    return [Portfolio(**row._asdict()) for row in connection.execute(_PORTFOLIOS)]


def save_portfolio(connection: sa.Connection, name: str, recipe: str, design_set: int) -> int:
    """Create or update the portfolio, and give its id. The caller holds the global lock."""
    values = {"recipe": recipe, "design_set": design_set}
    update = portfolios.update().filter_by(name=name).values(values)
    insert = portfolios.insert().values(name=name, created_at=now(), **values)
    number: int = (
        connection.scalar(update.returning(portfolios.c.id))
        or connection.execute(insert.returning(portfolios.c.id)).scalar_one()
    )
    design_set_store.set_owner(connection, design_set, number)
    return number


def set_two_person(connection: sa.Connection, portfolio: int, wanted: bool) -> None:
    connection.execute(portfolios.update().filter_by(id=portfolio).values(two_person=wanted))


def name_of(connection: sa.Connection, portfolio: int) -> str:
    return str(connection.scalar(sa.select(portfolios.c.name).filter_by(id=portfolio)))


def user_of(connection: sa.Connection, design_set: int) -> str | None:
    """The name of the portfolio whose design set it is now, if there is one."""
    name: str | None = connection.scalar(
        sa.select(portfolios.c.name).filter_by(design_set=design_set)
    )
    return name


def all_versions(connection: sa.Connection) -> list[Version]:
    """Oldest first."""
    return [Version(**row._asdict()) for row in connection.execute(_VERSIONS)]


def registrations(connection: sa.Connection, portfolio: int) -> dict[int, Registration]:
    query = sa.select(models.c.id, *_columns(models, Registration))
    rows = connection.execute(query.where(models.c.portfolio == portfolio))
    return {row[0]: Registration(*row[1:]) for row in rows}


def add_version(
    connection: sa.Connection,
    portfolio: int,
    *,
    family: str,
    model_id: str,
    provenance: str,
    artifact: bytes,
    actor: str,
) -> Version:
    """The family's next version. The caller holds the global lock."""
    newest = sa.select(sa.func.max(models.c.version)).filter_by(portfolio=portfolio, family=family)
    insert = models.insert().values(
        portfolio=portfolio,
        family=family,
        version=(connection.scalar(newest) or 0) + 1,
        model_id=model_id,
        provenance=provenance,
        actor=actor,
        created_at=now(),
    )
    version = Version(*connection.execute(insert.returning(*_columns(models, Version))).one())
    connection.execute(artifacts.insert().values(model=version.id, content=artifact))
    return version


def artifact_of(connection: sa.Connection, version: Version) -> bytes:
    version.check_not_deleted()
    query = sa.select(artifacts.c.content).where(artifacts.c.model == version.id)
    return bytes(connection.scalar(query) or b"")


def delete_artifact(connection: sa.Connection, version: Version) -> None:
    connection.execute(artifacts.delete().filter_by(model=version.id))


def champions(connection: sa.Connection) -> dict[int, Promotion]:
    """Each portfolio's latest promotion."""
    rows = connection.execute(_CHAMPIONS)
    return {row.portfolio: Promotion(**row._asdict()) for row in rows}


def history(connection: sa.Connection, portfolio: int) -> list[Promotion]:
    """Oldest first."""
    query = sa.select(promotions).filter_by(portfolio=portfolio).order_by(promotions.c.id)
    return [Promotion(**row._asdict()) for row in connection.execute(query)]


def set_champion(
    connection: sa.Connection,
    version: Version,
    *,
    pinned: bool,
    action: Action,
    rolls_back_to: int | None,
    actor: str,
    comment: str | None,
    approved_by: str | None,
) -> Promotion:
    """Make `version` the champion, and so no shadow. The caller holds the global lock."""
    shadow_store.stop(connection, version.id)
    insert = promotions.insert().values(
        portfolio=version.portfolio,
        model=version.id,
        pinned=pinned,
        action=action,
        rolls_back_to=rolls_back_to,
        actor=actor,
        at=now(),
        comment=comment,
        approved_by=approved_by,
    )
    return Promotion(**connection.execute(insert.returning(promotions)).one()._asdict())
