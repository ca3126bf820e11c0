"""Which way an imported model's output runs: whether more of it means safer or riskier."""

import math

from obligor.arrays import Bools, Floats
from obligor.errors import DataError
from obligor.exchange.importing.foreign import Higher
from obligor.metrics.ranking import auc

CLEAR_Z = 3.0


def direction(
    output: Floats, bad: Bools, weight: Floats, *, usual: Higher, stated: Higher | None
) -> Higher:
    """The `usual` way, unless the sample clearly shows the other and its outcome is beyond doubt.

    If most loans are bad, it may be the outcome that is the wrong way round.
    """
    area, bads = auc(output, bad, weight), int(bad.sum())
    shown: Higher = "riskier" if area > 0.5 else "safer"
    z = abs(area - 0.5) / math.sqrt((len(bad) + 1) / (12 * bads * (len(bad) - bads)))
    found = (
        f"In the sample, a higher output of the model is {shown} (AUC {max(area, 1 - area):.3f})"
    )
    if stated and stated != shown and z > CLEAR_Z:
        raise DataError(f"{found}, but --higher says {stated}. Check that, and --bad.")
    if stated or shown == usual or (z > CLEAR_Z and 2 * bads < len(bad)):
        return stated or shown
    raise DataError(
        f"{found}, where it is usually {usual}. Check --bad and the sample's columns, and then say "
        "which is right, with --higher safer or --higher riskier."
    )
