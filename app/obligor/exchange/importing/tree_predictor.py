"""A tree model as a predictor: its splits on our columns, and its output as a PD."""

from dataclasses import replace

import numpy as np

from obligor.arrays import Floats
from obligor.errors import ArtifactError, DataError
from obligor.exchange.importing.bins import characteristic, with_ratios
from obligor.exchange.importing.direction import direction
from obligor.exchange.importing.expectation import COARSEST_PD, Expectation
from obligor.exchange.importing.foreign import Ensemble, ImportOptions, Split, Tree, reachable
from obligor.exchange.importing.sample import MatchedSample
from obligor.exchange.importing.tree_inputs import TreeInput, levels_by_column
from obligor.families.imported.trees import NUMBER, NUMBER_BUT_ZERO, Columns, Details, ImportedTrees
from obligor.families.trees.forest import Forest
from obligor.features.binning import Outcomes
from obligor.features.characteristic import Characteristic
from obligor.features.encoder import Encoder
from obligor.metrics.probability import sigmoid
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import category_key

_ORDER = "If the file does not name its categories, give their order with --categories."


def tree_predictor(
    model: Ensemble, sample: MatchedSample, loans: Loans, outcomes: Outcomes, options: ImportOptions
) -> tuple[ImportedTrees, list[str]]:
    recipe, inputs = sample.recipe, sample.inputs
    columns = levels_by_column(inputs)
    frame, binned = with_ratios(loans.inputs, recipe, list(columns)), []
    for name, levels in columns.items():
        _check_words(name, recipe)
        groups = None if levels is None else [[level] for level in levels]
        binned.append(characteristic(frame[name], groups, outcomes, recipe))
    encoder, notes = Encoder(binned), []
    choices = [_predictor(model, count, inputs, encoder) for count in _tree_counts(model, options)]

    predictor = choices[0]
    if options.expect:
        expected = Expectation(sample.table, options.expect, recipe, encoder)
        outputs = [(each, it) for each in choices for it in _outputs(each.risk(expected.rows))]
        predictor = min(outputs, key=lambda each: expected.misses(each[1], COARSEST_PD))[0]
        hint = f"{model.hint} {_ORDER * any(columns.values())}"
        notes.append(expected.check([(it, COARSEST_PD) for _, it in outputs], hint))
    if (used := len(predictor.forest.roots)) < len(model.trees):
        notes.append(
            f"It has the {used:,} trees up to its best iteration, of {len(model.trees):,}."
        )

    margins = predictor.risk(encoder.encode_input_frame(frame))
    way = direction(margins, loans.bad, outcomes.weight, usual="riskier", stated=options.higher)
    if way == "safer":
        notes.append("The model gives the chance of a good loan, so the PD is 1 less its output.")
        details = predictor.details.model_copy(update={"base": -predictor.details.base})
        forest = replace(predictor.forest, value=-predictor.forest.value)
        predictor = ImportedTrees(encoder, details, forest, predictor.columns)
    return predictor, notes


def _outputs(margins: Floats) -> list[Floats]:
    """What the owner may have written down."""
    return [sigmoid(margins), sigmoid(-margins), margins]


def _tree_counts(model: Ensemble, options: ImportOptions) -> list[int]:
    """How many trees the owner scores with. If there are two answers, `--expect` settles it."""
    best, every = model.best_trees, len(model.trees)
    if best is None or options.trees == "all":
        return [every]
    if options.expect and not options.trees:
        return [best, every]
    if options.trees == "best" or model.stops_at_best:
        return [best]
    raise DataError(
        f"Early stopping found {best:,} trees best, and the file holds {every:,}. XGBClassifier "
        "scores with the former, and Booster.predict with all. Say which the model in use does, "
        "with --trees best or --trees all, or give its PDs with --expect."
    )


def _check_words(name: str, recipe: Recipe) -> None:
    words = recipe.rule(name).special_words.values()
    if word := next((word for word in words if word not in ("inf", "-inf")), None):
        raise DataError(
            f'"{name}" has the word "{word}", and the model takes only numbers there. Write '
            "it as the model was given it or, if that was as a missing value, list it under "
            "missing in the recipe."
        )


