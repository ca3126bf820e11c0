"""Training within a portfolio, for the command line or for a retraining job."""

from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial

import sqlalchemy as sa

from obligor.errors import ConflictError, ObligorError
from obligor.model.manifest import Origin
from obligor.model.model import Model
from obligor.progress import Progress, part_of
from obligor.recipe.inference.complete import complete_for_stored
from obligor.recipe.inference.questions import stop_at
from obligor.recipe.inference.settle import leak_questions
from obligor.recipe.recipe import Recipe
from obligor.service.catalog import DEFAULT_PORTFOLIO, Catalog
from obligor.service.core import Service
from obligor.service.design_set import maturity
from obligor.service.design_set import store as design_set_store
from obligor.service.design_set.revisions import Change, OvertakenError, staged
from obligor.service.design_set.store import DesignSet
from obligor.service.jobs import store as job_store
from obligor.service.jobs.jobs import JobResult
from obligor.service.jobs.store import Job
from obligor.service.registry import promotion, versions
from obligor.service.registry import store as registry_store
from obligor.service.registry.proposal_store import Proposal
from obligor.service.registry.store import Portfolio, Version
from obligor.service.registry.versions import Packed
from obligor.service.training.challenger import best_challenger
from obligor.service.training.history import history_of
from obligor.service.training.request import TrainRequest, check_outcomes, check_weight, resolve
from obligor.service.training.source import loans_for
from obligor.training.fanout import attempt
from obligor.training.pipeline import TrainedModels, TrainingPlan
from obligor.validation.training_evidence import train_with_evidence

MOST_INHERITED_SHIFT = 0.3


@dataclass(frozen=True)
class Trained:
    portfolio: str
    design_set: DesignSet
    versions: list[Version]
    failures: dict[str, ObligorError]
    notes: list[str]
    promoted: str | None
    promotion: str | None
    """Why a model was promoted or none was, if the request asked for a promotion."""


def retrain(service: Service, job: Job, progress: Progress) -> None:
    """Do the work of a retraining job."""
    request = TrainRequest(
        portfolio=service.latest_catalog().portfolio_numbered(job.portfolio).name,
        mode="retrain",
        families=tuple(job.families.split()),
        promote=job.promote,
        force=job.force,
        since=job.since,
        actor=job.actor,
    )
    train(service, request, progress, job)


def train(
    service: Service, request: TrainRequest, progress: Progress, job: Job | None = None
) -> Trained:
    """Train, and then store a new design set, the models, a promotion and the end of the `job` in
    one commit. Only loans that the request appends are stored earlier."""
    for _ in range(2):
        with suppress(OvertakenError):
            return _train(service, request, progress, job)
    raise ConflictError("Others keep changing this portfolio's design set. Try again.")


