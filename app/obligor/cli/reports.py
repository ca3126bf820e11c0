"""Printing models, and the results of training and validation, on a terminal."""

from collections.abc import Sequence

from obligor.cli.output import say, say_table
from obligor.features.characteristic import Characteristic
from obligor.metrics.performance import Performance
from obligor.model.model import Model
from obligor.service.core import Service
from obligor.service.design_set.state import state
from obligor.service.registry import versions
from obligor.service.registry.versions import ModelSummary
from obligor.service.training.train import Trained
from obligor.strategy.decision import lowest_scores
from obligor.validation.report.decision import outcomes, stops
from obligor.validation.results import Results
from obligor.validation.tables import against_incumbent, decisions, leaderboard, paired_tests

_FIGURES = ("AUC", "Gini", "KS", "Brier", "mean PD", "bad rate", "accepted")


def _figures(measured: Performance | None) -> list[str | None]:
    if measured is None:
        return [None] * len(_FIGURES)
    areas = (measured.auc, measured.gini, measured.ks, measured.brier_score)
    rates = (measured.mean_pd, measured.bad_rate, measured.acceptance_rate)
    return [*(f"{x:.4f}" for x in areas), *(f"{x:.1%}" for x in rates)]


def _role(model: ModelSummary) -> str:
    return "champion, pinned" if model.pinned else "champion" if model.champion else ""


def training_json(service: Service, trained: Trained) -> dict[str, object]:
    """What `train --json` prints: each model as in `models show --json`, with its file's path."""
    return {
        "portfolio": trained.portfolio,
        "design_set": state(service, trained.portfolio),
        "models": [
            vars(versions.detail(service, trained.portfolio, version.ref))
            | {"path": versions.file_of(service, trained.portfolio, version)}
            for version in trained.versions
        ],
        "failures": {name: str(error) for name, error in trained.failures.items()},
        "notes": trained.notes,
    }


def report_training(service: Service, trained: Trained) -> None:
    details = [versions.detail(service, trained.portfolio, v.ref) for v in trained.versions]
    design, first = trained.design_set, details[0]
    waiting = f", {design.waiting:,} waiting to mature" * bool(design.waiting)
    say(
        f'Portfolio "{trained.portfolio}": {design.size:,} loans, {design.bads:,} bad{waiting}, '
        f"revision {design.revision}.",
        "",
    )
    rows = ([d.model, *_figures(d.metrics.holdout), d.policy.cutoff, _role(d)] for d in details)
    say_table(("model", *_FIGURES, "cut-off", ""), rows)
    if measured := first.metrics.holdout:
        refitted = f" Each model was then refitted on all {first.lineage.rows:,}."
        basis = f"Figures are of {measured.fit}, on {measured.measured_on}."
        say("", basis + refitted if first.lineage.refitted else basis)
    else:
        say("", "Nothing was held out, so nothing was measured.")
    for each, version in zip(details, trained.versions, strict=True):
        path = versions.file_of(service, trained.portfolio, version)
        say("", f"{each.model} scores {len(each.characteristics)} characteristics: {path}")
        say(*(f"  not {dropped.name}: {dropped.why}" for dropped in each.dropped[:8]))
        if len(each.dropped) > 8:
            say(f"  nor {len(each.dropped) - 8} more; see: obligor models show {each.model}")


def report_versions(models: Sequence[ModelSummary]) -> None:
    header = "portfolio", "model", "model_id", "created (UTC)", "loans", "revision", "hold-out AUC"
    rows = []
    for each in models:
        identity = each.portfolio, each.model, each.model_id, each.created_at
        trained_on = f"{each.lineage.rows:,}", each.lineage.design_set_revision
        rows.append([*identity, *trained_on, _figures(each.metrics.holdout)[0], _role(each)])
    say_table((*header, ""), rows)


