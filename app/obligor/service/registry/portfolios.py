"""Listing the portfolios, and a portfolio's changes of champion."""

from dataclasses import dataclass

from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.registry import promotion
from obligor.service.registry.promotion import Promoted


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


@dataclass(frozen=True)
class Portfolios:
    """Oldest first. The first answers requests that name none."""

    portfolios: list[PortfolioSummary]


@dataclass(frozen=True)
class Promotions:
    """Newest first."""

    promotions: list[Promoted]


def listing(service: Service) -> Portfolios:
    catalog, found = service.latest_catalog(), []
    for each in catalog.portfolios.values():
        champion, design = catalog.champion(each), catalog.design_set(each)
        found.append(
            PortfolioSummary(
                name=each.name,
                champion=champion.ref if champion else None,
                pinned=champion is not None and catalog.is_pinned(champion),
                models=len(catalog.versions_of(each)),
                size=design.size,
                bads=design.bads,
                revision=design.revision,
            )
        )
    return Portfolios(found)


def promotions(service: Service, name: str | None) -> Promotions:
    with service.database.read() as connection:
        catalog = Catalog.read(connection)
        return Promotions(promotion.history(connection, catalog, catalog.portfolio(name))[::-1])
