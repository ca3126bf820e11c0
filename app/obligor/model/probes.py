"""Probes: made-up applicants stored with their answers, which a loaded model must reproduce."""

import math
from datetime import date

import numpy as np

from obligor.errors import ArtifactError
from obligor.features.characteristic import Characteristic
from obligor.model.answer import Answer
from obligor.model.manifest import Probe
from obligor.model.scorer import Scorer
from obligor.recipe.values import Cell

PROBES = 12
TRIALS = 50
TOLERANCE = 1e-9
_LATEST_DAY = date(2025, 12, 31).toordinal()


def make_probes(model: Scorer) -> tuple[Probe, ...]:
    """Made-up applicants spread over the model's bins, each with the model's answer."""
    columns = [each for each in model.encoder.inputs.values() if not each.derivation]
    choices = {each.name: _one_per_bin(each) for each in columns}
    applicants = [
        {
            name: cells[(i + j * (i // 2)) % len(cells)]
            for j, (name, cells) in enumerate(choices.items())
        }
        for i in range(PROBES)
    ]
    if operands := [name for name in model.encoder.fields if name not in choices]:
        applicants = _with_operands(model, applicants, operands)
    return tuple(
        Probe(applicant=applicant, pd=answer.pd, score=answer.score, decision=answer.decision)
        for applicant, answer in zip(applicants, _answers(model, applicants), strict=True)
    )


def check_probes(model: Scorer, probes: tuple[Probe, ...], source: str) -> None:
    """Raise ArtifactError unless the model gives every probe its stored answer.

    Scoring the probes also compiles the model's kernels, so the first real request is not slow.
    """
    answers = _answers(model, [probe.applicant for probe in probes])
    for probe, answer in zip(probes, answers, strict=True):
        same = (answer.score, answer.decision) == (probe.score, probe.decision)
        if not same or not math.isclose(answer.pd, probe.pd, rel_tol=TOLERANCE):
            raise ArtifactError(
                f"{source} does not reproduce its stored scores: it gives a PD of {answer.pd:.6g} "
                f"and a score of {answer.score} where {probe.pd:.6g} and {probe.score} were "
                "stored. It will not be used."
            )


def _answers(model: Scorer, applicants: list[dict[str, Cell]]) -> list[Answer]:
    return model.answers(model.encode(applicants), explain=True)


def _with_operands(
    model: Scorer, applicants: list[dict[str, Cell]], operands: list[str]
) -> list[dict[str, Cell]]:
    """Add values for the columns that only ratios use.

    Of several random trials, each applicant gets the one that reaches the most bins not yet
    covered.
    """
    rng, shape = np.random.default_rng(0), (TRIALS, len(operands))
    low, high = np.array([model.recipe.columns[name].limits for name in operands]).T
    reached, filled = np.zeros(len(model.encoder.bins), np.bool_), []
    for applicant in applicants:
        amounts = rng.integers(0, 100, shape) * rng.choice([-1, 1, 1, 1, 10, 10, 10], shape)
        amounts = np.clip(amounts * 10.0 ** rng.integers(-2, 7, (TRIALS, 1)), low, high)
        trials = [applicant | dict(zip(operands, row, strict=True)) for row in amounts.tolist()]
        for name in (name for name in operands if model.recipe.columns[name].type == "date"):
            for trial, days_ago in zip(trials, 10 ** rng.uniform(0, 4.5, TRIALS), strict=True):
                trial[name] = date.fromordinal(_LATEST_DAY - int(days_ago)).isoformat()
        slots = model.encoder.encode(trials).slots
        best = int(reached[slots].sum(axis=1).argmin())
        reached[slots[best]] = True
        filled.append(trials[best])
    return filled


def _one_per_bin(characteristic: Characteristic) -> list[Cell]:
    if characteristic.type == "number":
        return [*(each.typical for each in characteristic.bins), *characteristic.edges[:1]]
    seen: list[Cell] = [each.levels[0] for each in characteristic.bins if each.levels]
    return [*seen, None, "a made-up category"]
