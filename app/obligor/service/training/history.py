"""The stored loans to learn from, with the applications that were refused beside them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from obligor.arrays import Bools, Floats
from obligor.db.tables import now
from obligor.errors import DataError
from obligor.recipe.loans import EPOCH_DAY, FROM_FILE, Loans, Screening
from obligor.recipe.maturity import matured_by
from obligor.recipe.recipe import Recipe
from obligor.service.core import Service
from obligor.service.decisions import traffic as traffic_store
from obligor.service.design_set import arrivals, rejects, stored_loans
from obligor.service.design_set.rejects import Application
from obligor.service.design_set.store import DesignSet
from obligor.service.registry.store import Portfolio
from obligor.service.training import refusals
from obligor.service.training.refusals import MOST_WEIGHT, RecordedRefusals
from obligor.training.reject_rows import with_gaps_like

MATTERS = 0.05
"""A smaller share of the applicants cannot bend a model much."""


@dataclass(frozen=True)
class History:
    loans: Loans
    """Those that have matured, from the date asked for, with their screening and rejects."""
    earlier: Loans
    """Those from before that date."""
    notes: list[str]


def history_of(
    service: Service,
    portfolio: Portfolio | None,
    design: DesignSet,
    every: Loans,
    recipe: Recipe,
    *,
    since: date | None = None,
    seed: int = 0,
    unstored: Sequence[Application] | None = None,
    needs_rejects: bool = True,
) -> History:
    """`every` has the design set's loans, waiting ones too.

    For a design set that is yet to be stored, `unstored` has its file's rows without outcomes.
    """
    with service.database.read() as connection:
        traffic = traffic_store.of_champions(connection, portfolio.id if portfolio else 0)
        others = unstored
        if others is None:
            others = rejects.load(connection, design.id, design.revision)
        expired_from = rejects.expired_refusals_from(connection, design.id)
        if not (traffic.height or others or since or expired_from):
            loans, notes = matured_by(design.mature_until, every)
            return History(loans, every.take(np.zeros(0, np.int64)), notes)
        came, times = (
            arrivals.of_loans(connection, design),
            arrivals.revision_times(connection, design.id),
        )
    ids = every.loan_ids().alias("loan_id").to_frame()
    came = ids.join(came, on="loan_id", how="left", maintain_order="left")
    links = refusals.linked(came.with_columns(pl.col("at").fill_null(now())), traffic)

    assumed = _ordinals(links.select(pl.coalesce("day", pl.col("at").dt.date())).to_series())
    recent = np.where(np.isnan(every.day), assumed, every.day) >= (since or date.min).toordinal()
    is_mature = ~(every.day > (design.mature_until or date.max).toordinal())
    loans, notes = matured_by(design.mature_until, every.take(recent))
    if since:
        notes += _since_notes(since, len(loans), int((~recent).sum()))
        added = dict(times.select("revision", pl.col("at").dt.date()).iter_rows())
        others = [e for e in others if (e.date or added.get(e.revision, now().date())) >= since]

    applications, own = refusals.applications(traffic, links), links.filter(recent & is_mature)
    screening = Screening.from_file(len(loans))
    recorded = RecordedRefusals(service, design, recipe, seed, loans, own, applications, screening)
    from_files = {times["revision"].min(), *(each.revision for each in others)} - {None}
    is_stray = own["model"].is_null() & ~own["revision"].is_in(list(from_files)).fill_null(True)
    recorded.match(is_stray.to_numpy(), expired_from)

    is_filed = recent & links["model"].is_null().to_numpy()
    is_filed[recent & is_mature] = screening.decided_by == FROM_FILE
    others = _unrecorded(others, applications)
    filed, ratio, lost = _from_files(others, every, is_filed, recipe, seed)
    screening.refused_per_loan[screening.decided_by == FROM_FILE] = ratio
    bare = recorded.unmatched + lost * int((screening.decided_by == FROM_FILE).sum())
    if bare and needs_rejects and not (recipe.rejects and recipe.rejects.method == "none"):
        notes.append(_without_refusals(bare, len(loans)))

    parts = [each for each in (filed, *recorded.rejects) if each is not None]
    loans = replace(loans, screening=screening, rejects=Loans.stacked(parts) if parts else None)
    return History(loans, every.take(~recent & is_mature), notes + recorded.notes)


def _ordinals(days: pl.Series) -> Floats:
    since_1970: Floats = days.cast(pl.Float64).to_numpy()
    return since_1970 + EPOCH_DAY


def _since_notes(since: date, kept: int, left_out: int) -> list[str]:
    if not kept:
        raise DataError(
            f"None of the {left_out:,} loans is from {since} or later. Give an earlier date, or "
            "append newer outcomes."
        )
    return [f"{left_out:,} loans from before {since} are left out."] * bool(left_out)


def _unrecorded(others: Sequence[Application], applications: pl.DataFrame) -> list[Application]:
    """An application that is both in a file and among the decisions counts as the decision."""
    ids = pl.Series([each.loan_id for each in others], dtype=pl.String)
    is_recorded = ids.is_in(applications["reference"].drop_nulls().implode())
    return [each for each, recorded in zip(others, is_recorded, strict=True) if not recorded]


def _from_files(
    others: Sequence[Application], every: Loans, is_filed: Bools, recipe: Recipe, seed: int
) -> tuple[Loans | None, float, bool]:
    """The files' rejects, their weight for each loan's, and whether retention left too few."""
    refused = [each for each in others if each.refused]
    if not (refused and is_filed.any()):
        return None, 0.0, False
    unfinished = [each.weight or 1 for each in others if not each.refused]
    approvals = math.fsum([*every.weight[is_filed], *unfinished])
    ratio = math.fsum(each.weight or 1 for each in refused) / approvals
    kept = [each.record for each in refused if each.applicant is not None]
    if MOST_WEIGHT * len(kept) < len(refused):
        return None, 0.0, ratio > MATTERS
    read = stored_loans.read([kept], recipe)
    absent = {name for name, count in read.absent.items() if count}
    rng = np.random.default_rng([seed, 7])
    return with_gaps_like(read.loans, every.take(is_filed), absent, rng), ratio, False


def _without_refusals(bare: int, loans: int) -> str:
    """A note, or an error if the loans are many."""
    text = (
        f"Retention has deleted the refusals that came with {bare:,} of the {loans:,} loans, and "
        "too few others are left to stand for them."
    )
    if bare < MATTERS * loans:
        return text
    raise DataError(
        f"{text} A model that learns from approved loans alone thinks the refused are safe. Train "
        'on later loans, with --since DATE or "since"; or accept that, with: obligor train --set '
        "rejects.method=none"
    )
