"""One moment's view of portfolios, models, champions and keys, and the names that refer to them."""

from dataclasses import dataclass
from functools import cached_property

import sqlalchemy as sa

from obligor.errors import NotFoundError, UnknownNameError
from obligor.service.design_set import store as design_set_store
from obligor.service.design_set.store import DesignSet
from obligor.service.governance import keys
from obligor.service.governance.keys import Key
from obligor.service.registry import store as registry_store
from obligor.service.registry import trial_store
from obligor.service.registry.store import Portfolio, Promotion, Version
from obligor.service.registry.trial_store import Trial

DEFAULT_PORTFOLIO = "default"


@dataclass(frozen=True)
class Catalog:
    """The portfolios, model versions, champions, design sets and keys, as read at one moment."""

    portfolios: dict[str, Portfolio]
    """Oldest first."""
    design_sets: dict[int, DesignSet]
    versions: dict[int, Version]
    champions: dict[int, Promotion]
    keys: dict[str, Key]
    """By hash."""
    trials: dict[int, Trial]
    """Those that are running, by portfolio."""

    @classmethod
    def read(cls, connection: sa.Connection) -> "Catalog":
        return cls(
            {each.name: each for each in registry_store.all_portfolios(connection)},
            design_set_store.every(connection),
            {each.id: each for each in registry_store.all_versions(connection)},
            registry_store.champions(connection),
            {each.hash: each for each in keys.every(connection)},
            trial_store.running(connection),
        )

    def portfolio(self, name: str | None) -> Portfolio:
        """The portfolio that is named, or else the first that was created."""
        if not self.portfolios:
            raise NotFoundError(
                "There is no portfolio yet. Train one: obligor train DATA --target COL"
            )
        if name is None:
            return next(iter(self.portfolios.values()))
        if name not in self.portfolios:
            known = ", ".join(self.portfolios)
            raise UnknownNameError(f'There is no portfolio "{name[:64]}".', f"There are: {known}.")
        return self.portfolios[name]

    def portfolio_numbered(self, number: int) -> Portfolio:
        return next(each for each in self.portfolios.values() if each.id == number)

    def design_set(self, portfolio: Portfolio) -> DesignSet:
        return self.design_sets[portfolio.design_set]

    def design_set_named(self, uuid: str | None) -> DesignSet | None:
        return next((each for each in self.design_sets.values() if each.uuid == uuid), None)

    def versions_of(self, portfolio: Portfolio) -> list[Version]:
        return [each for each in self.versions.values() if each.portfolio == portfolio.id]

    def live_versions(self, portfolio: Portfolio) -> list[Version]:
        """Those that have not been deleted."""
        return [each for each in self.versions_of(portfolio) if not each.deleted]

    def version_ids(self, portfolio: Portfolio) -> list[int]:
        return [each.id for each in self.versions_of(portfolio)]

    def champion(self, portfolio: Portfolio) -> Version | None:
        promotion = self.champions.get(portfolio.id)
        return self.versions[promotion.model] if promotion else None

    def routing(self, portfolio: int) -> tuple[Promotion | None, Trial | None]:
        """What decides which model answers a portfolio's traffic."""
        return self.champions.get(portfolio), self.trials.get(portfolio)

    def serving(self) -> list[Version]:
        """Every champion, and every challenger on trial."""
        champions = [self.versions[each.model] for each in self.champions.values()]
        return champions + [self.versions[each.challenger] for each in self.trials.values()]

    def is_pinned(self, version: Version) -> bool:
        if (trial := self.trials.get(version.portfolio)) and trial.challenger == version.id:
            return trial.pinned
        promotion = self.champions.get(version.portfolio)
        return promotion is not None and promotion.model == version.id and promotion.pinned

    def version(self, portfolio: Portfolio, ref: str | None) -> Version:
        """The version that `ref` names: `family:version`, a `model_id`, or a family for its newest.

        With no `ref`, it is the champion.
        """
        if ref is None:
            if champion := self.champion(portfolio):
                return champion
            raise NotFoundError(
                f'The portfolio "{portfolio.name}" has no champion. Promote a model, or name one.'
            )
        if found := self._by_ref.get((portfolio.id, ref)):
            return found
        newest = {each.family: each.ref for each in self.live_versions(portfolio)}
        raise UnknownNameError(
            f'The portfolio "{portfolio.name}" has no model "{ref[:64]}".',
            f"Its newest are: {', '.join(newest.values()) or 'none yet'}.",
        )

    @cached_property
    def _by_ref(self) -> dict[tuple[int, str], Version]:
        """Versions may share a `model_id`. It then names the champion, or else the newest.

        A name means a deleted version only if no other has it.
        """
        champions = (self.versions[promotion.model] for promotion in self.champions.values())
        return {
            (each.portfolio, name): each
            for each in sorted(self.versions.values(), key=lambda version: not version.deleted)
            for name in (each.ref, each.family, each.model_id)
        } | {(each.portfolio, each.model_id): each for each in champions}
