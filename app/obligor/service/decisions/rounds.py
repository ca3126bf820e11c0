"""Scoring the applicants who arrive in one turn of the event loop in one call to their model."""

import asyncio
from collections import defaultdict
from typing import NamedTuple

from obligor.errors import InputError
from obligor.service.decisions.scoring import Application, Scored, Scorer, Target
from obligor.service.requests import ScoreOptions


class _Waiting(NamedTuple):
    target: Target
    options: ScoreOptions
    application: Application
    result: asyncio.Future[Scored | InputError]


class Rounds:
    """For models that answer in microseconds, where a call costs more than one more applicant."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self._waiting: defaultdict[object, list[_Waiting]] = defaultdict(list)

    def score(
        self, target: Target, options: ScoreOptions, application: Application
    ) -> asyncio.Future[Scored | InputError]:
        """What `Scorer.score` gives for this application alone."""
        loop = asyncio.get_running_loop()
        if not self._waiting:
            loop.call_soon(self._run)
        result = loop.create_future()
        model = id(target.catalog), target.version.id, target.is_champion
        alike = self._waiting[model, options.explain, options.record, options.min_revision]
        alike.append(_Waiting(target, options, application, result))
        return result

    def _run(self) -> None:
        groups, self._waiting = self._waiting, defaultdict(list)
        for group in groups.values():
            self._score([each for each in group if not each.result.cancelled()])

    def _score(self, group: list[_Waiting]) -> None:
        if not group:
            return
        applications = [each.application for each in group]
        try:
            results = self._scorer.score(group[0].target, group[0].options, applications)
        except Exception as error:
            if len(group) == 1:
                group[0].result.set_exception(error)
            else:  # One by one, only the applicant who causes the error will meet it.
                for each in group:
                    self._score([each])
        else:
            for each, result in zip(group, results, strict=True):
                each.result.set_result(result)
