"""Reading the text that LightGBM's `save_model` writes.

A number goes left if it is at most the threshold, in double precision, and a category if its bit is
set. The names of pandas categories are in the last line.
"""

import json
import math
import re

from obligor.errors import ArtifactError
from obligor.exchange.importing.foreign import Ensemble, Feature, Split, Tree
from obligor.families.imported.trees import ZERO
from obligor.recipe.values import category_text

_IS_CATEGORICAL, _DEFAULT_LEFT = 1, 2
_NOTHING_IS_MISSING, _ZERO_IS_MISSING = 0, 1
_HINT = (
    "The sample must hold the values as the model was given them. The file does not hold an "
    "init_score, nor any calibration that was applied afterwards."
)


def read_lightgbm(text: str, source: str) -> Ensemble:
    body, _, tail = text.replace("\r\n", "\n").partition("\nend of trees")
    head, *blocks = map(_pairs, re.split(r"\nTree=\d+\n", body))
    if "\nend of parameters" not in tail or len(blocks) != len(head["tree_sizes"].split()):
        raise ArtifactError(f"{source} is cut off, or lacks some of its trees. Copy it again.")
    factor = _sigmoid(head, source) / (len(blocks) if "average_output" in head else 1)
    if any(block.get("is_linear", "0") != "0" for block in blocks):
        raise ArtifactError(
            f"{source} has linear trees (linear_tree), which cannot be imported. Only trees with "
            "a constant in each leaf can."
        )

    names, seen = head["feature_names"].split(" "), head["feature_infos"].split(" ")
    declared = re.search(r"^\[categorical_feature: ([\d,]+)\]", tail, re.MULTILINE)
    categorical = set(map(int, declared[1].split(","))) if declared else set()
    features = [
        Feature(
            name,
            is_category=j in categorical or not info.startswith(("[", "none")),
            highest_code=0 if info == "none" else max(map(float, info.strip("[]").split(":"))),
        )
        for j, (name, info) in enumerate(zip(names, seen, strict=True))
    ]
    _, has_levels, lists = tail.rpartition("\npandas_categorical:")
    levels = (json.loads(lists) if has_levels else None) or []
    return Ensemble(
        kind="a LightGBM model",
        features=features,
        trees=[_tree(block, factor) for block in blocks],
        is_nameless=names == [f"Column_{j}" for j in range(len(names))],
        unassigned_levels=[tuple(map(category_text, each)) for each in levels],
        may_lack_levels=not has_levels,
        hint=_HINT,
    )


def _pairs(block: str) -> dict[str, str]:
    return dict(line.partition("=")[::2] for line in block.split("\n"))


def _sigmoid(head: dict[str, str], source: str) -> float:
    """The factor that turns the sum of the leaves into log-odds."""
    objective, *settings = head.get("objective", "custom").split()
    if objective not in ("binary", "cross_entropy"):
        raise objective_error(source, objective, "binary or cross_entropy")
    return float(dict(each.split(":") for each in settings).get("sigmoid", 1))


def objective_error(source: str, objective: str, taken: str) -> ArtifactError:
    kinds = {
        "multi": "a multi-class model",
        "rank": "a ranking model",
        "custom|binary|entropy": "a model whose output is no probability",
        "survival": "a survival model",
    }
    kind = next((kinds[sign] for sign in kinds if re.search(sign, objective)), "a regression model")
    return ArtifactError(
        f'{source} is {kind} (objective "{objective[:40]}"), so it gives no PD. Import a binary '
        f"classifier, whose objective is {taken}."
    )


def _tree(block: dict[str, str], factor: float) -> Tree:
    def numbers(key: str) -> list[float]:
        return list(map(float, block.get(key, "").split()))

    def whole(key: str) -> list[int]:
        return list(map(int, block.get(key, "").split()))

    leaves, features = numbers("leaf_value"), whole("split_feature")
    if not len(leaves) == int(block["num_leaves"]) == len(features) + 1:
        raise ValueError("a tree has the wrong number of leaves")
    children = (
        [child if child >= 0 else len(features) + ~child for child in whole(key)]
        for key in ("left_child", "right_child")
    )
    bounds, words = whole("cat_boundaries"), whole("cat_threshold")
    nodes: Tree = []
    for feature, left, right, threshold, kind, gain in zip(
        features,
        *children,
        *(numbers("threshold"), whole("decision_type"), numbers("split_gain")),
        strict=True,
    ):
        if kind & _IS_CATEGORICAL:
            own = words[bounds[int(threshold)] : bounds[int(threshold) + 1]]
            codes = (32 * i + b for i, word in enumerate(own) for b in range(32) if word >> b & 1)
            nodes.append(Split(feature, left, right, False, gain, codes=frozenset(codes)))
            continue
        missing = kind >> 2 & 3
        missing_left = threshold >= 0 if missing == _NOTHING_IS_MISSING else kind & _DEFAULT_LEFT
        if -ZERO <= threshold < ZERO:  # All the numbers that count as zero must go one way.
            threshold = ZERO if threshold >= 0 else math.nextafter(-ZERO, -math.inf)
        but_zero = missing == _ZERO_IS_MISSING
        nodes.append(Split(feature, left, right, bool(missing_left), gain, threshold, but_zero))
    return [*nodes, *(value * factor for value in leaves)]
