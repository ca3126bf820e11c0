"""How a model treats the groups of each protected column. docs/fairness.md gives the methods."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from obligor.arrays import Bools, Floats
from obligor.documents import Document
from obligor.features.age import age_users
from obligor.files.read import from_frame
from obligor.metrics.ranking import auc
from obligor.metrics.uncertainty import REACH, surprise_weight, two_sided, weights_either_way
from obligor.model.model import Model
from obligor.recipe.inference.names import may_tell_age, words_of
from obligor.recipe.loan_table import read_loans
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import category_key
from obligor.training.holdout import check_classes
from obligor.training.pipeline import usable_loans
from obligor.training.preparation import population_weight
from obligor.validation.age import AgeCheck, check_age, with_age
from obligor.validation.groups import Grouping, group_by
from obligor.validation.proxies import Proxy, find_proxies
from obligor.validation.scored import FIRED, ScoredRows

FOUR_FIFTHS = 0.8
CALIBRATION_LEVEL = 0.01


class Group(Document):
    """One group's figures. `rows` and `bads` are counts, and every other figure is weighted."""

    label: str
    rows: int
    bads: int
    share: float
    small: bool
    """Too few loans to conclude anything, so it raises no warning."""
    approval_rate: float
    good_approval_rate: float | None
    impact_ratio: float | None
    """Its approval rate over that of the reference group. The interval is at 95%."""
    impact_interval: tuple[float, float] | None
    adverse: bool
    auc: float | None
    mean_pd: float
    bad_rate: float
    calibration_p_value: float
    """Two-sided, for a bad rate equal to the mean PD."""
    miscalibrated: bool


class GroupComparison(Document):
    column: str
    reference: str | None
    """The most approved group that is neither small nor made of missing or rare values."""
    groups: tuple[Group, ...]
    proxies: tuple[Proxy, ...]
    together: Proxy | None


class Fairness(Document):
    columns: tuple[GroupComparison, ...]
    age: AgeCheck | None
    warnings: tuple[str, ...]


def fairness(model: Model, frame: object, *, seed: int = 0) -> Fairness:
    """Compare protected groups on a polars or pandas frame of loans with their outcomes."""
    loans = usable_loans(read_loans(from_frame(frame), model.recipe)[0], model.recipe)[0]
    if model.recipe.population_bad_rate:
        check_classes(loans, 1, "To weigh to population_bad_rate there are", "Add loans.")
    scored = ScoredRows.by(model, loans, np.arange(len(loans)))
    weight = population_weight(loans, model.recipe)
    return assess_fairness(model, loans, scored, weight, seed)


def assess_fairness(
    model: Model, loans: Loans, scored: ScoredRows, weight: Floats, seed: int
) -> Fairness:
    """As `fairness`, for PDs and decisions that other fits than `model` may have given."""
    recipe, rows = model.recipe, model.encoder.encode_frame(loans.inputs)
    counted = weight > 0
    inputs, slots, bad = loans.inputs.filter(counted), rows.slots[counted], loans.bad[counted]
    weight, pd, approved = weight[counted], scored.pd[counted], scored.approved[counted]

    protected = set(map(category_key, recipe.protected))
    names = [name for name in recipe.columns if category_key(name) in protected]
    if recipe.age and recipe.age.column in recipe.column_rules.keys() - set(names):
        names.append(recipe.age.column)
    inputs = with_age(inputs, recipe)
    columns, warnings = [], []
    for name in names:
        if name not in inputs.columns or not inputs[name].count():
            warnings.append(f'These loans have no "{name}", so its groups were not compared.')
            continue
        grouping = group_by(inputs[name], weight, recipe)
        reference, groups = compare_groups(grouping, pd, approved, bad, weight)
        proxies, together = find_proxies(model.encoder, slots, name, grouping, weight, seed)
        comparison = GroupComparison(
            column=name, reference=reference, groups=groups, proxies=proxies, together=together
        )
        columns.append(comparison)
        warnings += _warnings(comparison)

    age = check_age(model, inputs, weight, seed=seed) if recipe.age else None
    if age and not age.passed:
        warnings.append(age.text)
    warnings += _rules_against_the_elderly(recipe, inputs, scored.stops[counted], weight)
    scored_names = model.encoder.inputs
    checked = age_users(recipe, scored_names) if age else []
    unchecked = [name for name in scored_names if name not in checked]
    unchecked += recipe.fields_of(unchecked)
    if likely := next((name for name in unchecked if may_tell_age(words_of(name))), None):
        warnings.append(
            f'"{likely}" is scored, and may tell the applicant\'s age. How the elderly fare '
            "is checked only for the column of years that the recipe names under age.column."
        )
    return Fairness(columns=tuple(columns), age=age, warnings=tuple(warnings))


