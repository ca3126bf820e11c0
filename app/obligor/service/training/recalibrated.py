"""The answer to a recalibration. It stands alone, so that a server loads no fitting code for it."""

from dataclasses import dataclass

from obligor.model.manifest import Recalibration


@dataclass(frozen=True)
class Recalibrated:
    """`model` is the new version, or the old one if its PDs fit already and `added` is false.

    The acceptance rates are the score's alone, on the applicants that the model was trained on.
    """

    portfolio: str
    model: str
    model_id: str
    added: bool
    recalibration: Recalibration
    cutoff: int
    acceptance_rate_before: float
    acceptance_rate: float
    warnings: list[str]
