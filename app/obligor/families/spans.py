"""The usual range of each number, stored so that a model can be plotted without its loans."""

from collections.abc import Mapping

import numpy as np

from obligor.arrays import Floats
from obligor.families.sample import Sample
from obligor.features.encoder import Encoder, Rows

Span = tuple[float, float] | None
"""None for a category, and for a number with one value."""

TAILS = (0.02, 0.002, 0.0)
"""The share left out at each end is the first of these that leaves a range."""


def spans_of(sample: Sample) -> tuple[Span, ...]:
    rows = sample.rows
    plain = (sample.encoder.kinds == "ordinary")[rows.slots] & ~np.isnan(rows.values)
    return tuple(_span(values[own]) for values, own in zip(rows.values.T, plain.T, strict=True))


def _span(values: Floats) -> Span:
    for tail in TAILS if len(values) else ():
        ends = np.quantile(values, [tail, 1 - tail], method="nearest").tolist()
        low, high = (float(f"{end:.4g}") for end in ends)
        if low < high:
            return low, high
    return None


def varied(encoder: Encoder, someone: Rows, numbers: Mapping[int, Floats]) -> Rows:
    """Copies of one applicant, with the numbers at some positions set to the given values."""
    names = [encoder.names[j] for j in numbers]
    cells = np.column_stack(list(numbers.values())).tolist()
    given = encoder.encode_inputs([dict(zip(names, row, strict=True)) for row in cells])
    changed = np.isin(np.arange(len(encoder)), list(numbers))
    return Rows(
        np.where(changed, given.values, someone.values),
        np.where(changed, given.slots, someone.slots),
    )
