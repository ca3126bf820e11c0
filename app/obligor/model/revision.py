"""Revising a model's policy without retraining, and writing its fitted bins as a recipe."""

from collections.abc import Collection

from obligor.documents import Document
from obligor.errors import RecipeError
from obligor.features.characteristic import Characteristic
from obligor.files.names import header_key
from obligor.metrics.performance import Performance, with_acceptance
from obligor.model.adjustable_values import adjustable_values
from obligor.model.guard_limits import guard_limits
from obligor.model.identity import identify
from obligor.model.manifest import Content, Metrics, Provenance
from obligor.model.model import Model
from obligor.model.reference import ScoredLoans
from obligor.model.rule_values import check_grades_in_rules, unseen_values_in_rules
from obligor.model.wording import unused_bin_reasons
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.decision_rule import GRADE
from obligor.recipe.formula_nodes import names_in
from obligor.recipe.recipe import Recipe
from obligor.recipe.recipe_file import parse_recipe
from obligor.strategy.policy import InheritedPolicy, set_policy

REVISED_TABLES = ("cutoff", "grades", "reasons", "rules", "economics")
REVISED_KEYS = (
    *("label", "reason_code", "reason_text"),
    *("missing_reason_code", "missing_reason_text", "bin_reasons"),
    "adjustable",
)
"""Those of a column's table that need no new fit."""


def revise(model: Model, wanted: Recipe, settings: Collection[str] = ()) -> Model:
    """A new model with the same fit, and the cut-off, grades, rules and wording of `wanted`.

    It has the guard, even if `model` is of a format without one. `settings` are the recipe keys
    that the user set explicitly for this revision.
    """
    known = {header_key(name): name for name in model.recipe.column_rules}
    if unknown := [name for name in wanted.column_rules if header_key(name) not in known]:
        raise RecipeError(f'The model has no column "{unknown[0]}". A new column needs training.')
    if "scale" in wanted.model_fields_set and wanted.scale != model.recipe.scale:
        raise RecipeError(
            "A model's score scale is fixed at training. Train it again to change it."
        )
    columns = model.recipe.column_rules
    for name, rule in wanted.column_rules.items():
        own, keys = known[header_key(name)], rule.model_fields_set.intersection(REVISED_KEYS)
        columns[own] = columns[own].model_copy(update={key: getattr(rule, key) for key in keys})
    stated: dict[str, Document | None] = {"cutoff": wanted.cutoff, "grades": wanted.grades}
    if "reasons" in wanted.model_fields_set:
        stated["reasons"] = wanted.reasons
    if stated["cutoff"] is None and model.recipe.cutoff and model.recipe.cutoff.maximise:
        stated["cutoff"] = model.recipe.cutoff
    deciding = wanted.model_dump(include={"rules", "economics"} & wanted.model_fields_set)
    whole = model.recipe.with_rules(columns).model_dump() | deciding
    cutoff = stated["cutoff"] and stated["cutoff"].model_dump()
    reworded = parse_recipe(whole | ({"cutoff": cutoff} if cutoff else {}), "The revised recipe")
    recipe = reworded.model_copy(update={key: rule for key, rule in stated.items() if rule})
    inherited = InheritedPolicy(model.recipe, model.policy).after(settings)
    policy = set_policy(reworded.model_copy(update=stated), model.profile, inherited)
    check_grades_in_rules(recipe, policy)
    reference = model.provenance.reference
    guard = model.content.guard or guard_limits(reference, model.encoder, recipe, None)
    adjustable = adjustable_values(reference, recipe)
    content = model.content.model_copy(
        update={"recipe": recipe, "policy": policy, "guard": guard, "adjustable": adjustable}
    )
    if content.model_dump() == model.content.model_dump():
        return model

    inputs = model.encoder.inputs.values()
    outdated = unused_bin_reasons(model.recipe, inputs)
    outdated += unseen_values_in_rules(model.recipe, reference)
    notes = [note for note in model.provenance.notes if note not in outdated]
    notes += unused_bin_reasons(recipe, inputs) + unseen_values_in_rules(recipe, reference)
    lineage = model.lineage.model_copy(update={"revised_from": model.model_id})
    changes = {"lineage": lineage, "notes": tuple(notes)}
    provenance = _restated(model, content).model_copy(update=changes)
    model_id = identify(content, model.predictor, model.profile)
    return Model(content, provenance, model.predictor, model.profile, model_id)


