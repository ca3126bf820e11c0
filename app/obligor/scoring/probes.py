"""Made-up applicants whose stored answers prove that a loaded model is the one that was saved."""

import math

from obligor.errors import ArtifactError
from obligor.features.cells import Cell
from obligor.features.characteristic import Characteristic
from obligor.scoring.answer import Answer
from obligor.scoring.manifest import Probe
from obligor.scoring.model import Model

PROBES = 12
TOLERANCE = 1e-9


def make_probes(model: Model) -> tuple[Probe, ...]:
    choices = {each.name: _one_per_bin(each) for each in model.encoder.inputs.values()}
    applicants = [
        {
            name: cells[(i + j * (i // 2)) % len(cells)]
            for j, (name, cells) in enumerate(choices.items())
        }
        for i in range(PROBES)
    ]
    return tuple(
        Probe(applicant=applicant, pd=answer.pd, score=answer.score, decision=answer.decision)
        for applicant, answer in zip(applicants, _answers(model, applicants), strict=True)
    )


def check_probes(model: Model, probes: tuple[Probe, ...], source: str) -> None:
    """Besides the proof, this compiles every kernel that the model's answers will need."""
    answers = _answers(model, [probe.applicant for probe in probes])
    for probe, answer in zip(probes, answers, strict=True):
        same = (answer.score, answer.decision) == (probe.score, probe.decision)
        if not same or not math.isclose(answer.pd, probe.pd, rel_tol=TOLERANCE):
            raise ArtifactError(
                f"{source} does not reproduce its stored scores: it gives a PD of {answer.pd:.6g} "
                f"and a score of {answer.score} where {probe.pd:.6g} and {probe.score} were "
                "stored. It will not be used."
            )


def _answers(model: Model, applicants: list[dict[str, Cell]]) -> list[Answer]:
    return model.answers(model.encoder.encode(applicants), explain=True)


def _one_per_bin(characteristic: Characteristic) -> list[Cell]:
    if characteristic.type == "number":
        return [*(each.typical for each in characteristic.bins), *characteristic.edges[:1]]
    seen: list[Cell] = [each.levels[0] for each in characteristic.bins if each.levels]
    return [*seen, None, "a made-up category"]
