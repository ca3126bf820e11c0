"""The steps that every family's fit on one set of loans shares: weights, bins and selection."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from obligor.arrays import Bools, Floats, Ints
from obligor.errors import DataError, RecipeError
from obligor.families.sample import Identities, Sample
from obligor.features.age import age_users
from obligor.features.balance import balance, class_factors
from obligor.features.binning import BinnedColumn, Outcomes, bin_column
from obligor.features.characteristic import Characteristic, Dropped
from obligor.features.encoder import Encoder, Rows
from obligor.features.floors import Floors
from obligor.features.joining import rows_after_joining
from obligor.features.selection import is_constant, leak_warnings, select, unusable
from obligor.features.tree import fit_tree
from obligor.progress import Progress, part_of, silent
from obligor.recipe.calculator import Calculator
from obligor.recipe.loans import FROM_FILE, Loans
from obligor.recipe.recipe import Recipe

NO_COARSE_BINS = (
    "No column has bins that are large enough for a scorecard and differ in bad rate, so smaller "
    "bins are used, and their points may be chance. It needs more loans or better inputs."
)


@dataclass(frozen=True)
class FittedBins:
    """The characteristics that were fitted to some loans, and which were selected or dropped."""

    usable: tuple[Characteristic, ...]
    """Highest information value first."""
    selected: tuple[Characteristic, ...]
    unusable: tuple[Dropped, ...] = ()
    unselected: tuple[Dropped, ...] = ()
    may_join: bool = False
    notes: tuple[str, ...] = ()

    def chosen(
        self, *, selected: bool, most: int | None
    ) -> tuple[tuple[Characteristic, ...], tuple[Dropped, ...]]:
        """The characteristics that a family reads, and the usable ones that it does not.

        If it takes all, but no more than `most`, the selected are topped up by information value.
        Those add little one by one, but together they average out noise.
        """
        if selected:
            return self.selected, self.unselected
        if most is None or len(self.usable) <= most:
            return self.usable, ()
        names = {each.name for each in self.selected}
        others = [each.name for each in self.usable if each.name not in names]
        names.update(others[: max(most - len(names), 0)])
        why = f"this family takes {most} characteristics, and others tell more or are marked keep"
        left_out = tuple(Dropped(name=name, why=why) for name in others if name not in names)
        return tuple(each for each in self.usable if each.name in names), left_out


@dataclass(frozen=True)
class PreparedLoans:
    """Loans with their fitted bins. Only the characteristics that a fit asks for are encoded."""

    loans: Loans
    recipe: Recipe
    seed: int
    bins: FittedBins

    @cached_property
    def population_weight(self) -> Floats:
        return population_weight(self.loans, self.recipe)

    def sample(
        self, *, selected: bool, most: int | None = None
    ) -> tuple[Sample, tuple[Dropped, ...]]:
        """The sample of `FittedBins.chosen`, and the characteristics that it leaves out."""
        chosen, left_out = self.bins.chosen(selected=selected, most=most)
        unscored = (Dropped(name=n, why=why) for n, why in sorted(self.recipe.unscored.items()))
        return self._cached_sample(chosen), (*self.bins.unusable, *left_out, *unscored)

    def rows_for(self, encoder: Encoder) -> Rows:
        """The encoded loans, cut down to the characteristics of `encoder`."""
        wanted = {*encoder.names}
        known = (own for names, own in self._samples.copy().items() if wanted.issubset(names))
        sample = next(known, None) or self._cached_sample(
            [c for c in self.bins.usable if c.name in wanted]
        )
        sample = sample.restricted_to([sample.encoder.names.index(n) for n in encoder.names])
        return rows_after_joining(sample.rows, sample.encoder, encoder)

    @cached_property
    def _samples(self) -> dict[tuple[str, ...], Sample]:
        return {}

    def _cached_sample(self, characteristics: Sequence[Characteristic]) -> Sample:
        if (names := tuple(each.name for each in characteristics)) not in self._samples:
            self._samples[names] = self._sample_of(characteristics)
        return self._samples[names]

    def _sample_of(self, characteristics: Sequence[Characteristic]) -> Sample:
        loans, recipe, encoder = self.loans, self.recipe, Encoder(characteristics)
        rng = np.random.default_rng([self.seed, 1])
        return Sample(
            encoder=encoder,
            rows=encoder.encode_frame(loans.inputs),
            bad=loans.bad,
            weight=balance(loans.bad, loans.counts, recipe.balance, rng),
            own_weight=loans.weight,
            bad_rate=float(np.average(loans.bad, weights=self.population_weight)),
            recipe=recipe,
            seed=self.seed,
            identities=None if loans.ids is None else Identities.of(loans, recipe),
            may_join_bins=self.bins.may_join,
        )


def population_weight(loans: Loans, recipe: Recipe) -> Floats:
    """Weights under which the loans stand for the applicants who will be scored."""
    return loans.counts * population_factors(loans, recipe)


def population_factors(loans: Loans, recipe: Recipe) -> Floats:
    """For each row, what undoes the sampling of its class.

    `population_bad_rate` is that of the real loans of which a file is a sample. Loans that the
    service has decided on were not sampled, and stand for themselves.
    """
    if (rate := recipe.population_bad_rate) is None:
        return np.ones(len(loans))
    is_filed = loans.screened.decided_by == FROM_FILE
    sampled = is_filed & ~loans.is_inferred
    bad, weight = loans.bad[sampled], loans.counts[sampled]
    if not 0 < bad.sum() < len(bad):
        return np.ones(len(loans))
    return np.where(is_filed, class_factors(loans.bad, weight[bad].sum() / weight.sum(), rate), 1)


def prepare_loans(
    loans: Loans, recipe: Recipe, seed: int, *, coarse: bool = False, progress: Progress = silent
) -> PreparedLoans:
    return PreparedLoans(loans, recipe, seed, fit_bins(loans, recipe, progress, coarse=coarse))


def fit_bins(
    loans: Loans, recipe: Recipe, progress: Progress, *, coarse: bool, without: Bools | None = None
) -> FittedBins:
    """Bin each candidate column, `without` some of the loans, and select among them."""
    _check_age(recipe, loans.inputs)
    _check_manual_settings(recipe, coarse=coarse)
    rows = slice(None) if without is None else np.flatnonzero(~without)
    # Wide inputs are cut down a column at a time, as each is binned.
    own = loans if without is None else replace(loans, inputs=loans.inputs[:, :1]).take(~without)
    outcomes = Outcomes(own.bad, own.counts)
    fine = Floors.fine(recipe.binning)
    floors = Floors.coarse(recipe.binning, len(own), int(own.bad.sum())) if coarse else fine
    inputs, columns = _binned(
        loans.inputs, rows, outcomes, recipe, floors, part_of(progress, 0, 0.9)
    )
    binned = [each.characteristic for each in columns.values()]
    if floors != fine and all(map(is_constant, binned)):
        finer = fit_bins(loans, recipe, part_of(progress, 0.9, 1), coarse=False, without=without)
        return replace(finer, notes=(*finer.notes, NO_COARSE_BINS))
    if recipe.tree:
        inputs = inputs[rows]
    if tree := fit_tree(
        [c for c in binned if not is_constant(c)], inputs, outcomes, recipe, floors
    ):
        binned.append(tree)
        leaves = Encoder([tree]).encode_input_frame(inputs).slots[:, 0]
        columns[tree.name] = BinnedColumn(tree, leaves)
    binned.sort(key=lambda each: (-round(each.iv, 12), each.name.casefold()))

    faults = {each.name: unusable(each, recipe) for each in binned}
    usable = [each for each in binned if not faults[each.name]]
    usable = usable or [each for each in binned if not is_constant(each)][:1]
    if not usable:
        raise DataError(
            f"No column can be split into bins of {floors.min_rows} loans with different "
            "bad rates, so there is nothing to model. Add loans or columns, or lower "
            "binning.min_rows in the recipe."
        )
    rejected = [
        Dropped(name=n, why=why) for n, why in faults.items() if why and n != usable[0].name
    ]

    progress(0.9, f"selecting among {len(usable):,} characteristics")
    selected, unselected = select([columns[each.name] for each in usable], outcomes, recipe)
    return FittedBins(
        usable=tuple(usable),
        selected=tuple(usable[position] for position in selected),
        unusable=tuple(rejected),
        unselected=tuple(unselected),
        may_join=coarse and floors.min_woe_gap > 0,
        notes=tuple(warning for each in usable for warning in leak_warnings(each, recipe)),
    )


def _check_manual_settings(recipe: Recipe, *, coarse: bool) -> None:
    for name, rule in recipe.columns.items():
        if not coarse and rule.type == "number" and rule.joined_number in rule.special_numbers:
            raise RecipeError(
                f'Only a scorecard can score the missing values of "{name}" as a special value. '
                f"For other families, list {rule.missing_joins} under missing, not under special."
            )
    if names := [name for name, rule in recipe.column_rules.items() if rule.points]:
        raise RecipeError(
            f'The recipe gives points for "{names[0]}", but training fits the bins and points '
            "anew. Train without them, then set them: obligor models revise REF --recipe FILE"
        )


def _check_age(recipe: Recipe, inputs: pl.DataFrame) -> None:
    """Check the recipe's `[age]` table against the types of the columns."""
    if recipe.age is None:
        return
    name = recipe.age.column
    if name not in recipe.column_rules or recipe.rule(name).type != "number":
        raise RecipeError(
            f'age.column names "{name}", which is not a column of numbers or a ratio.'
        )
    if recipe.age.favour_elderly and recipe.direction(name) == 1:
        raise RecipeError(
            f'age.favour_elderly contradicts monotone = "increasing" for "{name}". Remove one.'
        )
    if name not in recipe.ratios:
        return
    ages = Calculator(recipe.derivation([name])).added_to(inputs)[name].drop_nulls().to_numpy()
    if len(ages) and not 0 <= (median := np.median(ages)) <= 2 * recipe.age.elderly_from:
        raise RecipeError(
            f'age.column names "{name}", whose median of {median:g} is no age in years. Correct '
            "its formula, or give age.elderly_from in the same unit."
        )
    others = [each for each in age_users(recipe, recipe.candidates) if each != name]
    if recipe.age.favour_elderly and others:
        raise RecipeError(
            f'"{name}" must favour the elderly, but "{others[0]}" tells the age too. Give it '
            "scored = false."
        )


def _binned(
    inputs: pl.DataFrame,
    rows: Ints | slice,
    outcomes: Outcomes,
    recipe: Recipe,
    floors: Floors,
    progress: Progress,
) -> tuple[pl.DataFrame, dict[str, BinnedColumn]]:
    """`inputs` with the ratios added, and the bins that each candidate's `rows` give."""
    candidates = recipe.candidates
    ratios = {name: recipe.derivation([name]) for name in candidates if name in recipe.ratios}
    if ratios:
        inputs = Calculator(recipe.derivation(ratios)).added_to(inputs)
    as_columns, columns = recipe.model_copy(update={"columns": recipe.column_rules}), {}
    for done, name in enumerate(candidates):
        progress(done / len(candidates), f"binning column {done + 1:,} of {len(candidates):,}")
        columns[name] = own = bin_column(inputs[name][rows], outcomes, as_columns, floors)
        if name in ratios:
            derived = own.characteristic.model_copy(update={"derivation": ratios[name]})
            columns[name] = replace(own, characteristic=derived)
    return inputs, columns
