"""Every family, by name."""

import difflib
from collections.abc import Mapping
from importlib import import_module
from typing import cast

from pydantic import JsonValue, ValidationError

from obligor.documents import Document, describe_invalid
from obligor.errors import RecipeError
from obligor.families.base import Family

# A module is imported when its family is first used, and holds it as FAMILY.
_MODULES = {
    "scorecard": "scorecard",
    "knn": "knn.family",
    "qbca": "qbca.family",
    "gam": "gam.family",
    "bact": "bact.family",
    "logistic": "logistic",
    "linear": "linear",
    "cart": "trees.cart",
    "decision-graph": "trees.graph",
    "random-forest": "trees.random_forest",
    "boosting": "trees.boosting",
    "svm": "svm",
    "mlp": "neural.mlp",
    "pnn": "neural.pnn",
    "rbfn": "neural.rbfn",
    "gpr": "neural.gpr",
    "rbm": "neural.rbm",
    "rbm-mlp": "neural.rbm_mlp",
    "voting": "voting",
}

NAMES = tuple(_MODULES)
DEFAULT = NAMES[0]


def family_named(name: str) -> Family[Document]:
    if name not in _MODULES:
        close = difflib.get_close_matches(name.lower(), NAMES, n=1)
        hint = f'Is it "{close[0]}"?' if close else f"Choose from: {', '.join(NAMES)}."
        raise RecipeError(f'There is no family "{name[:50]}". {hint}')
    return cast(Family[Document], import_module(f"obligor.families.{_MODULES[name]}").FAMILY)


def expand(names: list[str]) -> list[str]:
    """`names`, checked and without repeats, with "all" spelt out."""
    expanded = [each for name in names for each in (NAMES if name == "all" else (name,))]
    for name in expanded:
        family_named(name)
    return list(dict.fromkeys(expanded))


def options_for(name: str, given: Mapping[str, JsonValue]) -> Document:
    options = family_named(name).options
    try:
        return options.model_validate(given)
    except ValidationError as error:
        known = ", ".join(options.model_fields)
        problem = describe_invalid(error, [name])
        raise RecipeError(f"{problem}. The options of {name} are: {known}.") from None
