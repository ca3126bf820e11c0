"""What the imported families have in place of options and a fit."""

from obligor.documents import Document
from obligor.errors import RecipeError
from obligor.families.base import Fit
from obligor.families.sample import Sample
from obligor.progress import Progress


class Options(Document):
    pass


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    raise RecipeError("An imported model cannot be trained. Name another family.")