def report_model(title: str, model: Model) -> None:
    lineage, policy, scale = model.lineage, model.policy, model.recipe.scale
    source = f", from revision {lineage.design_set_revision} of design set {lineage.design_set_id}"
    grades = (
        f"{name} from {low}"
        for name, low in zip(policy.grade_names, policy.grade_scores, strict=False)
    )
    if policy.grade_pds:
        pds = zip(policy.grade_names, policy.grade_pds, strict=False)
        grades = (f"{name} to a PD of {pd * 100:g}%" for name, pd in pds)
    verdicts = ", ".join(f"{each}s from {lowest}" for each, lowest in lowest_scores(policy))
    when = f"{lineage.trained_at:%Y-%m-%d %H:%M} UTC"
    made = f"Trained {when} with seed {lineage.seed} on"
    if lineage.imported_from:
        made = f"Imported {when} from {lineage.imported_from}, with a sample of"
    low, high = policy.baseline_band
    compared = "all loans" if policy.baseline == "all" else f"loans scoring {low} to {high}"
    say(
        f"{title}  model_id {model.model_id}",
        f"{made} {lineage.rows:,} loans, {lineage.bads:,} bad"
        f"{source * bool(lineage.design_set_id)}.",
        f"Scale: {scale.score:g} at odds of {scale.odds:g} to 1; {scale.pdo:g} points double the "
        "odds.",
        f"{verdicts.capitalize()}. Grades: {', '.join([*grades, policy.grade_names[-1]])}.",
        f"Reasons compare with {compared}.",
    )
    _report_strategy(model)
    measured = filter(None, (model.metrics.holdout, model.metrics.development))
    say_table((*_FIGURES, "of"), ([*_figures(m), f"{m.fit}, on {m.measured_on}"] for m in measured))
    bases = (m.acceptance_basis for m in (model.metrics.holdout, model.metrics.development) if m)
    say(
        *(
            f"Since a revision, a share accepted is of {each}."
            for each in dict.fromkeys(bases)
            if each
        )
    )
    say("", *model.predictor.summary())
    for each in model.encoder.characteristics:
        report_bins(each, model.predictor.points_of(each.name))
    if model.content.dropped:
        say("", "Not scored:", *(f"  {each.name}: {each.why}" for each in model.content.dropped))
    say(*(f"\nnote: {text}" for text in model.provenance.notes))


def _report_strategy(model: Model) -> None:
    """The guard, the economics, the rules and the terms."""
    policy, rules = model.policy, model.recipe.rules
    if policy.on_unknown != "score":
        say(f"The guard {policy.on_unknown}s what would be approved on values that are unknown.")
    elif policy.version > 1:
        say('The guard is off, since on_unknown is "score".')
    else:
        say("It lacks the guard. `obligor models revise` makes a version that has it.")
    if money := model.recipe.economics:
        margin = f", and a good one earns {money.margin * 100:g}%" if money.margin else ""
        say(f'A bad loan loses {money.loss_given_default * 100:g}% of "{money.amount}"{margin}.')
    say("")
    if rules:
        rows = ((n, r.action, r.if_missing, r.reason_code or n, r.when) for n, r in rules.items())
        say_table(("rule", "action", "if missing", "code", "when"), rows)
        say("")
    if policy.terms:
        by_grade = zip(policy.grade_names, *policy.terms.values(), strict=True)
        say_table(("grade", *policy.terms), by_grade)
        say("")


def report_bins(each: Characteristic, points: Sequence[float] | None) -> None:
    say(
        "",
        f"{each.name}: IV {each.iv:.3f} ({each.strength}), Gini {each.gini:.3f}, "
        f"{each.validation_gini:.3f} on validation",
    )
    header, rows = ["  loans", "bads", "bad rate", "WOE"], []
    for b in each.bins:
        bad_rate = f"{b.bads / (b.goods + b.bads):.1%}" if b.rows else None
        rows.append([f"  {b.rows:,}", f"{b.bad_rows:,}", bad_rate, f"{b.woe:+.4f}"])
    for title, values in (("points", points), ("fitted", each.override and each.override.fitted)):
        if values:
            header.append(title)
            for row, value in zip(rows, values, strict=True):
                row.append(f"{value:+z.10g}")
    labelled = zip(rows, each.shown_labels, strict=True)
    say_table([*header, "bin"], ([*row, label] for row, label in labelled))


def report_leaderboard(results: Results) -> None:
    models = results.without_incumbent()
    leader = models.leaderboard[0]
    fits = " and ".join(dict.fromkeys(each.fit for each in models.leaderboard))
    say(
        f"Figures are of {fits}, measured on {results.measured_on}; {leader.figures.bad_rate:.1%} "
        "are bad."
    )
    if results.incumbent:
        say(results.incumbent.text)
    tables = leaderboard(results), paired_tests(results), *against_incumbent(results)
    for table in filter(None, (*tables, decisions(models))):
        say("", f"{table.title}:")
        say_table(table.header, table.rows)
    evidence = leader.evidence
    if evidence and (figures := evidence.decisions) and (figures.rules or figures.whole.money):
        for table in filter(lambda each: each.rows, (outcomes(figures), stops(figures))):
            say("", f"{table.title}, for {leader.model}:")
            say_table(table.header, table.rows)
    warnings = [
        f"{each.model}: {warning}"
        for each in results.leaderboard
        if each.evidence
        for warning in each.evidence.fairness.warnings
    ]
    if warnings:
        say("", "Fairness:", *warnings)