class _ColumnMaker:
    """Gives each split its column. Splits that send the same bins right share one."""

    def __init__(self, inputs: dict[int, TreeInput], encoder: Encoder) -> None:
        self._position = {f: encoder.names.index(each.name) for f, each in inputs.items()}
        self._codes = {
            feature: _codes_by_bin(each, encoder.characteristics[self._position[feature]])
            for feature, each in inputs.items()
            if each.codes is not None
        }
        self._names = encoder.names
        self._columns: dict[tuple[int, int | bytes], int] = {
            (j, NUMBER): j for j in range(len(encoder))
        }
        self.gains = np.zeros(len(encoder))

    def place(self, split: Split) -> tuple[int, float]:
        """The column and the threshold."""
        j, threshold = self._position[split.feature], split.threshold
        self.gains[j] += max(split.gain, 0)
        kind: int | bytes = NUMBER_BUT_ZERO if split.zero_is_missing else NUMBER
        if (codes := self._codes.get(split.feature)) is not None:
            missing = np.isnan(codes) | ((codes == 0) & split.zero_is_missing)
            left = codes <= threshold
            if split.codes is not None:
                left = np.isin(np.trunc(codes), list(split.codes))
            right = ~np.where(missing, split.missing_left, left)
            if (right != right[0]).any():
                raise ArtifactError(
                    f'The model tells apart categories of "{self._names[j]}" that differ only in '
                    "letter case or spacing. Obligor ignores those, so it cannot be imported."
                )
            kind, threshold = right[0].tobytes(), 0.5
        elif split.codes is not None:
            raise ArtifactError(f'The model reads "{self._names[j]}" as a number and a category.')
        return self._columns.setdefault((j, kind), len(self._columns)), threshold

    def columns(self) -> Columns:
        starts, table = [], bytearray()
        for _, kind in self._columns:
            starts.append(len(table) if isinstance(kind, bytes) else kind)
            table += kind if isinstance(kind, bytes) else b""
        owner = np.array([j for j, _ in self._columns], np.int64)
        return Columns(owner, np.array(starts, np.int64), np.frombuffer(table, np.uint8))


def _codes_by_bin(each: TreeInput, binned: Characteristic) -> Floats:
    """[spellings, bins]: the codes that each bin stands for, NaN being a missing value."""
    by_key: dict[str, list[float]] = {}
    for level, code in each.codes or ():
        by_key.setdefault(category_key(level), []).append(code)
    other = [each.other]
    keys = (category_key(own.levels[0]) if own.levels else "" for own in binned.bins[:-2])
    codes = [*(by_key.get(key, other) for key in keys), [each.missing], other]
    return np.array([[own[i % len(own)] for own in codes] for i in range(max(map(len, codes)))])


def _forest(tree: Tree, maker: _ColumnMaker, features: int) -> Forest:
    order = reachable(tree, features)
    new, rows = {old: number for number, old in enumerate(order)}, []
    for node in (tree[number] for number in order):
        if isinstance(node, Split):
            column, threshold = maker.place(node)
            rows.append(
                (column, new[node.left], new[node.right], node.missing_left, threshold, 0.0)
            )
        else:
            rows.append((-1, -1, -1, False, 0.0, node))
    return Forest.tree(*map(np.array, zip(*rows, strict=True)))


def _predictor(
    model: Ensemble, count: int, inputs: dict[int, TreeInput], encoder: Encoder
) -> ImportedTrees:
    maker = _ColumnMaker(inputs, encoder)
    forest = Forest.joined([_forest(t, maker, len(model.features)) for t in model.trees[:count]])
    shares = (maker.gains / (maker.gains.sum() or 1)).round(6).tolist()
    details = Details(
        base=model.base,
        single_precision=model.single_precision,
        importances=dict(zip(encoder.names, shares, strict=True)),
    )
    return ImportedTrees(encoder, details, forest, maker.columns())
