"""Notes that warn a user about the loans, the recipe or the fit."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from obligor.arrays import Ints
from obligor.families.registry import family_named
from obligor.features.age import age_users
from obligor.features.encoder import Encoder
from obligor.features.shapes import merged_for_shape
from obligor.files.names import loose_key
from obligor.metrics.frequencies import distinct_rows
from obligor.model.manifest import Content
from obligor.model.wording import unused_bin_reasons
from obligor.recipe.inference.leaks import find_leaks
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import category_key

WEAK_OPTIMISM_FACTOR = 0.5
MISSED_ACCEPTANCE = 0.05
MIN_COPIES = 10
FLATTERED = "the figures flatter"
"""Marks the notes which say that a model may have seen the loans that it is measured on.

Artifacts store notes as text, so these words must never change.
"""


def leakage_notes(notes: Iterable[str]) -> list[str]:
    """The notes which say that a model may have seen the loans that it is measured on."""
    return [note for note in notes if FLATTERED in note]


def about_loans(loans: Loans, test: Loans | None, recipe: Recipe) -> list[str]:
    """Notes on misspelt categories, copied loans, and test loans that are training loans too."""
    notes = []
    for name, rule in recipe.columns.items():
        if rule.type == "category" and not rule.groups:
            notes += _similar_categories_note(loans.inputs[name])
        joined = [rule.missing_joins] if rule.missing_joins and rule.type == "category" else []
        if listed := [*(v for group in rule.groups for v in group), *joined]:
            seen = set(map(category_key, loans.inputs[name].drop_nulls().unique()))
            if unseen := [v for v in listed if category_key(v) not in seen]:
                notes.append(
                    f'No loan has "{unseen[0]}", which the bins of "{name}" list. Is it misspelt?'
                )
    if test is None:
        if any(rule.fitted_bins for rule in recipe.column_rules.values()):
            notes.append(
                "The recipe's bins come from an earlier fit. If that saw the loans measured on "
                f"here, {FLATTERED} this model: measure on later loans, with --test."
            )
        notes += _duplicates_note(loans)
    else:
        if recipe.weight and np.isnan(test.stated_weight).all():
            notes.append(f'The test loans have no "{recipe.weight}", so they all weigh the same.')
        shared = [name for name in loans.inputs.columns if name in test.inputs.columns]
        ours, theirs = (each.hashes(shared, in_full=False) for each in (loans, test))
        distinct, counts = np.unique(ours, return_counts=True)
        # Where loans often equal each other by chance, new ones will too.
        overlap, by_chance = np.isin(theirs, distinct).mean(), counts[counts > 1].sum() / len(ours)
        if overlap > by_chance + 0.1:
            notes.append(
                f"{overlap:.0%} of the test loans are training loans too, so {FLATTERED} the model."
            )
    return notes


def about_leaks(loans: Loans, recipe: Recipe) -> list[str]:
    """Notes on inputs that give the outcome away, for uses that serve nobody and so do not stop."""
    return [
        f"{leak.finding} Unless that is known at application, {FLATTERED} the model. Training "
        "stops until the recipe lists it under ignore, or gives it keep = true."
        for leak in find_leaks(loans.inputs, loans.bad, recipe)
    ]


def _duplicates_note(loans: Loans) -> list[str]:
    """A note on duplicates: loans alike by chance often differ in outcome, but copies never do."""
    without_outcomes = replace(loans, bad=np.zeros_like(loans.bad))
    inputs = without_outcomes.hashes(loans.inputs.columns, in_full=False)
    group = distinct_rows(inputs[:, None])[1]
    rarer = loans.bad if loans.bad.mean() <= 0.5 else ~loans.bad
    alike, agreeing = (np.bincount(group, w)[group[rarer]] for w in (None, rarer))
    copies = int(np.sum((alike > 1) & (agreeing == alike)))
    if copies < max(MIN_COPIES, 0.1 * rarer.sum(), 0.8 * np.sum(alike > 1)):
        return []
    return [
        f"{copies:,} of the {rarer.sum():,} {'bad' if rarer is loans.bad else 'good'} loans look "
        "like copies of one another. A fit that has seen one is measured on another, so "
        f"{FLATTERED} it. Keep one row for each loan, or give a weight in place of copies."
    ]


def _similar_categories_note(column: pl.Series) -> list[str]:
    """A note on near-equal categories. They stay apart: "A." may be another grade than "A"."""
    seen: dict[str, str] = {}
    for level in column.drop_nulls().unique().sort():
        words = loose_key(level).strip(" .,;:'\"")
        if words and category_key(first := seen.setdefault(words, level)) != category_key(level):
            return [
                f'"{column.name}" has both "{first}" and "{level}", which count as two categories. '
                "If they are one, correct the file, or group them under bins."
            ]
    return []


def about_recipe(content: Content) -> list[str]:
    """Notes on what the recipe asks for and the model does not give."""
    recipe, family = content.recipe, family_named(content.family)
    notes = [
        f'"{each.name}" is marked keep, but is dropped: {each.why}.'
        for each in content.dropped
        if recipe.rule(each.name).keep
    ]
    notes += unused_bin_reasons(recipe, Encoder(content.characteristics).inputs.values())
    notes += filter(
        None, (merged_for_shape(c, recipe.rule(c.name)) for c in content.characteristics)
    )
    bound = ", ".join(f'"{c.name}"' for c in content.characteristics if recipe.direction(c.name))
    if bound and not family.holds_directions:
        notes.append(
            f"{content.family} cannot promise the direction that the recipe gives {bound}."
        )
    ratios = [c.name for c in content.characteristics if c.derivation]
    notes += [
        f'"{each.name}" also enters the ratio "{ratio}", so the PD need not keep its direction.'
        for each in content.characteristics
        for ratio in ratios
        if recipe.direction(each.name) and each.name in recipe.fields_of([ratio])
    ]
    age = recipe.age.column if recipe.age and recipe.age.favour_elderly else None
    if (
        age
        and not family.favours_elderly
        and age_users(recipe, Encoder(content.characteristics).inputs)
    ):
        notes.append(
            f"{content.family} cannot promise to favour the elderly, as age.favour_elderly asks. "
            f'Read the age check in its report, or list "{age}" under protected.'
        )
    return notes


def about_points(encoder: Encoder, points: Ints | None, recipe: Recipe) -> list[str]:
    """Notes on characteristics that rounding has left with no points at all."""
    if points is None:
        return []
    scoring = [j for j in range(len(encoder)) if points[encoder.slots_of(j)].any()]
    if len(scoring) == len(encoder):
        return []
    needed, notes = {name for j in scoring for name in encoder.subset([j]).fields}, []
    for j, name in enumerate(encoder.names):
        if j in scoring:
            continue
        unused = ", ".join(
            f'"{field}"'
            for field in encoder.subset([j]).fields
            if field not in needed and not recipe.columns[field].optional
        )
        notes.append(
            f'"{name}" has 0 points in every bin, so it changes no score.'
            + f" Callers must still send {unused}, unless the recipe leaves it out." * bool(unused)
        )
    return notes


def about_fit(family: str, factor: float | None, accepted: float, aim: float | None) -> list[str]:
    """Notes on heavy shrinking, and on a cut-off that misses the acceptance rate `aim`."""
    notes = []
    if factor is not None and factor < WEAK_OPTIMISM_FACTOR:
        notes.append(
            f"Little of what {family} found holds out of fold, so its log-odds are shrunk to "
            f"{factor:.0%} and its PDs stay near the bad rate. It needs more loans or better "
            "inputs."
        )
    if aim is not None and abs(accepted - aim) > MISSED_ACCEPTANCE:
        notes.append(
            f"The cut-off of {family} accepts {accepted:.0%}, not {aim:.0%}: "
            "too many loans share one score for any cut-off to come nearer."
        )
    return notes
