"""Several families in one model (Qiu, §8.2).

    blend:     risk = Σ weight × a member's log-odds,   every weight ≥ 0
    majority:  risk = the share of members whose PD is above the bad rate

Each member is trained and calibrated as it would be alone. The weights are learned on scores that
the members gave to loans which they were not fitted on.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field, JsonValue, field_validator

from obligor.arrays import Bools, Floats
from obligor.documents import Document, as_tuple
from obligor.errors import DataError
from obligor.families.base import Family, Fit, never
from obligor.families.baseline import Baseline
from obligor.families.calibration import Calibration
from obligor.families.exhibits import Bars, Exhibit
from obligor.families.predictor import Explanation, Link, Predictor, State
from obligor.families.registry import NAMES, family_named
from obligor.families.sample import Sample
from obligor.features.balance import reweigh
from obligor.features.encoder import Encoder, Rows
from obligor.metrics.probability import deviance, logit, sigmoid
from obligor.metrics.ranking import auc
from obligor.progress import Progress, part_of

Rule = Literal["blend", "majority"]


class Options(Document):
    members: Annotated[tuple[str, ...], BeforeValidator(as_tuple)] = Field(
        ("boosting", "random-forest", "gam", "mlp", "pnn"),
        description="Any two or more other families. Each takes its own options from the recipe.",
    )
    rule: Rule = Field("blend", description="Weighted log-odds, or one vote each.")
    penalty: float = Field(
        10.0, ge=0, le=1e9, description="How hard the weights are pulled towards being equal."
    )

    @field_validator("members")
    @classmethod
    def _other_families(cls, members: tuple[str, ...]) -> tuple[str, ...]:
        for name in members:
            if name not in NAMES or family_named(name) is FAMILY:
                raise ValueError(f'"{name[:50]}" is not one of the other families')
        if len(set(members)) < max(len(members), 2):
            raise ValueError("name two or more families, each once")
        return members


class MemberDetails(Document):
    """What the artifact stores of a member, apart from its arrays."""

    family: str
    weight: float = Field(ge=0)
    auc: float
    """The member's out-of-fold AUC."""
    characteristics: tuple[str, ...]
    options: dict[str, JsonValue]
    calibration: Calibration
    details: dict[str, JsonValue]


class Details(Document):
    rule: Rule
    threshold: float
    """The log-odds of the bad rate. A member above it votes bad."""
    seats: tuple[MemberDetails, ...]

    def combine(self, log_odds: Sequence[Floats]) -> Floats:
        """The risk, given the log-odds of each member that has any weight."""
        weights = [entry.weight for entry in self.seats if entry.weight]
        risk = np.zeros(len(log_odds[0]))
        for weight, own in zip(weights, log_odds, strict=True):
            risk += weight * (own > self.threshold if self.rule == "majority" else own)
        return risk


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    assert sample.fit_member is not None
    members, count = {}, len(options.members)
    for done, name in enumerate(options.members):
        report = part_of(progress, done / count, (done + 1) / count)
        try:
            members[name] = sample.fit_member(name, _labelled(report, name))
        except DataError as error:
            raise DataError(f"Its member {name} cannot be fitted. {error}") from None

    votes = np.column_stack([member.out_of_fold for member in members.values()])
    scored = np.flatnonzero(~np.isnan(votes).any(axis=1))
    votes, bad = votes[scored], sample.bad[scored]
    if bad.all() or not bad.any():
        raise DataError("There are too few loans for every member to score some out of fold.")
    weight = reweigh(bad, sample.own_weight[scored], sample.bad_rate)
    weights = np.full(count, 1 / count)
    if options.rule == "blend":
        weights = blend_weights(votes, bad, weight, options.penalty)

    seats = tuple(
        MemberDetails(
            family=name,
            weight=weights[number],
            auc=auc(votes[:, number], bad, weight),
            characteristics=member.predictor.encoder.names,
            options=member.options.model_dump(mode="json"),
            calibration=member.calibration,
            details=dict(member.predictor.state().details),
        )
        for number, (name, member) in enumerate(members.items())
    )
    details = Details(rule=options.rule, threshold=logit(np.array(sample.bad_rate)), seats=seats)
    names = sample.encoder.names
    used = {name for entry in seats for name in entry.characteristics}
    encoder = sample.encoder.subset([j for j, name in enumerate(names) if name in used])
    whys = {each.name: each for member in members.values() for each in member.dropped}
    return Fit(
        Vote(encoder, details, [member.predictor for member in members.values()]),
        options,
        scored,
        np.ones(len(scored)),
        details.combine(list(votes.T[weights > 0])),
        tuple(whys[name] for name in names if name not in used),
        tuple(note for member in members.values() for note in member.notes),
    )


def _labelled(progress: Progress, name: str) -> Progress:
    return lambda done, step: progress(done, f"{name}: {step}")


