"""Recorded refusals as the rejects of the loans that the service's champions approved.

For each deciding model, refusals are added to its loans until the refused are the same share of
them as of its traffic. If that share is s, and l of the loans were themselves refused, each loan
takes (s - l) / (1 - s) refusals.
"""

import math
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
import polars as pl

from obligor.arrays import Bools, Floats, Ints
from obligor.errors import ArtifactError
from obligor.metrics.probability import logit
from obligor.model.model import Model
from obligor.recipe.loans import EPOCH_DAY, Loans, Screening
from obligor.recipe.recipe import Recipe
from obligor.service.core import Service
from obligor.service.decisions import traffic as traffic_store
from obligor.service.design_set import stored_loans
from obligor.service.design_set.store import DesignSet, Record
from obligor.service.training.unseen import read_by
from obligor.training.reject_rows import with_gaps_like

MAX_REJECTS = 100_000
FEWEST_REFUSALS = 30
"""With fewer, a model's traffic does not tell what share it refuses."""
MOST_WEIGHT = 10
"""The most refused applicants that one reject may stand for."""


def linked(arrivals: pl.DataFrame, traffic: pl.DataFrame) -> pl.DataFrame:
    """`arrivals`, each beside its decision's columns, which are null if it has none.

    A loan that names no decision takes the last approval, or else the last decision, that had its
    id as reference before it came.
    """
    by_reference = (
        arrivals.join(traffic, left_on="loan_id", right_on="reference")
        .filter(pl.col("created_at") <= pl.col("at"))
        .sort(~pl.col("refused"), "created_at", "number")
        .unique("loan_id", keep="last")
        .select("loan_id", "id")
    )
    return (
        arrivals.join(by_reference, on="loan_id", how="left", maintain_order="left")
        .with_columns(id=pl.coalesce("decision_id", "id"))
        .join(traffic, on="id", how="left", maintain_order="left")
    )


def applications(traffic: pl.DataFrame, links: pl.DataFrame) -> pl.DataFrame:
    """One decision for each application: its last approval, or else its latest.

    `no_loan` marks the refused that have none among `links`.
    """
    booked = pl.col("application").is_in(links["application"].drop_nulls().implode())
    booked |= pl.col("reference").is_in(links["loan_id"].implode()).fill_null(False)
    once = traffic.sort(~pl.col("refused"), maintain_order=True).unique("application", keep="last")
    return once.with_columns(no_loan=pl.col("refused") & ~booked).sort("created_at", "number")


