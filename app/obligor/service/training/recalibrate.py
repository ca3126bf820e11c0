"""Recalibrating a registered model on the stored outcomes that it was not fitted on."""

from dataclasses import replace
from datetime import date

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.db.tables import now
from obligor.errors import ConflictError, DataError
from obligor.metrics.performance import measure
from obligor.metrics.probability import sigmoid
from obligor.model.manifest import Metrics, Recalibration
from obligor.model.model import Model
from obligor.model.reference import ScoredLoans
from obligor.recipe.filters import apply_filters
from obligor.recipe.loans import Loans
from obligor.recipe.maturity import matured
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.design_set import maturity, stored_loans
from obligor.service.design_set.store import DesignSet
from obligor.service.registry import versions
from obligor.service.registry.store import Portfolio, Version
from obligor.service.registry.versions import Packed
from obligor.service.training.history import history_of
from obligor.service.training.recalibrated import Recalibrated
from obligor.service.training.unseen import new_to, served_log_odds
from obligor.training.pipeline import with_provenance
from obligor.training.preparation import population_weight
from obligor.training.recalibration import FEWEST_FOR_SHIFT, corrected, fit_correction
from obligor.validation.training_evidence import sample_evidence

FOLDS = 10
LEAST_SHIFT = 1e-3


def recalibrate(
    service: Service, name: str | None, ref: str | None, since: date | None, *, actor: str
) -> Recalibrated:
    """Register a new version of `ref`, by default the champion. It is not promoted."""
    try:
        return _recalibrate(service, name, ref, since, actor)
    except DataError as error:  # The fault is in what is stored, and not in the request.
        raise ConflictError(str(error)) from None


def _recalibrate(
    service: Service, name: str | None, ref: str | None, since: date | None, actor: str
) -> Recalibrated:
    catalog = maturity.settled_catalog(service)
    portfolio = catalog.portfolio(name)
    version, design = catalog.version(portfolio, ref), catalog.design_set(portfolio)
    model = service.models.trained(version)
    stored = stored_loans.load(
        service.database, design.id, design.revision, model.recipe, waiting=True
    )
    if absent := [n for n in model.reader.required if stored.absent[n] == len(stored.loans) > 0]:
        raise ConflictError(f'{version.ref} needs "{absent[0]}", which no stored loan has.')
    history = history_of(
        service, portfolio, design, stored.checked(), model.recipe, since=since, needs_rejects=False
    )
    loans = apply_filters(matured(history.loans, model.recipe)[0], model.recipe)[0]
    is_new, notes = _not_fitted_on(service, catalog, model, design, loans)
    loans = replace(loans.take(is_new), rejects=None).in_canonical_order(model.recipe)
    bads = int(loans.bad.sum())
    if min(bads, len(loans) - bads) < FEWEST_FOR_SHIFT:
        raise ConflictError(
            f"Too few matured loans are new to {version.ref}{f' since {since}' * bool(since)}: "
            f"{len(loans) - bads:,} good and {bads:,} bad, where {FEWEST_FOR_SHIFT} of each are "
            "needed. Append more outcomes."
        )

    weight = population_weight(loans, model.recipe)
    if (weight != loans.counts).any():
        notes.append(
            f"{np.average(loans.bad, weights=loans.counts):.1%} of these loans went bad, but those "
            "that match no decision are taken for a sample, and weighted to the recipe's "
            f"population_bad_rate of {model.recipe.population_bad_rate:.1%}. If they are no "
            "sample, append them with their decision_id, or retrain with another rate."
        )
    before = served_log_odds(service, version, loans, np.arange(len(loans)) % FOLDS)
    correction = fit_correction(before, loans.bad, weight)
    if correction.hardly_ranks:
        notes.append(f"{version.ref} hardly ranks these loans, and is only shifted. Retrain it.")
    new = corrected(model, correction)
    # A card's points are whole, so its shift is rounded.
    row = model.encoder.encode_frame(loans.inputs[:1])
    shift = float((new.log_odds(row) - correction.slope * model.log_odds(row))[0])
    if correction.slope == 1 and abs(shift) < LEAST_SHIFT:
        notes.append(f"The PDs of {version.ref} fit these loans already, so no version was added.")
        new, shift = model, 0.0
    after = correction.slope * before + shift
    done = Recalibration(
        of=model.model_id,
        shift=shift,
        slope=correction.slope,
        loans=len(loans),
        bads=bads,
        bad_rate=float(np.average(loans.bad, weights=weight)),
        mean_pd_before=float(np.average(sigmoid(before), weights=weight)),
        mean_pd=float(np.average(sigmoid(after), weights=weight)),
        since=since,
        design_set_revision=design.revision,
        at=now(),
    )
    if is_added := new is not model:
        if catalog.is_pinned(version) and model.traits.follows_design_set:
            notes.append(f"{version.ref} is pinned, so pin the new version when you promote it.")
        packed = Packed.of(_measured(new, done, loans, after, weight))
        version, is_added = _register(service, portfolio, packed, actor)
        notes += versions.write_copy(service, portfolio.name, version, packed)
        notes += [f"{version.ref} is that model already."] * (not is_added)
    old_rate, rate = (each.profile.share_from(each.policy.cutoff) for each in (model, new))
    named = portfolio.name, version.ref, new.model_id, is_added
    return Recalibrated(*named, done, new.policy.cutoff, old_rate, rate, notes)


def _register(
    service: Service, portfolio: Portfolio, packed: Packed, actor: str
) -> tuple[Version, bool]:
    """The version, and whether it is new."""
    with service.changing_catalog() as (connection, catalog):
        for known in catalog.versions_of(portfolio):
            if known.model_id == packed.model.model_id:
                return known, False
        done = packed.model.lineage.recalibration
        version = versions.register(
            connection, portfolio.id, packed, actor, "model.recalibrate", recalibration=done
        )
    return version, True


def _not_fitted_on(
    service: Service, catalog: Catalog, model: Model, design: DesignSet, loans: Loans
) -> tuple[Bools, list[str]]:
    if model.lineage.design_set_id == design.uuid:
        return new_to(service.database, model, design, loans), []
    if (own := catalog.design_set_named(model.lineage.design_set_id)) is None:
        note = "It was not trained here, so all the stored loans count, even any that it has seen."
        return np.ones(len(loans), np.bool_), [note]
    revision, columns = model.lineage.design_set_revision or 0, model.recipe.columns
    seen = stored_loans.load(service.database, own.id, revision, model.recipe).loans
    ours, theirs = (each.hashes(columns, in_full=True) for each in (loans, seen))
    return ~np.isin(ours, theirs), []


def _measured(
    model: Model, done: Recalibration, loans: Loans, log_odds: Floats, weight: Floats
) -> Model:
    """The loans are its hold-out: its ranking never saw them, though its PDs did."""
    decided = model.decisions(model.encode_frame(loans.inputs), log_odds)
    on = f"the {len(loans):,} newer loans that its PDs were recalibrated to"
    fit = f"the shipped fit on {model.lineage.rows:,} loans"
    figures = measure(decided.pd, decided.approved, loans.bad, weight, fit=fit, measured_on=on)
    opposed = decided.objections if decided.objections or model.recipe.rules else None
    lineage = {"recalibration": done, "revised_from": done.of, "refitted": False}
    model = with_provenance(
        model,
        lineage=model.lineage.model_copy(update=lineage),
        metrics=Metrics(holdout=figures, development=model.metrics.development),
        held_out=ScoredLoans.of(on, decided.pd, decided.scores, loans.bad, weight, opposed),
    )
    return with_provenance(model, evidence=sample_evidence(model, loans, log_odds))
