"""What another model would have made of a portfolio's recent decisions."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from obligor.db.database import Database
from obligor.errors import InputError
from obligor.model.model import Model
from obligor.recipe.values import Cell
from obligor.service.decisions import store as decision_store
from obligor.service.decisions.store import Criteria
from obligor.service.registry.store import Version
from obligor.service.registry.trial_store import meets_challenger
from obligor.strategy.decision import DECISIONS, Decision

RECENT_DECISIONS = 1_000


@dataclass(frozen=True)
class Move:
    before: Decision
    after: Decision
    count: int


@dataclass(frozen=True)
class Impact:
    """Of the latest `decisions`, the model would have answered `rescored` in another's place.

    It would have `changed` some, as `moves` lists, and `refused` some for a missing or faulty
    input. Overrides are left aside.
    """

    decisions: int
    rescored: int
    changed: int
    refused: int
    approved_before: int
    approved_after: int
    moves: list[Move]


def impact(database: Database, version: Version, model: Model, share: float | None) -> Impact:
    """With a `share`, the model answers only those whom a trial would send to it."""
    with database.read() as connection:
        found = decision_store.page(connection, Criteria(version.portfolio), RECENT_DECISIONS)[0]
        served = [each for each in found if each.by_champion]
        moved = [
            each
            for each in served
            if (each.model, each.frozen) != (version.id, model.frozen)
            and (share is None or meets_challenger(each.reference, version.model_id, share))
        ]
        applicants = decision_store.applicants_of(connection, moved)
    read: list[dict[str, Cell]] = []
    before: list[Decision] = []
    for each in moved:
        with suppress(InputError):
            read.append(model.reader.read(applicants[each.id])[0])
            before.append(each.decision)
    after = _decisions(model, read)
    moves = Counter(pair for pair in zip(before, after, strict=True) if pair[0] != pair[1])
    approved, lost = (sum(each.decision == "approve" for each in some) for some in (served, moved))
    return Impact(
        decisions=len(served),
        rescored=len(moved),
        changed=moves.total(),
        refused=len(moved) - len(read),
        approved_before=approved,
        approved_after=approved - lost + after.count("approve"),
        moves=[Move(*pair, count) for pair, count in moves.most_common()],
    )


def _decisions(model: Model, applicants: Sequence[dict[str, Cell]]) -> list[Decision]:
    if not applicants:
        return []
    return [DECISIONS[each] for each in model.decisions(model.encode(applicants)).decision]
