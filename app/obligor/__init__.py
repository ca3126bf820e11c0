"""Credit scoring: `train` a model or `load` one, then call its `score` or `score_frame`."""

from importlib import import_module
from typing import TYPE_CHECKING

from obligor.errors import (
    ArtifactError,
    DataError,
    DataWarning,
    InputError,
    ObligorError,
    RecipeError,
)

if TYPE_CHECKING:
    from obligor.estimator import ObligorClassifier
    from obligor.exchange.formats import export
    from obligor.library import load, read, train
    from obligor.model.answer import Answer
    from obligor.model.model import Model
    from obligor.validation.fairness import fairness
    from obligor.validation.family_comparison import Entrant
    from obligor.validation.fidelity import reason_fidelity
    from obligor.validation.library import validate, validate_models

__all__ = [
    "Answer",
    "ArtifactError",
    "DataError",
    "DataWarning",
    "Entrant",
    "InputError",
    "Model",
    "ObligorClassifier",
    "ObligorError",
    "RecipeError",
    "export",
    "fairness",
    "load",
    "read",
    "reason_fidelity",
    "train",
    "validate",
    "validate_models",
]

# NumPy and numba load on first use, so that `obligor --help` does not wait for them.
_MODULES = {
    "train": "library",
    "load": "library",
    "read": "library",
    "Model": "model.model",
    "Answer": "model.answer",
    "ObligorClassifier": "estimator",
    "validate": "validation.library",
    "validate_models": "validation.library",
    "Entrant": "validation.family_comparison",
    "export": "exchange.formats",
    "fairness": "validation.fairness",
    "reason_fidelity": "validation.fidelity",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'obligor' has no attribute {name!r}")
    return getattr(import_module(f"obligor.{_MODULES[name]}"), name)
