"""The restricted Boltzmann machine as a classifier (Qiu, §7). `boltzmann.py` has the machine.

The thesis's machine could not discriminate: a few extreme inputs took over its energy, and the
label was one visible unit among many. So inputs are rank-normalised, and the label's own log loss
joins contrastive divergence (Larochelle and Bengio, 2008).
"""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from obligor.families.base import Family, Fit, never
from obligor.families.neural.boltzmann import Hybrid, Machine
from obligor.families.neural.committee import Architecture, Networks
from obligor.families.neural.descent import Curve, Descent, LearningRate, Points, descend
from obligor.families.neural.inputs import InputOption
from obligor.families.sample import Sample
from obligor.progress import Progress

Units = Annotated[int, Field(ge=1, le=1024, description="The machine's hidden units.")]


class Options(Descent):
    learning_rate: LearningRate = 0.01
    inputs: InputOption = "both"
    units: Units = 32
    generative: float = Field(
        0.01, ge=0, le=1e3, description="The weight of contrastive divergence in the gradient."
    )
    discriminative: bool = Field(
        True, description="Add the gradient of the label's log loss. The thesis does not."
    )
    gibbs_steps: int = Field(1, ge=1, le=100, description="Of each reconstruction.")
    machine_penalty: float = Field(
        1.0,
        ge=0,
        le=1e6,
        description="Ridge penalty on its weights, against the loss of all loans.",
    )
    networks: Networks = 5

    @model_validator(mode="after")
    def _learns_something(self) -> Self:
        if not (self.generative or self.discriminative):
            raise ValueError("with generative = 0 and discriminative = false nothing is learned")
        return self


def train(
    fitting: Points, held: Points, options: Options, rng: np.random.Generator
) -> tuple[Machine, Curve]:
    learner = Hybrid(
        fitting.x.shape[1],
        options.units,
        options.generative,
        options.discriminative,
        options.machine_penalty / fitting.effective_size,
        options.gibbs_steps,
        rng,
    )
    parameters, curve = descend(learner, learner.start(fitting), fitting, held, options, rng)
    return Machine(learner.inputs, learner.hidden, parameters), curve


_ARCHITECTURE = Architecture(train, Machine.restore, open_gaps=True)


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    settings = {f"{options.units} units": options}
    return _ARCHITECTURE.fit(sample, settings, options.inputs, options.networks, progress)


FAMILY = Family(Options, fit, _ARCHITECTURE.load, selects=never)
