"""One retraining job, from the design set to new versions and perhaps a new champion."""

from dataclasses import replace

from obligor.errors import ConflictError
from obligor.families.registry import DEFAULT
from obligor.model.model import Model
from obligor.progress import Progress, part_of
from obligor.recipe.filters import apply_filters
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.service.core import Service
from obligor.service.design_set import outcome_window, stored_loans
from obligor.service.design_set.maturity import settled_catalog
from obligor.service.design_set.store import DesignSet
from obligor.service.design_set.unseen import new_to
from obligor.service.jobs import store as job_store
from obligor.service.jobs.jobs import JobResult
from obligor.service.jobs.store import Job
from obligor.service.logs import log
from obligor.service.registry import promotion, versions
from obligor.service.training.request import inherited_policy
from obligor.service.training.train import origin_of, pack
from obligor.training.challenge import challenge, too_few
from obligor.training.pipeline import TrainingPlan, train_models
from obligor.validation.training_evidence import train_with_evidence


def retrain(service: Service, job: Job, progress: Progress) -> None:
    """The new versions, the promotion and the end of the job are one commit."""
    catalog = settled_catalog(service)
    portfolio = catalog.portfolio_numbered(job.portfolio)
    design, reigning = catalog.design_set(portfolio), catalog.champions.get(portfolio.id)
    champion = service.models.trained(catalog.versions[reigning.model]) if reigning else None
    recipe = champion.recipe if champion else Recipe.model_validate_json(portfolio.recipe)
    window = outcome_window.window_of(design) if design.mature_until else None
    recipe = recipe.model_copy(update={"outcome_window": window})
    plan = TrainingPlan(
        families=tuple(job.families.split()) or (champion.family if champion else DEFAULT,),
        inherited=inherited_policy(service, catalog, portfolio),
        origin=origin_of(portfolio.name, design),
    )
    if champion:
        plan = replace(plan, holdout=champion.lineage.holdout, seed=champion.lineage.seed)

    progress(0.0, "reading the design set")
    stored = stored_loans.load(service.database, design.id, design.revision, recipe)
    loans = stored.checked().weighed(recipe)
    chosen, account, start = None, None, 0.05
    if job.promote == "always":
        chosen, account = plan.families[0], "Promoted unconditionally, as the job asked."
    elif job.promote == "if-better":
        start = 0.35
        chosen, account = _contest(
            service, design, loans, recipe, champion, plan, part_of(progress, 0.05, start)
        )
    outcome = train_with_evidence(loans, recipe, plan, part_of(progress, start, 0.95))
    packed = {each.model.family: each for each in pack(outcome)}

    with service.changing_catalog() as (connection, catalog):
        added = {
            n: versions.register(connection, portfolio.id, p, job.actor) for n, p in packed.items()
        }
        promoted = None
        if chosen is not None:
            try:
                if chosen not in added:
                    raise ConflictError(f"{chosen} failed to train.")
                if catalog.champions.get(portfolio.id) != reigning:
                    raise ConflictError("The champion changed while this job ran.")
                if catalog.portfolio_numbered(portfolio.id).design_set != design.id:
                    raise ConflictError("The design set was replaced while this job ran.")
                pin = bool(reigning and reigning.pinned)
                winner = added[chosen], packed[chosen].model
                promotion.set_champion(
                    connection, *winner, reigning, pin=pin, force=job.force, actor=job.actor
                )
                promoted = added[chosen].ref
            except ConflictError as refusal:
                account = f"Not promoted. {refusal}"
        notes = [*stored.notes(recipe), *(n for m in outcome.models for n in m.provenance.notes)]
        if design.waiting:
            notes.append(f"{design.waiting:,} loans have not matured yet, and were left out.")
        result = JobResult(
            models=tuple(version.ref for version in added.values()),
            promoted=promoted,
            promotion=account,
            warnings=tuple(dict.fromkeys(notes)),
        )
        error = " ".join(f"{name}: {error}" for name, error in outcome.failures.items())
        job_store.finish(connection, job, result=result.model_dump_json(), error=error or None)
    for name, version in added.items():
        for note in versions.write_copy(service, portfolio.name, version, packed[name]):
            log().warning("artifact copy not written", detail=note)


def _contest(
    service: Service,
    design: DesignSet,
    loans: Loans,
    recipe: Recipe,
    champion: Model | None,
    plan: TrainingPlan,
    progress: Progress,
) -> tuple[str | None, str]:
    """The family that beats the champion as it was trained, if any does, and the evidence."""
    if champion is None or champion.lineage.design_set_id != design.uuid:
        return None, (
            "Not promoted. No champion was trained on this design set, so nothing says which loans "
            "would be new to it."
        )
    loans = apply_filters(loans, champion.recipe)[0]
    newer = new_to(service.database, champion, design, loans)
    if shortage := too_few(loans.take(newer)):
        return None, f"Not promoted. {shortage}"

    trial = train_models(loans.take(~newer), recipe, replace(plan, holdout=0), progress)
    verdicts = {
        model.family: challenge(model, champion, loans.take(newer)) for model in trial.models
    }
    winners = [family for family, verdict in verdicts.items() if verdict.better]
    best = max(winners, key=lambda family: verdicts[family].auc, default=None)
    accounts = [verdict.summary for verdict in verdicts.values()]
    accounts += [f"{name}: {error}" for name, error in trial.failures.items()]
    return best, " ".join(["Promoted." if best else "Not promoted.", *accounts])