@dataclass
class RecordedRefusals:
    """Fills in the `screening` of `loans`, whose rows are those of `links`, and finds `rejects`."""

    service: Service
    design: DesignSet
    recipe: Recipe
    seed: int
    loans: Loans
    links: pl.DataFrame
    applications: pl.DataFrame
    screening: Screening
    rejects: list[Loans] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unmatched: int = 0
    """Approved loans whose refusals retention has deleted, and for which no others can stand."""

    def match(self, may_be_served: Bools, expired_from: datetime | None) -> None:
        """`may_be_served` are the unlinked loans that did not come with a history of their own."""
        began = expired_from or self.applications.filter("refused")["created_at"].min()
        is_late = (self.links["at"] >= began).fill_null(False).to_numpy() if began else False
        unlinked = np.flatnonzero(may_be_served & is_late)
        served_by = self._served_by(unlinked, any_time=expired_from is not None)
        decided_by = self.links["model"].fill_null(0).to_numpy()
        for number in sorted({*decided_by.tolist(), *served_by.tolist()} - {0}):
            own = self.applications.filter(model=number)
            pools = [self._link(np.flatnonzero(decided_by == number), number, own)]
            pools += [self._top_up(unlinked[served_by == number], number, own, expired_from)]
            self._add_rejects(number, *pools)
        if expired_from and len(orphans := unlinked[served_by == 0]):
            self._check_orphans(orphans)

    def _model(self, number: int) -> Model:
        return self.service.models.trained(self.service.latest_catalog().versions[number])

    def _link(self, rows: Ints, number: int, own: pl.DataFrame) -> pl.DataFrame:
        """Screen the loans that have decisions. Gives the applications of their period."""
        if not len(rows):
            return own.clear()
        links = self.links[rows]
        period = own.filter(pl.col("day").is_between(links["day"].min(), links["day"].max()))
        ratio = _refusals_per_loan(period["refused"].to_numpy(), links["refused"].to_numpy())
        self._screen(
            rows, number, _log_odds(links), min(ratio, int(period["no_loan"].sum()) / len(rows))
        )
        return period

    def _served_by(self, rows: Ints, *, any_time: bool) -> Ints:
        """The model that most likely approved each unlinked loan, or 0.

        It is the newest that had begun by the loan's date and arrival, and approved enough to
        account for the append; or else the one that approved most.
        """
        deciders = self.applications.group_by("model").agg(
            began=pl.col("created_at").min(),
            first_day=pl.col("day").min().cast(pl.Int64) + EPOCH_DAY,
            approvals=(~pl.col("refused")).sum(),
            refusals=pl.col("no_loan").sum(),
        )
        deciders = deciders.filter(pl.col("refusals") >= FEWEST_REFUSALS, pl.col("approvals") > 0)
        links, day = self.links[rows], self.loans.day[rows]
        appended = links.select(pl.len().over("revision")).to_series().to_numpy()
        served_by = np.zeros(len(rows), np.int64)
        for each in deciders.sort("approvals", "model").iter_rows(named=True):
            served_by[(links["at"] >= each["began"]).to_numpy() | any_time] = each["model"]
        for each in deciders.sort("began", "model").iter_rows(named=True):
            had_begun = (links["at"] >= each["began"]).to_numpy() & ~(day < each["first_day"])
            served_by[had_begun & (2 * each["approvals"] >= appended)] = each["model"]
        return served_by

    def _top_up(
        self, rows: Ints, number: int, own: pl.DataFrame, expired_from: datetime | None
    ) -> pl.DataFrame:
        """Screen unlinked loans, unless they are a whole population. Gives their traffic."""
        if not len(rows):
            return own.clear()
        earlier = own.filter(pl.col("created_at") <= self.links["at"].gather(rows).max())
        if not expired_from and earlier["no_loan"].sum() >= FEWEST_REFUSALS:
            own = earlier
        log_odds, refused = self._scored(rows, self._model(number))
        opposed = own["opposed"].to_numpy()
        if not is_short_of(refused, float(opposed.mean()), len(opposed)):
            return own.clear()
        ratio, most = _refusals_per_loan(opposed, refused), MOST_WEIGHT * int(own["no_loan"].sum())
        if expired_from and ratio * len(rows) > most:
            self.unmatched += len(rows)
        self._screen(rows, number, log_odds, min(ratio, most / len(rows)))
        self.notes.append(
            f"{len(rows):,} loans match no recorded decision. "
            f"{self.service.latest_catalog().versions[number].ref} would refuse "
            f"{refused.mean():.0%} of them and refused {opposed.mean():.0%} of its applicants, so "
            "they are taken for its approvals, and its refusals for their rejects."
        )
        return own

    def _check_orphans(self, rows: Ints) -> None:
        catalog = self.service.latest_catalog()
        portfolio = next(p for p in catalog.portfolios.values() if p.design_set == self.design.id)
        if champion := catalog.champion(portfolio):
            model = self._model(champion.id)
            expected = 1 - model.profile.share_from(model.policy.cutoff)
            if is_short_of(self._scored(rows, model)[1], expected, model.lineage.rows):
                self.unmatched += len(rows)

    def _scored(self, rows: Ints, model: Model) -> tuple[Floats, Bools]:
        """The log-odds of these loans, and which of them `model` would not approve."""
        loans = read_by(self.service, model, self.design, self.loans.take(rows), self.recipe)
        encoded = model.encode_frame(loans.inputs)
        log_odds = model.log_odds(encoded.rows)
        return log_odds, ~model.decisions(encoded, log_odds).approved

    def _screen(self, rows: Ints, number: int, log_odds: Floats, ratio: float) -> None:
        self.screening.decided_by[rows] = number
        self.screening.log_odds[rows] = log_odds
        self.screening.refused_per_loan[rows] = ratio

    def _add_rejects(self, number: int, of_linked: pl.DataFrame, of_others: pl.DataFrame) -> None:
        """Read a seeded sample of the model's refusals, of up to twice as many as they weigh."""
        ratio, rows = self.screening.refused_per_loan, self.screening.decided_by == number
        pool = pl.concat([of_linked, of_others]).filter("no_loan").unique("number").sort("number")
        wanted = float(ratio[rows].sum())
        if wanted < 1 or pool.is_empty():
            ratio[rows] = 0
            return
        rng = np.random.default_rng([self.seed, 7])
        most = min(math.ceil(2 * wanted), math.ceil(MAX_REJECTS * rows.mean()))
        pool = pool[np.sort(rng.permutation(pool.height)[:most])]
        with self.service.database.read() as connection:
            sent = traffic_store.applicants(connection, pool["number"].to_list())
        pool = pool.filter(pl.col("number").is_in(list(sent)))
        # The days of unlinked loans say nothing sure of which refusals came with them.
        days = pool["day"].to_list() if of_others.is_empty() else [None] * pool.height
        records = [
            Record("", sent[each], False, day, None)
            for each, day in zip(pool["number"], days, strict=True)
        ]
        own = self.loans.take(rows)
        rejects = replace(
            stored_loans.loans_of(records, self.recipe),
            revision=rng.choice(own.revision, pool.height),
            screening=replace(
                Screening.from_file(pool.height),
                decided_by=np.full(pool.height, number),
                log_odds=_log_odds(pool),
            ),
        )
        riskiest = np.argsort(-self.screening.log_odds[rows], kind="stable")[: len(own) // 2 + 1]
        self.rejects.append(with_gaps_like(rejects, own.take(riskiest), self._unread(number), rng))

    def _unread(self, number: int) -> set[str]:
        """The columns that played no part in the model's decisions, and that callers may omit."""
        try:
            model = self._model(number)
        except ArtifactError:
            return set(self.recipe.columns)
        read = model.recipe.fields_of([*model.encoder.inputs, *model.recipe.ruled_on])
        return set(self.recipe.columns) - set(read)


def _log_odds(decisions: pl.DataFrame) -> Floats:
    return logit(decisions["pd"].to_numpy())


def _refusals_per_loan(of_traffic: Bools, of_loans: Bools) -> float:
    """Both say who was refused."""
    refused, approved = int(of_traffic.sum()), int((~of_traffic).sum())
    return max(refused - float(of_loans.mean()) * len(of_traffic), 0) / max(approved, 1)


def is_short_of(refused: Bools, share: float, measured_on: int) -> bool:
    """Whether the `refused` among some loans are fewer than `share` by more than chance."""
    error = math.sqrt(share * (1 - share) * (1 / len(refused) + 1 / measured_on))
    return share - float(refused.mean()) > 3 * error
