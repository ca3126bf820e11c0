"""Answering applicants, and making the record of each answer."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from pydantic_core import to_json

from obligor.db.tables import now
from obligor.errors import InputError
from obligor.model.model import Model
from obligor.recipe.applicants import Notice
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import MAX_TEXT, Cell, is_storable
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.decisions import store
from obligor.service.decisions.answers import ANSWER, details_of, dictionary_of
from obligor.service.decisions.compression import Codec, ensure_codec
from obligor.service.decisions.store import Decision
from obligor.service.governance.access import Caller
from obligor.service.registry import model_warnings
from obligor.service.registry.store import Portfolio, Version
from obligor.service.requests import Item, ScoreOptions


@dataclass(frozen=True, slots=True)
class Target:
    """The model version that answers a request, as one reading of the catalog has it."""

    catalog: Catalog
    portfolio: Portfolio
    version: Version
    is_champion: bool

    @classmethod
    def of(cls, catalog: Catalog, caller: Caller, options: ScoreOptions) -> "Target":
        portfolio = catalog.portfolio(options.portfolio)
        version = catalog.version(portfolio, options.model)
        if not (is_champion := version is catalog.champion(portfolio)):
            caller.require("score-any", "name a model other than the champion")
        return cls(catalog, portfolio, version, is_champion)


@dataclass(frozen=True, slots=True)
class Scored:
    results: list[bytes | InputError]
    """For each item, its answer as JSON or what is wrong with it."""
    decisions: list[str]
    """Approve, refer or decline, for each answer."""
    records: list[Decision]
    """One for each answer, unless the request stores nothing. They must be committed first."""


class Scorer:
    """Scores for one process. Any number of threads may use it at once."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._codecs: dict[int, Codec] = {}

    def is_instant(self, target: Target, options: ScoreOptions) -> bool:
        """Whether `score` will answer one item in microseconds, without waiting for anything."""
        model = self._service.models.if_loaded(target.version)
        has_codec = not options.record or target.version.id in self._codecs
        return model is not None and model.traits.instant and has_codec

    def score(
        self,
        target: Target,
        options: ScoreOptions,
        items: Sequence[Item | InputError],
        actor: str,
        idempotency_key: bytes | None = None,
    ) -> Scored:
        """Answer the items, and make their records. Nothing is committed here."""
        catalog, portfolio, version = target.catalog, target.portfolio, target.version
        model = self._service.models.current(version, catalog)
        if options.min_revision:
            design = catalog.design_set(portfolio)
            model_warnings.check_revision(model, version.ref, design.uuid, options.min_revision)
        warnings = model_warnings.in_portfolio(model, catalog, portfolio)

        read = [item if isinstance(item, InputError) else _read(model, item) for item in items]
        sound = [each for each in read if not isinstance(each, InputError)]
        rows = model.encoder.encode([cells for _, cells, _ in sound])
        answers = model.answers(rows, explain=options.explain)

        texts, records, moment = [], [], now()
        ids = iter(store.new_ids(len(answers)) if options.record else ())
        for answer, (item, cells, notices) in zip(answers, sound, strict=True):
            answer.decision_id = next(ids, None)
            answer.portfolio, answer.model = portfolio.name, version.ref
            answer.warnings += notices + warnings
            texts.append(text := ANSWER.serializer.to_json(answer))
            if answer.decision_id:
                compress = self._codec(version).compress
                record = Decision(
                    id=answer.decision_id,
                    portfolio=portfolio.id,
                    model=version.id,
                    frozen=model.frozen,
                    by_champion=target.is_champion,
                    design_set_revision=answer.design_set_revision,
                    reference=None if item.reference is None else str(item.reference),
                    actor=actor,
                    created_at=moment,
                    applied_on=item.date,
                    pd=answer.pd,
                    score=answer.score,
                    grade=answer.grade,
                    decision=answer.decision,
                    outside_filters=any(each.code == "outside_filter" for each in notices),
                    idempotency_key=idempotency_key,
                    applicant=compress(to_json(_as_sent(item.applicant, cells, portfolio))),
                    details=compress(details_of(text)),
                )
                records.append(record)
        in_order = iter(texts)
        results = [each if isinstance(each, InputError) else next(in_order) for each in read]
        return Scored(results, [answer.decision for answer in answers], records)

    def _codec(self, version: Version) -> Codec:
        if version.id not in self._codecs:
            model, database = self._service.models.trained(version), self._service.database
            codec = ensure_codec(database, version.id, lambda: dictionary_of(model))
            self._codecs[version.id] = codec
        return self._codecs[version.id]


def _read(model: Model, item: Item) -> tuple[Item, dict[str, Cell], list[Notice]] | InputError:
    try:
        return item, *model.reader.read(item.applicant)
    except InputError as error:
        return error.under("applicant")


def _as_sent(
    applicant: dict[str, object], read: Mapping[str, Cell], portfolio: Portfolio
) -> dict[str, object]:
    """The values that the model read, and those of any columns that the latest recipe has added.

    A field that neither recipe names may be anything, such as a name, and is not kept.
    """
    if len(read) == len(applicant):
        return applicant
    columns = _columns_of(portfolio.recipe)
    return {
        name: value
        for name, value in applicant.items()
        if name in read or (name in columns and _is_plain_value(value))
    }


def _is_plain_value(value: object) -> bool:
    """Whether any recipe could read it: null, a finite number, a boolean or a short text."""
    if isinstance(value, str):
        return len(value) <= MAX_TEXT and is_storable(value)
    return math.isfinite(value) if isinstance(value, float) else isinstance(value, int | None)


@lru_cache(maxsize=64)
def _columns_of(recipe_json: str) -> frozenset[str]:
    return frozenset(Recipe.model_validate_json(recipe_json).columns)
