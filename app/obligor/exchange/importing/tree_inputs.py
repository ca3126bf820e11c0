"""Matching a tree model's features to the sample's columns, and its codes to their categories."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from obligor.errors import ArtifactError, DataError, InputError
from obligor.exchange.importing.foreign import Ensemble, Feature, ImportOptions, Split, reachable
from obligor.exchange.importing.sample_columns import SampleColumns
from obligor.files.names import loose_key
from obligor.recipe.values import NUMBER, category_key, category_text

Levels = tuple[str, ...]

UNLISTED = -1.0
"""A code that no split lists."""


@dataclass(frozen=True)
class TreeInput:
    name: str
    codes: list[tuple[str, float]] | None = None
    """Each category with the number that the trees take for it; None for a number."""
    other: float = math.nan
    missing: float = math.nan
    """The numbers for any other category, and for a missing value. NaN is missing to the trees."""


def levels_by_column(inputs: Mapping[int, TreeInput]) -> dict[str, list[str] | None]:
    """The categories of each column that the features read; None for a number."""
    columns: dict[str, dict[str, str] | None] = {}
    for each in inputs.values():
        levels = columns.setdefault(each.name, None if each.codes is None else {})
        if (levels is None) != (each.codes is None):
            raise ArtifactError(f'The model reads "{each.name}" as a number and as a category.')
        if levels is not None:
            levels |= {category_key(level): level for level, _ in each.codes or ()}
    return {name: None if own is None else list(own.values()) for name, own in columns.items()}


def tree_inputs(
    ensemble: Ensemble, sample: SampleColumns, options: ImportOptions
) -> dict[int, TreeInput]:
    """By its position, each feature that some tree splits on."""
    listed: dict[int, set[int]] = {}
    for tree in ensemble.trees:
        for node in (tree[number] for number in reachable(tree, len(ensemble.features))):
            if isinstance(node, Split):
                listed.setdefault(node.feature, set()).update(node.codes or ())
    if not listed:
        raise ArtifactError("The model has no split, so it gives everyone the same PD.")
    names = _feature_names(ensemble, sample, options)
    inputs = _indicators({j: names[j] for j in sorted(listed)}, sample, options)
    used = sorted(listed.keys() - inputs.keys())
    columns = dict(zip(used, sample.names_of([names[j] for j in used]), strict=True))
    found = [sample.find(name) for name in names]
    stated = {}
    for name, levels in options.categories.items():
        if sample.find(name) not in set(found) - {None}:
            raise InputError(f'--categories names "{name}", which is no input of the model.')
        stated[found.index(sample.find(name))] = levels
    assigned = _assigned_levels(ensemble, sample, found)

    for j, name in columns.items():
        feature = ensemble.features[j]
        ways = {stated[j]} if j in stated else {each.get(j, feature.levels) for each in assigned}
        if len(ways) > 1:
            raise _which_categories(name, sample.levels(name).values())
        if ways and (own := ways.pop()) is not None:
            inputs[j] = TreeInput(name, _codes(sample, name, own))
        else:
            is_open = feature.is_garbled or ensemble.may_lack_levels or not assigned
            inputs[j] = _unnamed(feature, name, listed[j], sample, options, is_open=is_open)
    return dict(sorted(inputs.items()))


def _unnamed(
    feature: Feature,
    name: str,
    listed: set[int],
    sample: SampleColumns,
    options: ImportOptions,
    *,
    is_open: bool,
) -> TreeInput:
    """A feature whose categories the file does not name: a number, or codes.

    pandas and `LabelEncoder` number text in sorted order, which `--expect` can prove.
    """
    if not (feature.is_category or sample.is_text(name)):
        return TreeInput(name)
    known = sample.levels(name)
    if known and known.keys() <= {"true", "false"}:
        return TreeInput(name, _codes(sample, name, ("false", "true")))
    are_codes = all(map(NUMBER.fullmatch, known))
    if not options.expect and (is_open or not are_codes):
        raise _which_categories(name, known.values())
    if not are_codes:
        return TreeInput(name, _numbered(tuple(sorted(known.values()))))
    texts = dict.fromkeys([*known, *map(str, sorted(listed))])
    return TreeInput(name, [(text, float(text)) for text in texts], UNLISTED)


def _indicators(
    names: dict[int, str], sample: SampleColumns, options: ImportOptions
) -> dict[int, TreeInput]:
    """The features that `get_dummies` or `OneHotEncoder` made: job_clerk is 1 if job is clerk."""
    found = {}
    for j, name in names.items():
        cuts = [] if sample.find(name) else [i for i, sign in enumerate(name) if sign == "_"]
        parts = [(sample.find(name[:i]), name[i + 1 :]) for i in reversed(cuts)]
        for column, level in ((column, level) for column, level in parts if column):
            known = {loose_key(text): text for text in sample.levels(column).values()}
            if level == "nan":
                found[j] = TreeInput(column, [], 0, 1)
            elif (own := known.get(loose_key(category_text(level)))) or sample.is_text(column):
                found[j] = TreeInput(column, [(own or category_text(level), 1)], 0, 0)
            else:
                continue
            break
    if found and not options.expect:
        j, first = next(iter(found.items()))
        raise DataError(
            f'The model reads "{names[j]}", which looks like a category of "{first.name}" as 0 or '
            "1. The file does not say so: give the owner's PDs with --expect to prove it."
        )
    return found


def _feature_names(ensemble: Ensemble, sample: SampleColumns, options: ImportOptions) -> list[str]:
    own = [each.name for each in ensemble.features]
    if options.features:
        if len(options.features) != len(own):
            raise InputError(
                f"--features names {len(options.features)} columns, and the model has {len(own)}."
            )
        return list(options.features)
    if not ensemble.is_nameless or any(map(sample.find, own)):
        return own
    table, draft = sample.table, sample.draft
    taken = {table.find(name) for name in (*draft.roles, *draft.ignore)}
    others = [header for header in table.names if header not in taken]
    if len(others) == len(own) and options.expect:
        return others
    raise DataError(
        f"The model does not name its {len(own)} inputs. Give their columns, in its order: "
        f"--features {','.join(others[: min(len(own), 12)])}{',...' * (len(own) > 12)}"
    )


def _assigned_levels(
    ensemble: Ensemble, sample: SampleColumns, columns: list[str | None]
) -> list[dict[int, Levels]]:
    """The first and the last way to give LightGBM's lists of categories to its features, in order.

    An ordered pandas category has a list, and yet is split as a number.
    """
    features, lists = ensemble.features, ensemble.unassigned_levels

    def fits(j: int, levels: Levels) -> bool:
        return _could_have(features[j], levels, sample, columns[j])

    def in_order(order: Iterable[int], wanted: list[Levels]) -> dict[int, Levels]:
        left = iter(order)
        return {next((j for j in left if fits(j, levels)), -1): levels for levels in wanted}

    declared = [j for j, each in enumerate(features) if each.is_category]
    if len(declared) == len(lists) and all(map(fits, declared, lists)):
        return [dict(zip(declared, lists, strict=True))]
    every = range(len(features))
    ways = [in_order(every, lists), in_order(reversed(every), lists[::-1])]
    return [way for way in ways if -1 not in way]


def _could_have(feature: Feature, levels: Levels, sample: SampleColumns, name: str | None) -> bool:
    if feature.highest_code >= max(len(levels), 1):
        return False
    if name is None or not (known := sample.levels(name)):
        return True
    shared = known.keys() & {category_key(v) for v, _ in sample.respelt(name, _numbered(levels))}
    return 2 * len(shared) > min(len(known), len(levels)) or feature.is_category == bool(shared) > 0


def _numbered(levels: Levels) -> list[tuple[str, float]]:
    return [(level, float(code)) for code, level in enumerate(levels)]


def _codes(sample: SampleColumns, name: str, levels: Levels) -> list[tuple[str, float]]:
    codes, known = sample.respelt(name, _numbered(levels)), sample.levels(name)
    if known and known.keys().isdisjoint(category_key(level) for level, _ in codes):
        raise DataError(
            f'The model\'s categories of "{name}" are such as "{levels[0]}", but the sample\'s are '
            f'such as "{min(known.values())}". Write them as the model has them.'
        )
    return codes


def _which_categories(name: str, seen: Iterable[str]) -> DataError:
    example = ",".join(sorted(seen)[:8])
    return DataError(
        f'The model reads "{name}" as the codes 0, 1, 2 and so on, and its file does not settle '
        "which category each stands for. List the categories in the order of their codes, as in "
        f'--categories "{name}={example}".'
    )
