"""Listing the portfolios, and a portfolio's changes of champion and its trials."""

from dataclasses import dataclass
from datetime import datetime

from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.registry import promotion, trial_store
from obligor.service.registry.promotion import Promoted
from obligor.service.registry.trial_store import Trial


@dataclass(frozen=True)
class TrialSummary:
    """The `challenger` answers a `share` of the references until `ended_at`."""

    champion: str
    challenger: str
    share: float
    pinned: bool
    actor: str
    started_at: datetime
    ended_at: datetime | None


@dataclass(frozen=True)
class Trials:
    """Newest first."""

    trials: list[TrialSummary]


@dataclass(frozen=True)
class PortfolioSummary:
    """`models` counts its versions; `size`, `bads` and `revision` are its design set's."""

    name: str
    champion: str | None
    pinned: bool
    models: int
    size: int
    bads: int
    revision: int
    two_person: bool
    trial: TrialSummary | None


@dataclass(frozen=True)
class Portfolios:
    """Oldest first. The first answers requests that name none."""

    portfolios: list[PortfolioSummary]


@dataclass(frozen=True)
class Promotions:
    """Newest first."""

    promotions: list[Promoted]


def listing(service: Service, name: str | None = None) -> Portfolios:
    """Of one portfolio, or of all."""
    catalog, found = service.latest_catalog(), []
    for each in catalog.portfolios.values() if name is None else [catalog.portfolio(name)]:
        trial = catalog.trials.get(each.id)
        champion, design = catalog.champion(each), catalog.design_set(each)
        found.append(
            PortfolioSummary(
                name=each.name,
                champion=champion.ref if champion else None,
                pinned=champion is not None and catalog.is_pinned(champion),
                models=len(catalog.live_versions(each)),
                size=design.size,
                bads=design.bads,
                revision=design.revision,
                two_person=each.two_person,
                trial=_summary(catalog, trial) if trial else None,
            )
        )
    return Portfolios(found)


def promotions(service: Service, name: str | None) -> Promotions:
    with service.database.read() as connection:
        catalog = Catalog.read(connection)
        return Promotions(promotion.history(connection, catalog, catalog.portfolio(name))[::-1])


def trials(service: Service, name: str | None) -> Trials:
    with service.database.read() as connection:
        catalog = Catalog.read(connection)
        found = trial_store.history(connection, catalog.portfolio(name).id)
    return Trials([_summary(catalog, each) for each in reversed(found)])


def _summary(catalog: Catalog, trial: Trial) -> TrialSummary:
    arms = catalog.versions[trial.champion].ref, catalog.versions[trial.challenger].ref
    period = trial.started_at, trial.ended_at
    return TrialSummary(*arms, trial.share, trial.pinned, trial.actor, *period)
