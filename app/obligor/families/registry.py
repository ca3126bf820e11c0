"""Every family, by name."""

import difflib
from collections.abc import Mapping
from importlib import import_module
from typing import cast

from pydantic import JsonValue, ValidationError

from obligor.documents import Document, describe_invalid
from obligor.errors import RecipeError
from obligor.families.base import Family

# A module is imported when its family is first used, and holds it as FAMILY. The words beside it
# tell a report's reader what it is.
_MODULES = {
    "scorecard": ("scorecard", "a table of points, from logistic regression on binned inputs"),
    "knn": ("knn.family", "the bad rate among the most similar past loans (nearest neighbours)"),
    "qbca": ("qbca.family", "a vote of rules drawn around each applicant from past loans"),
    "gam": ("gam.family", "a generalised additive model, which adds up one curve for each input"),
    "bact": ("bact.family", "a Bayesian sum of small decision trees"),
    "logistic": ("logistic", "logistic regression on the inputs' own values"),
    "linear": ("linear", "least-squares regression on binned inputs"),
    "cart": ("trees.cart", "one pruned decision tree"),
    "decision-graph": ("trees.graph", "a decision tree whose paths may merge"),
    "random-forest": ("trees.random_forest", "the mean of many randomised decision trees"),
    "boosting": ("trees.boosting", "many small decision trees, each correcting those before it"),
    "svm": ("svm", "a support vector machine"),
    "mlp": ("neural.mlp", "a neural network (multilayer perceptron)"),
    "pnn": ("neural.pnn", "a probabilistic neural network, of likeness to past loans"),
    "rbfn": ("neural.rbfn", "a neural network of radial units around typical loans"),
    "gpr": ("neural.gpr", "Gaussian process regression"),
    "rbm": ("neural.rbm", "a restricted Boltzmann machine"),
    "rbm-mlp": ("neural.rbm_mlp", "a neural network on a Boltzmann machine's hidden layer"),
    "voting": ("voting", "a blend of several other models"),
}

NAMES = tuple(_MODULES)
DEFAULT = NAMES[0]

# These are only ever imported, so they are not among the NAMES that can be trained.
IMPORTED_SCORECARD, IMPORTED_TREES = "imported-scorecard", "imported-trees"
_MODULES |= {
    IMPORTED_SCORECARD: ("imported.scorecard", "a table of points that was made elsewhere"),
    IMPORTED_TREES: ("imported.trees", "a sum of decision trees that were fitted elsewhere"),
}


def family_named(name: str) -> Family[Document]:
    if name not in _MODULES:
        close = difflib.get_close_matches(name.lower(), NAMES, n=1)
        hint = f'Is it "{close[0]}"?' if close else f"Choose from: {', '.join(NAMES)}."
        raise RecipeError(f'There is no family "{name[:50]}". {hint}')
    return cast(Family[Document], import_module(f"obligor.families.{_MODULES[name][0]}").FAMILY)


def in_plain_words(name: str) -> str:
    """A short description of a family, for the reader of a report."""
    return _MODULES[name][1]


def expand(names: list[str]) -> list[str]:
    """`names`, checked and without repeats, with "all" spelt out."""
    expanded = [each for name in names for each in (NAMES if name == "all" else (name,))]
    for name in expanded:
        if instead := family_named(name).retrained_as:
            raise RecipeError(f'"{name}" can only be imported. The nearest family is "{instead}".')
    return list(dict.fromkeys(expanded))


def options_for(name: str, given: Mapping[str, JsonValue]) -> Document:
    options = family_named(name).options
    try:
        return options.model_validate(given)
    except ValidationError as error:
        known = ", ".join(options.model_fields)
        problem = describe_invalid(error, [name])
        raise RecipeError(f"{problem}. The options of {name} are: {known}.") from None
