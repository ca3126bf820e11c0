"""Any family as a scikit-learn classifier."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray
from pydantic import JsonValue
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags, check_array, check_consistent_length, check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from obligor.arrays import Floats
from obligor.errors import DataError, ObligorError, RecipeError
from obligor.families.registry import DEFAULT
from obligor.files.read import from_frame
from obligor.model.artifact import from_bytes, to_bytes
from obligor.model.model import Model
from obligor.recipe.columns import read_inputs
from obligor.recipe.inference.outcomes import infer_outcomes
from obligor.recipe.outcomes import means_bad
from obligor.recipe.recipe import Recipe
from obligor.strategy.policy import pds_and_scores
from obligor.training.inputs import RecipeLike, recipe_and_loans, recipe_of
from obligor.training.notes import about_leaks
from obligor.training.pipeline import TrainingPlan
from obligor.training.recipe_settings import family_settings
from obligor.validation.training_evidence import train_one

_OUTCOME, _WEIGHT = "obligor outcome", "obligor weight"


class EstimatorError(ObligorError, ValueError):
    """Any of Obligor's errors, as the ValueError that scikit-learn expects."""


class ObligorClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Trains `family` as `obligor.train` does, on all the rows that it is given.

    `options` are the family's own, and a search sets one as `options__NAME`. `recipe` is a TOML
    file or its content as a dict; a search sets a key as `recipe__binning__max_bins`. `bad` is the
    label of a default. After `fit`, `model_` is the `obligor.Model`.
    """

    def __init__(
        self,
        family: str = DEFAULT,
        *,
        options: Mapping[str, JsonValue] | None = None,
        recipe: RecipeLike | None = None,
        bad: object = None,
        random_state: int | np.random.RandomState | None = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.family = family
        self.options = options
        self.recipe = recipe
        self.bad = bad
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: object, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:  # noqa: N803
        """Train on `X`: a pandas or polars frame, or an array whose columns become x0, x1, ..."""
        if y is None:
            raise ValueError("ObligorClassifier requires y to be passed, but the target y is None.")
        frame = self._frame(X, reset=True)
        labels = check_array(
            column_or_1d(y, warn=True), ensure_2d=False, dtype=None, input_name="y"
        )
        check_classification_targets(labels)
        check_consistent_length(frame, labels)
        weight = None if sample_weight is None else _weights(sample_weight, len(labels))
        if weight is not None and not (counted := weight != 0).all():
            is_polars = isinstance(frame, pl.DataFrame)
            frame = frame.filter(counted) if is_polars else frame.loc[counted]
            labels, weight = labels[counted], weight[counted]
        classes = np.unique(labels)
        if len(classes) != 2:
            raise ValueError(
                "Only binary classification is supported: y must hold goods and bads, and it has "
                f"{len(classes)} class{'es' * (len(classes) != 1)}."
            )
        with _as_value_errors():
            recipe = recipe_of({} if self.recipe is None else self.recipe, _OUTCOME)
            named = self._bad_index(labels, str(getattr(y, "name", None) or "y"), recipe)
            bad_index = 1 if named is None else named
            added: dict[str, NDArray[Any]] = {_OUTCOME: labels == classes[bad_index]}
            if weight is not None:
                if recipe.weight:
                    raise RecipeError("Give sample_weight or the recipe's weight, not both.")
                added[_WEIGHT] = weight
            own = {
                "target": _OUTCOME,
                "bad": ("true",),
                "good": ("false",),
                "weight": _WEIGHT if _WEIGHT in added else recipe.weight,
                "default_year": None,
                # Left in X, the recipe's own target would be taken for an input.
                "ignore": (*recipe.ignore, *{recipe.target} & {*map(str, frame.columns)}),
            }
            recipe, loans, notes = recipe_and_loans(
                from_frame(_with_columns(frame, added)),
                recipe.model_copy(update=own),
                family_settings(self.family, self.options),
                target=None,
                bad=None,
            )
            plan = TrainingPlan(
                families=(self.family,), holdout=0, seed=self._seed(), jobs=self.n_jobs or 1
            )
            self.model_: Model = train_one(loans, recipe, plan, notes + about_leaks(loans, recipe))
        self.classes_, self._bad_is_second = classes, bool(bad_index)
        is_usual = not isinstance(classes[0], str) and added[_OUTCOME].mean() <= 0.5
        self._bad_is_a_guess = named is None and not is_usual
        return self

    def decision_function(self, X: object) -> Floats:  # noqa: N803
        """The log-odds of `classes_[1]`."""
        log_odds = self._log_odds(X)
        return log_odds if self._bad_is_second else -log_odds

    def predict_proba(self, X: object) -> Floats:  # noqa: N803
        """The probability of each label. That of the bad label is the PD that the model serves."""
        pd, _ = pds_and_scores(self._log_odds(X), self.model_.recipe.scale)
        return np.column_stack((1 - pd, pd) if self._bad_is_second else (pd, 1 - pd))

    def predict(self, X: object) -> NDArray[Any]:  # noqa: N803
        """The likelier label. It is no decision: for that, use `decide`."""
        likelier = self.predict_proba(X).argmax(axis=1)
        labels: NDArray[Any] = self.classes_[likelier]
        return labels

    def decide(self, X: object) -> NDArray[np.str_]:  # noqa: N803
        """Approve, refer or decline, by the model's cut-off, its rules and its guard."""
        scored = self.score_frame(X)
        if len(errors := scored["error"].drop_nulls()):
            raise EstimatorError(errors[0])
        return np.array(scored["decision"].to_list(), np.str_)

    def score_frame(self, X: object) -> pl.DataFrame:  # noqa: N803
        """PD, score, grade, decision and reasons, as `obligor score` writes them."""
        check_is_fitted(self)
        with _as_value_errors():
            if self._bad_is_a_guess:  # A wrong guess would approve the worst applicants.
                raise DataError(
                    f"Nothing says which of {self.classes_.tolist()} is a default, so no decision "
                    "can be made. Name it with bad=, and fit again."
                )
            return self.model_.score_frame(self._frame(X, reset=False))

    def set_params(self, **params: object) -> Self:
        nested = [key for key in params if key.startswith(("options__", "recipe__"))]
        super().set_params(**{key: value for key, value in params.items() if key not in nested})
        for key in nested:
            name, *path = key.split("__")
            whole = getattr(self, name) or {}
            if not isinstance(whole, Mapping):
                whole = recipe_of(whole, _OUTCOME).model_dump(exclude_unset=True)
            setattr(self, name, _with_key(whole, path, params[key]))
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __getstate__(self) -> dict[str, object]:
        """Pickle the model as its artifact, which is verified when it is read back."""
        state = dict(super().__getstate__())
        return state | {"model_": to_bytes(self.model_)} if "model_" in state else state

    def __setstate__(self, state: dict[str, object]) -> None:
        if isinstance(artifact := state.get("model_"), bytes):
            state = state | {"model_": from_bytes(artifact, "The pickled model")}
        super().__setstate__(state)

    def _frame(self, given: Any, *, reset: bool) -> Any:
        """A frame under the names that the columns had in `fit`."""
        is_frame = isinstance(given, pl.DataFrame) or (hasattr(given, "iloc") and given.ndim == 2)
        if not is_frame:
            if isinstance(given, list | tuple) and np.asarray(given).dtype.kind == "U":
                given = np.asarray(given, object)  # NumPy would make text of the numbers too.
            given = check_array(given, dtype=None, ensure_all_finite=False, estimator=self)
        validate_data(self, given, reset=reset, skip_check_array=True)
        names = list(getattr(self, "feature_names_in_", (f"x{j}" for j in range(given.shape[1]))))
        if isinstance(given, pl.DataFrame):
            return given.rename(dict(zip(given.columns, names, strict=True)))
        if is_frame:
            return given.set_axis(names, axis=1)
        return pl.DataFrame(dict(zip(names, map(_column, given.T), strict=True)))

    def _log_odds(self, given: object) -> Floats:
        check_is_fitted(self)
        model, frame = self.model_, self._frame(given, reset=False)
        with _as_value_errors():
            inputs = read_inputs(from_frame(frame), model.encoder.fields, model.recipe)
        return model.log_odds(model.encoder.encode_frame(inputs))

    def _bad_index(self, labels: NDArray[Any], name: str, recipe: Recipe) -> int | None:
        """The position of the bad label among the classes, or None if nothing says which it is."""
        distinct, index = np.unique(labels, return_inverse=True)
        classes: list[object] = distinct.tolist()
        if self.bad is not None:
            if self.bad not in classes:
                raise DataError(f"bad is {self.bad!r}, but the labels in y are {classes}.")
            return classes.index(self.bad)
        texts = list(map(str, classes))
        column = pl.Series(name, texts).gather(index)
        found = infer_outcomes(from_frame(column.to_frame()), column.name, recipe)
        if found.question:
            if recipe.bad:
                raise DataError(found.question)
            return None
        sorting = recipe.model_copy(update={"bad": found.bad})
        first, second = (means_bad(text, sorting) for text in texts)
        if first == second:
            raise DataError(f"The recipe's bad does not tell the labels {classes} apart.")
        return int(second)

    def _seed(self) -> int:
        if isinstance(self.random_state, int | np.integer):
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31))


@contextmanager
def _as_value_errors() -> Iterator[None]:
    try:
        yield
    except ObligorError as error:
        raise EstimatorError(str(error), error.faults) from error


def _column(values: NDArray[Any]) -> pl.Series:
    return (
        pl.Series(values.tolist(), dtype=pl.Object) if values.dtype == object else pl.Series(values)
    )


def _weights(given: ArrayLike, rows: int) -> Floats:
    weight: Floats = check_array(
        given, ensure_2d=False, dtype=np.float64, input_name="sample_weight"
    )
    if weight.shape != (rows,):
        raise ValueError(f"sample_weight has the shape {weight.shape}, and X has {rows} rows.")
    if not weight.any():
        raise ValueError("Every sample weight is zero. At least one must not be.")
    return weight


def _with_columns(frame: Any, added: Mapping[str, NDArray[Any]]) -> object:
    return frame.with_columns(**added) if isinstance(frame, pl.DataFrame) else frame.assign(**added)


def _with_key(whole: Mapping[str, Any], path: list[str], value: object) -> dict[str, object]:
    first, *rest = path
    if isinstance(value, np.generic):  # A grid that NumPy made.
        value = value.item()
    return {**whole, first: _with_key(whole.get(first) or {}, rest, value) if rest else value}
