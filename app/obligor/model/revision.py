"""Revising a model's policy without retraining, and writing its fitted bins as a recipe."""

from collections.abc import Collection

from obligor.documents import Document
from obligor.errors import RecipeError
from obligor.features.characteristic import Characteristic
from obligor.model.identity import identify
from obligor.model.model import Model
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.recipe import Recipe
from obligor.strategy.policy import InheritedPolicy, set_policy


def revise(model: Model, wanted: Recipe, settings: Collection[str] = ()) -> Model:
    """A new model with the same fit, and the cut-off, grades and reason settings of `wanted`.

    `settings` are the recipe keys that the user set explicitly for this revision.
    """
    if unknown := sorted(wanted.rules.keys() - model.recipe.rules.keys()):
        raise RecipeError(f'The model has no column "{unknown[0]}". A new column needs training.')
    if "scale" in wanted.model_fields_set and wanted.scale != model.recipe.scale:
        raise RecipeError(
            "A model's score scale is fixed at training. Train it again to change it."
        )
    columns = model.recipe.rules
    for name, rule in wanted.rules.items():
        wording = {"reason_code": rule.reason_code, "reason_text": rule.reason_text}
        columns[name] = columns[name].model_copy(update={k: v for k, v in wording.items() if v})
    stated: dict[str, Document | None] = {"cutoff": wanted.cutoff, "grades": wanted.grades}
    if "reasons" in wanted.model_fields_set:
        stated["reasons"] = wanted.reasons
    reworded = model.recipe.with_rules(columns)
    recipe = reworded.model_copy(update={key: rule for key, rule in stated.items() if rule})
    inherited = InheritedPolicy(model.recipe, model.policy).after(settings)
    policy = set_policy(reworded.model_copy(update=stated), model.profile, inherited)
    content = model.content.model_copy(update={"recipe": recipe, "policy": policy})
    if content.model_dump() == model.content.model_dump():
        return model

    provenance = model.provenance
    notes = provenance.notes
    if policy.cutoff != model.policy.cutoff:
        notes += (
            f"The cut-off was revised to {policy.cutoff}; the acceptance figures among the metrics "
            "were measured before that.",
        )
    lineage = provenance.lineage.model_copy(update={"revised_from": model.model_id})
    provenance = provenance.model_copy(update={"lineage": lineage, "notes": notes})
    model_id = identify(content, model.predictor, model.profile)
    return Model(content, provenance, model.predictor, model.profile, model_id)


def needs_training(model: Model, wanted: Recipe) -> list[str]:
    """The recipe keys that `wanted` changes and that only retraining can apply."""

    def differing(ours: Document, theirs: Document, besides: set[str]) -> list[str]:
        keys = theirs.model_fields_set - besides
        return sorted(key for key in keys if getattr(ours, key) != getattr(theirs, key))

    tables = {"cutoff", "grades", "reasons", "binning", "columns", "ratios"}
    keys = differing(model.recipe, wanted, tables)
    keys += [f"binning.{key}" for key in differing(model.recipe.binning, wanted.binning, set())]
    for name, rule in wanted.rules.items():
        changed = differing(model.recipe.rules[name], rule, {"reason_code", "reason_text"})
        table = "ratios" if name in model.recipe.ratios else "columns"
        keys += [f"{table}.{name}.{key}" for key in changed]
    return keys


def fitted_recipe(model: Model) -> tuple[Recipe, dict[str, str]]:
    """The model's recipe with its bins written out as manual bins, and a remark for each column."""
    columns = model.recipe.rules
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
