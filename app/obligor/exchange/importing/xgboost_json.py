"""Reading the JSON that XGBoost's `save_model` writes.

A number goes left if it is under the threshold, in single precision, and a category goes right if
it is listed. `base_score` is a probability.
"""

import json
from itertools import pairwise
from typing import Any

import numpy as np

from obligor.errors import ArtifactError
from obligor.exchange.importing.foreign import Ensemble, Feature, Split, Tree
from obligor.exchange.importing.lightgbm_text import objective_error
from obligor.families.trees.forest import last_double_within
from obligor.recipe.values import category_text

_HINT = (
    "The sample must hold the values as the model was given them. The file does not hold a "
    "base_margin, nor a value that stood for missing: list that under missing in the recipe."
)


def read_xgboost(text: str, source: str) -> Ensemble:
    document = json.loads(text)
    if not isinstance(document, dict) or "learner" not in document:
        raise ArtifactError(
            f"{source} is JSON, but no XGBoost model. A dump will not do: write the file with "
            'save_model("model.json") in XGBoost, or save_model("model.txt") in LightGBM.'
        )
    learner = document["learner"]
    booster, shape = learner["gradient_booster"], learner["learner_model_param"]
    if (objective := learner["objective"]["name"]) not in ("binary:logistic", "reg:logistic"):
        raise objective_error(source, objective, "binary:logistic")
    if int(shape.get("num_target", 1)) != 1:
        raise ArtifactError(f"{source} predicts several targets. Import a model of default alone.")
    if booster["name"] not in ("gbtree", "dart"):
        raise ArtifactError(
            f'{source} has the booster "{booster["name"]}". Only gbtree and dart can be imported.'
        )

    model = booster.get("gbtree", booster)["model"]
    if len(model["trees"]) != int(model["gbtree_model_param"]["num_trees"]):
        raise ValueError("it lacks some of its trees")
    weights = booster.get("weight_drop") or [1] * len(model["trees"])
    (probability,) = np.array(shape["base_score"].strip("[]").split(","), np.float32)
    if not 0 < probability < 1:
        raise ValueError("its base_score is no probability")
    ensemble = Ensemble(
        kind="an XGBoost model",
        features=_features(learner, model, int(shape["num_feature"])),
        trees=[_tree(*each) for each in zip(model["trees"], weights, strict=True)],
        base=float(-np.log(1 / probability - 1)),
        single_precision=True,
        is_nameless=not learner.get("feature_names"),
        may_lack_levels="cats" not in model,
        hint=_HINT,
    )
    attributes = learner.get("attributes", {})
    if "best_iteration" in attributes:
        parallel = int(model["gbtree_model_param"].get("num_parallel_tree", 1))
        best = (int(attributes["best_iteration"]) + 1) * parallel
        if best < len(ensemble.trees):
            ensemble.best_trees = best
            ensemble.stops_at_best = "scikit_learn" in attributes
    return ensemble


def _features(learner: Any, model: Any, count: int) -> list[Feature]:
    names = learner.get("feature_names") or [f"f{j}" for j in range(count)]
    types = learner.get("feature_types") or ["q"] * count
    encodings = model.get("cats", {}).get("enc") or [{"values": []}] * count
    features = []
    for name, kind, encoding in zip(names, types, encodings, strict=True):
        feature, values = Feature(str(name), is_category=kind == "c"), encoding["values"]
        if values and "offsets" not in encoding:
            feature.levels = tuple(map(category_text, values))
        elif not all(0 <= byte < 128 for byte in values):
            feature.is_garbled = True  # XGBoost stores bytes, but cuts them by characters.
        elif values:
            spans = pairwise(encoding["offsets"])
            feature.levels = tuple(category_text(bytes(values[a:b]).decode()) for a, b in spans)
        features.append(feature)
    return features


def _tree(tree: Any, weight: float) -> Tree:
    stored = np.array(tree["split_conditions"], np.float32)
    thresholds = last_double_within(np.nextafter(stored, np.float32(-np.inf))).tolist()
    values = (stored * np.float32(weight)).tolist()
    spans = (tree.get(f"categories_{key}", ()) for key in ("nodes", "segments", "sizes"))
    listed = {
        node: frozenset(map(int, tree["categories"][start : start + size]))
        for node, start, size in zip(*spans, strict=True)
    }
    keys = "split_indices", "left_children", "right_children", "default_left", "loss_changes"
    nodes: Tree = []
    for node, row in enumerate(zip(*map(tree.__getitem__, keys), strict=True)):
        feature, left, right, missing_left = map(int, row[:4])
        if left < 0:
            nodes.append(values[node])
        elif node in listed:
            nodes.append(Split(feature, right, left, not missing_left, row[4], codes=listed[node]))
        else:
            nodes.append(Split(feature, left, right, bool(missing_left), row[4], thresholds[node]))
    return nodes