def _train(service: Service, request: TrainRequest, progress: Progress, job: Job | None) -> Trained:
    before, name = maturity.settled_catalog(service), request.portfolio
    name = (name or DEFAULT_PORTFOLIO) if request.data else before.portfolio(name).name
    versions.check_portfolio_name(name)
    portfolio = before.portfolios.get(name)
    old = before.design_set(portfolio) if portfolio else None
    progress(0.0, "inferring the recipe")
    resolved = resolve(service, before, portfolio, request, refuse_leaks=True)
    recipe, plan, notes = resolved.recipe, resolved.plan, resolved.notes
    if portfolio and old and (old.size or old.waiting):
        check_outcomes(request, recipe, portfolio)
        check_weight(request, recipe, portfolio)

    cleaned_by = portfolio.cleaned_by if portfolio else None
    source = loans_for(service, request, old, resolved, cleaned_by, part_of(progress, 0.05, 0.1))
    progress(0.1, "checking the loans")
    if not source.records:
        found = complete_for_stored(source.loans.inputs, recipe)
        recipe, notes = found.recipe, notes + found.notes
        stop_at(leak_questions(source.loans, recipe))
    design = maturity.as_of_today(source.design, recipe.outcome_window)
    history = history_of(
        service,
        portfolio,
        design,
        source.loans,
        recipe,
        since=request.since,
        seed=plan.seed,
        unstored=source.others,
    )
    loans = history.loans
    origin = Origin(
        portfolio=name,
        design_set_id=design.uuid,
        design_set_revision=design.revision,
        since=request.since,
    )
    plan = replace(plan, origin=origin)

    chosen, why, start = None, None, 0.1  # `chosen` is the family to promote.
    if request.promote == "always":
        chosen, why = plan.families[0], "Promoted unconditionally, as the job asked."
    elif request.promote == "if-better":
        start, champion = 0.35, before.champion(before.portfolios[name])
        trial = part_of(progress, 0.1, start)
        chosen, why = best_challenger(service, design, history, recipe, champion, plan, trial)
    outcome = train_with_evidence(loans, recipe, plan, part_of(progress, start, 0.85))
    progress(0.85, "checking the artifacts")
    if not (packed := pack(outcome)):
        raise next(iter(outcome.failures.values()))
    if plan.inherited and plan.inherited.gives_cutoff(recipe) and not request.force:
        _check_inherited_cutoff(service, before, before.portfolios[name], outcome.models)
    notes += [*source.notes, *history.notes, *(n for p in packed for n in p.model.provenance.notes)]
    notes = list(dict.fromkeys(notes))

    with ExitStack() as stack:
        change = None
        if source.records:
            with service.database.write() as connection:
                empty = design_set_store.create(connection, design.uuid, design.revision - 1)
            change = Change(empty, request.actor, window=design)
            design = replace(design, id=empty.id)
            records = source.records(part_of(progress, 0.88, 1))
            stack.enter_context(staged(service.database, change, records, source.others or ()))
        connection, now = stack.enter_context(service.changing_catalog())
        if request.mode != "retrain":
            kept = recipe.model_copy(update={"families": resolved.kept_families}).model_dump_json()
            if (current := now.portfolios.get(name)) and current.design_set != (old and old.id):
                raise OvertakenError  # Another process has created or replaced the design set.
            if change and old:
                _check_waiting(connection, old, request)
            if change:
                change.publish(connection, replacing_in=name)
            if current and not change and _reading(current.recipe) != _reading(kept):
                design_set_store.mark_recipe_changed(connection, design.id)
            registry_store.save_portfolio(connection, name, kept, design.id)
            now = Catalog.read(connection)
        portfolio, promoted = now.portfolios[name], None
        register = partial(versions.register, connection, portfolio.id, job=job and job.id)
        added = [register(each, request.actor, "model.train") for each in packed]
        if request.mode != "retrain" and portfolio.id not in now.champions:
            notes += promotion.install_first(
                connection, now, added[0], packed[0].model, request.actor
            )
        elif chosen:
            new = {v.family: (v, each) for v, each in zip(added, packed, strict=True)}
            try:
                if chosen not in new:
                    raise ConflictError(f"{chosen} failed to train.")
                promoted = _promote(connection, before, now, *new[chosen], request, why)
            except ConflictError as refusal:
                why = f"Not promoted. {refusal}"
        trained = Trained(name, design, added, outcome.failures, notes, promoted, why)
        if job:
            _finish(connection, job, trained)

    for version, each in zip(added, packed, strict=True):
        for note in versions.write_copy(service, name, version, each):
            notes.append(note)
            if job:
                from obligor.service.logs import log  # A command has no log, and it loads slowly.

                log().warning("artifact copy not written", detail=note)
    if request.mode != "retrain":
        notes += _champion_notes(before, portfolio, recipe, plan, packed, added[0])
    design = maturity.settled_catalog(service, or_as_it_is=True).design_sets[design.id]
    return replace(trained, design_set=design, notes=notes)


def _finish(connection: sa.Connection, job: Job, trained: Trained) -> None:
    result = JobResult(
        models=tuple(version.ref for version in trained.versions),
        promoted=trained.promoted,
        promotion=trained.promotion,
        warnings=tuple(trained.notes),
    )
    error = " ".join(f"{name}: {error}" for name, error in trained.failures.items())
    job_store.finish(connection, job, result=result.model_dump_json(), error=error or None)


def pack(outcome: TrainedModels) -> list[Packed]:
    """The models' artifacts. A family whose artifact does not load again joins the failures."""
    packed = []
    for model in outcome.models:
        result = attempt(model.family, partial(Packed.of, model))
        if isinstance(result, ObligorError):
            outcome.failures[model.family] = result
        else:
            packed.append(result)
    return packed