def _rules_against_the_elderly(
    recipe: Recipe, inputs: pl.DataFrame, stops: NDArray[np.int8], weight: Floats
) -> Iterator[str]:
    """The age check is of the score. This warns of a rule on age that stops the elderly more."""
    if recipe.age is None or (name := recipe.age.column) not in inputs:
        return
    age = inputs[name].cast(float).to_numpy()
    age = np.where(np.isin(age, recipe.rule(name).special_numbers), np.nan, age)
    elderly, younger = age >= recipe.age.elderly_from, age < recipe.age.elderly_from
    for (label, rule), own in zip(recipe.rules.items(), stops.T, strict=False):
        if age_users(recipe, rule.operands) and elderly.any() and younger.any():
            theirs, others = (_mean(own == FIRED, weight, rows) for rows in (elderly, younger))
            if theirs > others:
                yield (
                    f'The rule "{label}" reads "{name}", and stops {theirs:.1%} of applicants from '
                    f"{recipe.age.elderly_from:g} up, against {others:.1%} of younger ones."
                )


def compare_groups(
    grouping: Grouping, pd: Floats, approved: Bools, bad: Bools, weight: Floats
) -> tuple[str | None, tuple[Group, ...]]:
    """The label of the reference group, and each group's figures."""

    def total(values: Floats) -> Floats:
        return np.bincount(grouping.index, values).astype(np.float64)

    mass = total(weight)
    rate, size = total(weight * approved) / mass, mass**2 / total(weight**2)
    comparable = np.where(grouping.small | grouping.unknown, 0.0, rate)
    best = int(comparable.argmax()) if comparable.any() else None
    variance = weight * surprise_weight(pd, *weights_either_way(bad, weight)) * pd * (1 - pd)
    surprise = total(weight * (bad - pd)) / np.sqrt(total(variance) + 1e-300)

    groups = []
    for i, label in enumerate(grouping.labels):
        own, small = grouping.index == i, bool(grouping.small[i])
        goods, bads = own & ~bad, own & bad
        ratio = None if best is None else rate[i] / rate[best]
        interval = None
        if best is not None and best != i:
            interval = ratio_interval(rate[i], size[i], rate[best], size[best])
        p_value = two_sided(surprise[i], 1.0)
        groups.append(
            Group(
                label=label,
                rows=int(own.sum()),
                bads=int(bads.sum()),
                share=mass[i] / mass.sum(),
                small=small,
                approval_rate=rate[i],
                good_approval_rate=_mean(approved, weight, goods) if goods.any() else None,
                impact_ratio=ratio,
                impact_interval=interval,
                adverse=bool(ratio is not None and ratio < FOUR_FIFTHS - 1e-12 and not small),
                auc=auc(pd[own], bad[own], weight[own]) if goods.any() and bads.any() else None,
                mean_pd=_mean(pd, weight, own),
                bad_rate=_mean(bad, weight, own),
                calibration_p_value=p_value,
                miscalibrated=p_value < CALIBRATION_LEVEL and not small,
            )
        )
    return None if best is None else grouping.labels[best], tuple(groups)


def _mean(values: Floats | Bools, weight: Floats, rows: Bools) -> float:
    return float(np.average(values[rows], weights=weight[rows]))


def ratio_interval(
    rate: float, size: float, reference_rate: float, reference_size: float
) -> tuple[float, float]:
    """The 95% interval of a ratio of shares, on the log scale, adding half a loan to each count."""
    first = rate * size + 0.5, size + 0.5
    second = reference_rate * reference_size + 0.5, reference_size + 0.5
    centre = first[0] / first[1] * second[1] / second[0]
    variance = sum(1 / approved - 1 / loans for approved, loans in (first, second))
    reach = math.exp(REACH * math.sqrt(max(variance, 0.0)))
    return centre / reach if rate else 0.0, centre * reach


def adverse_impact(comparison: GroupComparison, group: Group) -> str:
    """The warning about a group that fails the four-fifths rule."""
    assert group.impact_interval
    high = group.impact_interval[1]
    doubt = f", though its 95% interval reaches {high:.2f}" * (high >= FOUR_FIFTHS)
    return (
        f'The group "{group.label}" of "{comparison.column}" is approved {group.impact_ratio:.3f} '
        f'times as often as "{comparison.reference}", which is under four fifths{doubt}.'
    )


def _warnings(comparison: GroupComparison) -> list[str]:
    column = comparison.column
    warnings = [adverse_impact(comparison, each) for each in comparison.groups if each.adverse]
    for group in comparison.groups:
        who = f'The group "{group.label}" of "{column}"'
        if group.miscalibrated:
            warnings.append(
                f"{who} has a mean PD of {group.mean_pd:.1%}, but a bad rate of "
                f"{group.bad_rate:.1%}."
            )
    flagged = [each for each in comparison.proxies if each.flagged]
    if not flagged and comparison.together and comparison.together.flagged:
        flagged = [comparison.together]
    for proxy in flagged:
        what = f'"{proxy.characteristic}"' if proxy.characteristic else "The set of all inputs"
        warnings.append(
            f'{what} may act as a proxy for "{column}": it tells the group "{proxy.group}" from '
            f"the rest with an AUC of {proxy.auc:.2f}."
        )
    return warnings
