"""Reading a recorded applicant for another model than the one that answered.

A decision keeps the applicant as its own model's recipe cleaned it. That loses what was sent where
the recipe makes a gap of a code such as −1, or a number of a code such as "007".
"""

from collections.abc import Mapping

from obligor.errors import Fault, InputError
from obligor.model.model import Model
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import NUMBER, Cell, number_text


class Rereader:
    """For `model`, the applicants that were recorded under `recipe`, which is that of `ref`."""

    def __init__(self, model: Model, ref: str, recipe: Recipe) -> None:
        self._reader, self._ref = model.reader, ref
        shared = (name for name in model.encoder.fields if name in recipe.columns)
        self._in_doubt = {name: _in_doubt(model, recipe, name) for name in shared}

    def read(self, recorded: Mapping[str, Cell]) -> dict[str, Cell]:
        """It is an error if `model` might have read the applicant otherwise, as it was sent."""
        for name, values in self._in_doubt.items():
            if name in recorded and recorded[name] in values:
                detail = (
                    f'The recipe of {self._ref} reads "{name}" in another way, and the decision '
                    "does not show what was sent."
                )
                raise InputError.of([Fault((name,), "not_recorded", detail)])
        return self._reader.read(recorded)[0]


def _in_doubt(model: Model, recipe: Recipe, name: str) -> set[Cell]:
    """The values that `recipe` also records for something that `model` tells apart from them."""
    is_number = recipe.columns[name].type == "number"
    gaps = recipe.listed_gaps(name) if is_number else recipe.gaps(name)
    found: set[Cell] = set()
    if any(model.reader.salvage({name: text}).get(name) is not None for text in gaps):
        found.add(None)
    if is_number and (binned := model.encoder.inputs.get(name)):
        codes = filter(NUMBER.fullmatch, binned.levels)
        found.update(float(code) for code in codes if number_text(float(code)) != code)
    return found