def _check_inherited_cutoff(
    service: Service, catalog: Catalog, portfolio: Portfolio, models: list[Model]
) -> None:
    """Stop if the champion's cut-off means something quite else for every new model.

    So it does after a champion that was trained on a leak, whose PDs are all near 0 or 1.
    """
    version = catalog.champion(portfolio)
    assert version is not None
    before = _accepted(service.models.trained(version))
    ranking = [model for model in models if len(model.profile.scores) > 1]
    shifts = [_accepted(model) - before for model in ranking]
    if shifts and min(map(abs, shifts)) > MOST_INHERITED_SHIFT:
        cutoff = ranking[0].policy.cutoff
        raise ConflictError(
            f"With the champion's cut-off, {cutoff}, {ranking[0].family} would accept "
            f"{before + shifts[0]:.0%} of its loans, where the champion accepted {before:.0%}. "
            f"Run obligor train with --set cutoff.acceptance_rate={before:.2f} to set the cut-off "
            f"anew, or with --set cutoff.score={cutoff} to keep it."
        )


def _accepted(model: Model) -> float:
    return model.profile.share_from(model.policy.cutoff)


def _check_waiting(connection: sa.Connection, old: DesignSet, request: TrainRequest) -> None:
    """Lock the design set that is being replaced, and check that the same loans still wait."""
    latest = design_set_store.get(connection, old.id, lock=True)
    waiting_in = partial(design_set_store.waiting_loans, connection)
    changed = latest.revision != old.revision and (latest.waiting or old.waiting)
    if changed and request.waiting != "drop" and waiting_in(latest) != waiting_in(old):
        raise OvertakenError


def _promote(
    connection: sa.Connection,
    before: Catalog,
    now: Catalog,
    version: Version,
    packed: Packed,
    request: TrainRequest,
    why: str | None,
) -> str:
    """Promote a new version, unless the portfolio has changed since training began."""
    current = now.champions.get(version.portfolio)
    if now.routing(version.portfolio) != before.routing(version.portfolio):
        raise ConflictError("The champion changed while this job ran.")
    was, still = (each.portfolio_numbered(version.portfolio).design_set for each in (before, now))
    if was != still:
        raise ConflictError("The design set was replaced while this job ran.")
    pin, force = bool(current and current.pinned), request.force
    how = promotion.Change(version, packed.model, request.actor, pin=pin, force=force, comment=why)
    if isinstance(done := promotion.set_champion(connection, how), Proposal):
        raise ConflictError(done.next_step())
    return version.ref


def _champion_notes(
    before: Catalog,
    portfolio: Portfolio,
    recipe: Recipe,
    plan: TrainingPlan,
    packed: list[Packed],
    first: Version,
) -> list[str]:
    """Where the new models' cut-off came from, and how to promote one."""
    notes, inherited = [], plan.inherited
    if inherited and inherited.gives_cutoff(recipe):
        notes.append(
            f"The cut-off is the champion's, {packed[0].model.policy.cutoff}. Set it anew in the "
            "recipe, or with --set cutoff.acceptance_rate=0.7."
        )
    elif inherited and any(each.model.policy.cutoff != inherited.policy.cutoff for each in packed):
        notes.append(
            f"The cut-off is set anew, as asked. The champion's is {inherited.policy.cutoff}."
        )
    earlier = {version.model_id: version.ref for version in before.live_versions(portfolio)}
    notes += [
        f"The new {each.model.family} is the same model as {earlier[each.model.model_id]}."
        for each in packed
        if each.model.model_id in earlier
    ]
    if champion := before.champion(portfolio):
        elsewhere = f" --portfolio {portfolio.name}" * (len(before.portfolios) > 1)
        notes.append(
            f"The champion is still {champion.ref}. To change that: obligor models promote "
            f"{first.ref}{elsewhere}"
        )
    return notes


def _reading(recipe_json: str) -> object:
    """What decides how a recipe reads a loan."""
    recipe = Recipe.model_validate_json(recipe_json)
    columns = {n: (rule.type, recipe.missing_values(n)) for n, rule in recipe.columns.items()}
    return columns, recipe.date, recipe.weight
