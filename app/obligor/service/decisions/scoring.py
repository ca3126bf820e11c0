"""Answering applicants, and making the record of each answer."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import repeat
from typing import NamedTuple, cast

from pydantic_core import to_json

from obligor.db.tables import now
from obligor.errors import InputError
from obligor.model.answer import Answer
from obligor.model.model import Model
from obligor.recipe.applicants import Notice, with_application_date
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import MAX_TEXT, Cell, is_storable
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.decisions import store
from obligor.service.decisions.answers import ANSWER, details_of, dictionary_of
from obligor.service.decisions.compression import Codec, ensure_codec
from obligor.service.decisions.idempotency import KeyedRequest
from obligor.service.decisions.store import DecisionRecord
from obligor.service.governance.access import Caller
from obligor.service.registry import model_warnings
from obligor.service.registry.store import Portfolio, Version
from obligor.service.registry.trial_store import Trial, meets_challenger
from obligor.service.requests import Item, ScoreOptions
from obligor.strategy.decision import Decision

STEP = 250
"""Applicants who are scored together, between two checks that their answers are still wanted."""


class Target(NamedTuple):
    """The model version that answers a request, as one reading of the catalog has it."""

    catalog: Catalog
    portfolio: Portfolio
    version: Version
    is_champion: bool
    """Whether it answers as real traffic, as both models of a trial do."""
    trial: Trial | None = None
    """If there is one, each item is answered by its own `arm`."""

    @classmethod
    def of(cls, catalog: Catalog, caller: Caller, options: ScoreOptions) -> "Target":
        portfolio = catalog.portfolio(options.portfolio)
        version = catalog.version(portfolio, options.model)
        if not (is_champion := version is catalog.champion(portfolio)):
            caller.require("score-any", "name a model other than the champion")
        trial = catalog.trials.get(portfolio.id) if options.model is None else None
        return cls(catalog, portfolio, version, is_champion, trial)

    @property
    def challenger(self) -> Version | None:
        return self.catalog.versions[self.trial.challenger] if self.trial else None

    def arm(self, item: Item | InputError) -> "Target":
        """The target that answers this item."""
        if self.trial is None:
            return self
        version, challenger = self.version, self.catalog.versions[self.trial.challenger]
        if not isinstance(item, InputError):
            reference = None if item.reference is None else str(item.reference)
            if meets_challenger(reference, challenger.model_id, self.trial.share):
                version = challenger
        return Target(self.catalog, self.portfolio, version, True)


class Application(NamedTuple):
    """One applicant, with who asks, and their request if it has an idempotency key."""

    item: Item | InputError
    actor: str
    keyed: KeyedRequest | None


class Scored(NamedTuple):
    """An answer as JSON. Its record, if the request stores one, must be committed first."""

    answer: bytes
    decision: Decision
    record: DecisionRecord | None
    model: str


class _Read(NamedTuple):
    """An application, with its values as the model's recipe reads them."""

    application: Application
    item: Item
    cells: dict[str, Cell]
    notices: list[Notice]