def _restated(model: Model, content: Content) -> Provenance:
    """The model's provenance, with the acceptance figures of its revised `content`."""
    provenance, policy = model.provenance, content.policy
    if _deciding(content) == _deciding(model.content):
        return provenance
    held_out, outcomes = provenance.held_out, provenance.reference.outcomes
    if _opposing(content) != _opposing(model.content):
        held_out = held_out and held_out.model_copy(update={"unopposed": None})
        outcomes = outcomes.model_copy(update={"unopposed": None})

    def restated(figures: Performance, loans: ScoredLoans, basis: str | None) -> Performance:
        if content.recipe.rules and loans.unopposed is None:
            basis = f"{loans.description}, by the score alone, without the rules"
        return with_acceptance(figures, loans.confusion(policy), basis)

    holdout, development = model.metrics.holdout, model.metrics.development
    if holdout:
        holdout = restated(
            holdout, held_out or outcomes, None if held_out else outcomes.description
        )
    changes = {
        "metrics": Metrics(
            holdout=holdout, development=restated(development, outcomes, outcomes.description)
        ),
        "held_out": held_out,
        "reference": provenance.reference.model_copy(update={"outcomes": outcomes}),
        "evidence": (provenance.evidence or {}) | {"outdated": True, "remeasured": None},
    }
    return provenance.model_copy(update=changes)


def _deciding(content: Content) -> object:
    """All that the figures about a model's decisions depend on, beside its fit."""
    return content.policy, content.recipe.rules, content.recipe.economics


def _opposing(content: Content) -> object:
    """All that settles which loans the rules and the guard stop, beside the cut-off."""
    rules, policy = content.recipe.rules.values(), content.policy
    is_graded = any(GRADE in names_in(rule.condition) for rule in rules)
    grades = (policy.grade_names, policy.grade_scores, policy.grade_pds) if is_graded else None
    conditions = {(rule.when, rule.if_missing == "pass") for rule in rules}
    return conditions, grades, policy.on_unknown == "score"


def needs_training(model: Model, wanted: Recipe) -> list[str]:
    """The recipe keys that `wanted` changes and that only retraining can apply."""

    def differing(ours: Document, theirs: Document, besides: set[str]) -> list[str]:
        keys = {key for key in theirs.model_fields_set - besides if getattr(theirs, key) != {}}
        return sorted(key for key in keys if getattr(ours, key) != getattr(theirs, key))

    tables = {*REVISED_TABLES, "binning", "columns", "ratios"}
    keys = differing(model.recipe, wanted, tables)
    keys += [f"binning.{key}" for key in differing(model.recipe.binning, wanted.binning, set())]
    for name, rule in wanted.column_rules.items():
        ours = next(
            r for n, r in model.recipe.column_rules.items() if header_key(n) == header_key(name)
        )
        changed = differing(ours, rule, {*REVISED_KEYS, "points"})
        table = "ratios" if name in model.recipe.ratios else "columns"
        keys += [f"{table}.{name}.{key}" for key in changed]
    return keys


def fitted_recipe(model: Model) -> tuple[Recipe, dict[str, str]]:
    """The model's recipe with its bins written out as manual bins, and a remark for each column."""
    columns = model.recipe.column_rules
    remarks = {each.name: f"Not scored: {each.why}." for each in model.content.dropped}
    for each in model.encoder.inputs.values():
        columns[each.name] = _with_bins(columns[each.name], each)
        rates = (f"{b.bads / (b.goods + b.bads):.1%} of {b.rows:,}" for b in each.bins if b.rows)
        remarks[each.name] = f"IV {each.iv:.3f}. Bad rate by bin: {'; '.join(rates)}."
    return model.recipe.with_rules(columns), remarks


def _with_bins(rule: ColumnRule, characteristic: Characteristic) -> ColumnRule:
    groups = tuple(b.levels for b in characteristic.bins if b.kind == "ordinary" and b.levels)
    bins = characteristic.edges if characteristic.type == "number" else groups
    is_fitted = rule.bins is None or rule.fitted_bins
    manual = {"bins": bins, "binning": None, "monotone": None}
    return rule.model_copy(update={**manual, "fitted_bins": is_fitted, "keep": True})