def blend_weights(votes: Floats, bad: Bools, weight: Floats, penalty: float) -> Floats:
    """The members' weights, which sum to 1.

    They are the slopes of a logistic regression on votes [loans, members], kept non-negative.
    """
    from scipy.optimize import minimize

    weight, count = weight * weight.sum() / (weight @ weight), votes.shape[1]
    design = np.column_stack((np.ones(len(votes)), votes))

    def objective(line: Floats) -> tuple[float, Floats]:
        log_odds, apart = design @ line, np.append(0, line[1:] - line[1:].mean())
        loss = deviance(log_odds, bad, weight) + penalty * apart @ apart
        return float(loss) / 2, (weight * (sigmoid(log_odds) - bad)) @ design + penalty * apart

    equal, bounds = np.full(count, 1 / count), [(None, None)] + [(0, None)] * count
    found = minimize(objective, np.append(0, equal), jac=True, bounds=bounds, tol=1e-12)
    slopes: Floats = found.x[1:]
    return (slopes / slopes.sum()).round(6) if slopes.any() else equal


@dataclass(frozen=True)
class _LoadedMember:
    entry: MemberDetails
    predictor: Predictor
    whole: Encoder
    positions: list[int]

    def own(self, rows: Rows) -> Rows:
        return rows.columns(self.positions, self.whole, self.predictor.encoder)

    def log_odds(self, rows: Rows) -> Floats:
        return self.entry.calibration(self.predictor.risk(self.own(rows)))


class Vote(Predictor):
    def __init__(self, encoder: Encoder, details: Details, members: Sequence[Predictor]) -> None:
        self.encoder, self.details, self.members = encoder, details, members
        self._voters = [
            _LoadedMember(entry, member, encoder, _positions(entry, encoder))
            for entry, member in zip(details.seats, members, strict=True)
        ]
        self._counted = [voter for voter in self._voters if voter.entry.weight]
        self.imputes = frozenset().union(*(voter.predictor.imputes for voter in self._counted))

    def risk(self, rows: Rows) -> Floats:
        return self.details.combine([voter.log_odds(rows) for voter in self._counted])

    def shortfalls(self, rows: Rows, baseline: Baseline, link: Link) -> Floats:
        """The weighted sum of the members' shortfalls; under the majority rule, their mean."""
        shortfalls = np.zeros(rows.slots.shape)
        for voter in self._counted:
            member, entry = voter.predictor, voter.entry
            own = member.shortfalls(voter.own(rows), baseline.on(member.encoder), entry.calibration)
            shortfalls[:, voter.positions] += entry.weight * own
        return shortfalls * (link.slope if self.details.rule == "blend" else 1.0)

    def explain(self, row: Rows) -> Explanation:
        return self.explained(row)[1][0]

    def explained(self, rows: Rows) -> tuple[Floats, list[Explanation]]:
        counted, all_votes = [], [list[JsonValue]() for _ in range(len(rows))]
        for voter in self._voters:
            log_odds, entry = voter.log_odds(rows), voter.entry
            counted += [log_odds] if entry.weight else []
            for votes, own, pd in zip(all_votes, log_odds, sigmoid(log_odds), strict=True):
                vote: JsonValue = {
                    "family": entry.family,
                    "weight": round(entry.weight, 6),
                    "pd": float(f"{pd:.6g}"),
                    "vote": "bad" if own > self.details.threshold else "good",
                }
                votes.append(vote)
        risk = self.details.combine(counted)
        return risk, [{"rule": self.details.rule, "votes": votes} for votes in all_votes]

    def summary(self) -> list[str]:
        return [f"rule: {self.details.rule}"] + [
            f"{entry.family}: weight {entry.weight:.3f}; out-of-fold AUC {entry.auc:.4f}"
            for entry in self.details.seats
        ]

    def exhibits(self, baseline: Baseline, link: Link) -> Iterator[Exhibit]:
        seats = self.details.seats
        yield Bars(
            title="The members' weights",
            caption="Beside each name is its AUC on training loans that it was not fitted on.",
            label="Share of the vote",
            names=[f"{entry.family} ({entry.auc:.3f})" for entry in seats],
            values=[entry.weight for entry in seats],
            scale="percent",
        )
        for voter in self._counted:
            member, entry = voter.predictor, voter.entry
            for each in member.exhibits(baseline.on(member.encoder), entry.calibration):
                yield replace(each, title=f"{entry.family}: {each.title}")

    def state(self) -> State:
        parts = {f"member{number}": each.state() for number, each in enumerate(self.members)}
        return State.of_parts(self.details.model_dump(mode="json"), parts)


def _positions(entry: MemberDetails, encoder: Encoder) -> list[int]:
    return [encoder.names.index(name) for name in entry.characteristics]


def load(encoder: Encoder, state: State) -> Vote:
    details = Details.model_validate(state.details)
    members = [
        family_named(entry.family).load(
            encoder.subset(_positions(entry, encoder)), state.part(f"member{number}", entry.details)
        )
        for number, entry in enumerate(details.seats)
    ]
    return Vote(encoder, details, members)


FAMILY: Family[Options] = Family(
    Options, fit, load, selects=never, has_members=True, embeds_rows=True
)