class Scorer:
    """Scores for one process. Any number of threads may use it at once."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._codecs: dict[int, Codec] = {}

    def is_instant(self, target: Target, options: ScoreOptions) -> bool:
        """Whether `score` will answer one item in microseconds, without waiting for anything."""
        model = self._service.models.if_loaded(target.version)
        has_codec = not options.record or target.version.id in self._codecs
        is_quick = model is not None and model.traits.instant and not options.alternatives
        return is_quick and has_codec

    def score(
        self,
        target: Target,
        options: ScoreOptions,
        applications: Sequence[Application],
        check_wanted: Callable[[], None] = lambda: None,
    ) -> list[Scored | InputError]:
        """Answer each application, or say what is wrong with it. Nothing is committed here.

        `check_wanted` is called between steps, and ends the work by raising.
        """
        if target.trial:
            return self._score_by_arm(target, options, applications, check_wanted)
        catalog, portfolio, version = target.catalog, target.portfolio, target.version
        model = self._service.models.current(version, catalog)
        if options.min_revision:
            design = catalog.design_set(portfolio)
            model_warnings.check_revision(model, version.ref, design.uuid, options.min_revision)
        warnings = model_warnings.in_portfolio(model, catalog, portfolio)

        read, answers = list[_Read | InputError](), list[Answer]()
        for start in range(0, len(applications), STEP):
            check_wanted()
            read += (step := [_read(model, each) for each in applications[start : start + STEP]])
            encoded = model.encode([each.cells for each in step if isinstance(each, _Read)])
            answers += model.answers(encoded, explain=options.explain)
        sound = [each for each in read if isinstance(each, _Read)]

        ids, ref = iter(store.new_ids(len(answers)) if options.record else ()), version.ref
        for answer, each in zip(answers, sound, strict=True):
            answer.decision_id, answer.portfolio, answer.model = (
                next(ids, None),
                portfolio.name,
                ref,
            )
            if options.alternatives:
                check_wanted()
                model.add_alternatives(answer, each.cells)
            answer.warnings += each.notices + warnings
        texts = list(map(ANSWER.serializer.to_json, answers))
        records: Sequence[DecisionRecord | None] = [None] * len(answers)
        if options.record and answers:
            records = self._records(target, model, sound, answers, texts)
        scored = map(Scored, texts, [answer.decision for answer in answers], records, repeat(ref))
        return [each if isinstance(each, InputError) else next(scored) for each in read]

    def _score_by_arm(
        self,
        target: Target,
        options: ScoreOptions,
        applications: Sequence[Application],
        check_wanted: Callable[[], None],
    ) -> list[Scored | InputError]:
        arms, scored = [target.arm(each.item) for each in applications], {}
        for number, arm in {each.version.id: each for each in arms}.items():
            pairs = zip(applications, arms, strict=True)
            own = [each for each, its in pairs if its.version.id == number]
            scored[number] = iter(self.score(arm, options, own, check_wanted))
        results, moment = [next(scored[each.version.id]) for each in arms], now()
        # Erasure and retention know the decisions of one idempotency entry by their one time.
        return [
            each._replace(record=each.record._replace(created_at=moment))
            if isinstance(each, Scored) and each.record
            else each
            for each in results
        ]

    def _records(
        self,
        target: Target,
        model: Model,
        read: list[_Read],
        answers: list[Answer],
        texts: list[bytes],
    ) -> list[DecisionRecord]:
        compress, moment = self._codec(target.version).compress, now()
        sent = [to_json(_as_sent(each, target.portfolio), inf_nan_mode="strings") for each in read]
        applicants, details = list(map(compress, sent)), list(map(compress, map(details_of, texts)))
        keys = [keyed.digests[0] if (keyed := each.application.keyed) else None for each in read]
        return [
            DecisionRecord(
                id=cast(str, answer.decision_id),
                portfolio=target.portfolio.id,
                model=target.version.id,
                frozen=model.frozen,
                by_champion=target.is_champion,
                design_set_revision=answer.design_set_revision,
                reference=None if each.item.reference is None else str(each.item.reference),
                actor=each.application.actor,
                created_at=moment,
                applied_on=each.item.date,
                pd=answer.pd,
                score=answer.score,
                grade=answer.grade,
                decision=answer.decision,
                final_decision=answer.decision,
                outside_filters="outside_filter" in [notice.code for notice in each.notices],
                idempotency_key=keys[at],
                applicant=applicants[at],
                details=details[at],
                amount=model.strategy.amount(each.cells),
            )
            for at, (each, answer) in enumerate(zip(read, answers, strict=True))
        ]

    def _codec(self, version: Version) -> Codec:
        if version.id not in self._codecs:
            model, database = self._service.models.trained(version), self._service.database
            codec = ensure_codec(database, version.id, lambda: dictionary_of(model))
            self._codecs[version.id] = codec
        return self._codecs[version.id]


def _read(model: Model, application: Application) -> _Read | InputError:
    if isinstance(item := application.item, InputError):
        return item
    try:
        if model.recipe.date_input:
            applicant, day = with_application_date(model.recipe, item.applicant, item.date)
            item = item.model_copy(update={"applicant": applicant, "date": day})
        return _Read(application, item, *model.reader.read(item.applicant))
    except InputError as error:
        return error.under("applicant")


def _as_sent(read: _Read, portfolio: Portfolio) -> dict[str, object]:
    """The values that the model read, and those of any columns that the latest recipe has added.

    A field that neither recipe names may be anything, such as a name, and is not kept.
    """
    applicant, day = read.item.applicant, read.item.date
    if day and (name := _recipe_of(portfolio.recipe).date_input) and name not in applicant:
        applicant = {**applicant, name: day.isoformat()}
    if len(read.cells) == len(applicant):
        return applicant
    columns = _recipe_of(portfolio.recipe).columns
    return {
        name: value
        for name, value in applicant.items()
        if name in read.cells or (name in columns and _is_plain_value(value))
    }


def _is_plain_value(value: object) -> bool:
    """Whether any recipe could read it: null, a number, a boolean or a short text."""
    if isinstance(value, str):
        return len(value) <= MAX_TEXT and is_storable(value)
    return not math.isnan(value) if isinstance(value, float) else isinstance(value, int | None)


@lru_cache(maxsize=64)
def _recipe_of(recipe_json: str) -> Recipe:
    return Recipe.model_validate_json(recipe_json)
