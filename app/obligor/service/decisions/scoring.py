"""Answering applicants, and making the record of each answer."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from pydantic import TypeAdapter
from pydantic_core import to_json

from obligor.db.tables import now
from obligor.errors import InputError
from obligor.model.answer import Answer
from obligor.model.model import Model
from obligor.recipe.applicants import ApplicantReader, Notice
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import Cell
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.decisions import store as decisions
from obligor.service.decisions.store import Decision, Reply
from obligor.service.governance.access import Caller
from obligor.service.registry import model_warnings
from obligor.service.registry.store import Portfolio, Version
from obligor.service.requests import Item, ScoreOptions

ANSWER = TypeAdapter(Answer)


@dataclass(frozen=True, slots=True)
class Target:
    portfolio: Portfolio
    version: Version


@dataclass(frozen=True, slots=True)
class Decided:
    results: list[str | InputError]
    """For each item, its answer as JSON or what is wrong with it."""
    decisions: list[Decision]
    """No answer may be given before these are committed."""
    verdicts: list[str]


def choose(catalog: Catalog, caller: Caller, options: ScoreOptions) -> Target:
    portfolio = catalog.portfolio(options.portfolio)
    version = catalog.version(portfolio, options.model)
    if options.model is not None and version != catalog.champion(portfolio):
        caller.require("score-any", "name a model other than the champion")
    return Target(portfolio, version)


def earlier_reply(service: Service, caller: str, key: str) -> Reply | None:
    with service.database.read() as connection:
        return decisions.earlier_reply(connection, caller, key)


def is_instant(service: Service, target: Target) -> bool:
    """Whether `decide` will answer one item in microseconds, without waiting for anything."""
    model = service.models.if_loaded(target.version)
    return model is not None and model.traits.instant


def decide(
    service: Service,
    catalog: Catalog,
    caller: Caller,
    target: Target,
    options: ScoreOptions,
    items: Sequence[Item | InputError],
) -> Decided:
    model = service.models.current(target.version, catalog)
    if options.min_revision:
        design = catalog.design_set(target.portfolio)
        model_warnings.check_revision(model, target.version.ref, design.uuid, options.min_revision)
    warnings = model_warnings.in_portfolio(model, catalog, target.portfolio)

    read = [item if isinstance(item, InputError) else _read(model, item) for item in items]
    sound = [each for each in read if not isinstance(each, InputError)]
    rows = model.encoder.encode([cells for _, cells, _ in sound])
    answers = model.answers(rows, explain=options.explain)
    texts, made, moment = [], [], now()
    ids = iter(decisions.new_ids(len(answers)) if options.record else ())
    ref, by_champion = target.version.ref, target.version == catalog.champion(target.portfolio)
    for answer, (item, cells, notices) in zip(answers, sound, strict=True):
        answer.portfolio, answer.model = target.portfolio.name, ref
        answer.warnings += notices + warnings
        answer.decision_id = next(ids, None)
        texts.append(ANSWER.serializer.to_json(answer).decode())
        if answer.decision_id:
            if len(cells) < len(item.applicant):
                cells = reader_for(target.portfolio.recipe).salvage(item.applicant) | cells
            made.append(
                Decision(
                    id=answer.decision_id,
                    portfolio=target.portfolio.id,
                    model=target.version.id,
                    frozen=model.frozen,
                    reference=None if item.reference is None else str(item.reference),
                    actor=caller.actor,
                    created_at=moment,
                    applicant=to_json(cells).decode(),
                    answer=texts[-1],
                    applied_on=item.date,
                    by_champion=by_champion,
                )
            )
    text = iter(texts)
    results = [each if isinstance(each, InputError) else next(text) for each in read]
    return Decided(results, made, [answer.decision for answer in answers])


def _read(model: Model, item: Item) -> tuple[Item, dict[str, Cell], list[Notice]] | InputError:
    try:
        return item, *model.reader.read(item.applicant)
    except InputError as error:
        return error.under("applicant")


@lru_cache(maxsize=64)
def reader_for(recipe_json: str) -> ApplicantReader:
    """For a portfolio's latest recipe, which may have columns that an older model's has not."""
    return ApplicantReader(Recipe.model_validate_json(recipe_json), scored=())
