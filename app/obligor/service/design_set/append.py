"""Appending outcomes that arrive as JSON records, and withdrawing one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from pydantic_core import from_json, to_json

from obligor.errors import ConflictError, Fault, InputError, NotFoundError
from obligor.recipe.applicants import MAX_KEY_WARNINGS, ApplicantReader, Notice
from obligor.recipe.loans import ContentIds, fingerprint
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import is_storable
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.decisions import store as decision_store
from obligor.service.decisions.store import DecisionRecord
from obligor.service.design_set import outcome_window, revisions
from obligor.service.design_set.maturity import settled_catalog
from obligor.service.design_set.revisions import Appended, Record
from obligor.service.registry.store import Portfolio
from obligor.service.requests import LoanRecord, each_validated

_UNDATED = Notice(
    "undated", None, 'A record has no "date", so the outcome window cannot hold it back.'
)


@dataclass(frozen=True)
class AppendResult(Appended):
    """`appended` counts new loans and `corrected` ones."""

    warnings: list[Notice]


def portfolio_reader(service: Service, catalog: Catalog, portfolio: Portfolio) -> ApplicantReader:
    """For the portfolio's latest recipe. A new loan must carry what the champion requires."""
    champion = catalog.champion(portfolio)
    scored = service.models.trained(champion).encoder.inputs if champion else ()
    return ApplicantReader(Recipe.model_validate_json(portfolio.recipe), scored)


def append_records(
    service: Service, name: str | None, given: Sequence[object], *, correct: bool, actor: str
) -> AppendResult:
    """Append all of `given`, or raise an error that lists each record that fails."""
    catalog = settled_catalog(service)
    portfolio = catalog.portfolio(name)
    reader = portfolio_reader(service, catalog, portfolio)
    parsed = each_validated(LoanRecord, given)
    named = {
        each.decision_id for each in parsed if isinstance(each, LoanRecord) and each.decision_id
    }
    with service.database.read() as connection:
        found = decision_store.find(connection, named)

    builder = _Builder(reader, portfolio, found)
    for position, each in enumerate(parsed):
        builder.add(position, each)
    if builder.faults:
        failing = len({fault.path[1] for fault in builder.faults})
        kind = ConflictError if {f.code for f in builder.faults} == {"conflict"} else InputError
        first = builder.faults[0]
        raise kind(
            f"{failing:,} of the {len(given):,} records cannot be appended, so none was. "
            f"Record {first.path[1]}: {first.detail}",
            builder.faults,
        )
    records = list(builder.records.values())
    try:
        done = revisions.append(
            service.database, portfolio.design_set, lambda: records, replace=correct, actor=actor
        )
    except ConflictError as error:
        faults = [
            replace(f, path=("records", builder.positions[int(f.path[1])], *f.path[2:]))
            for f in error.faults
        ]
        raise ConflictError(str(error), faults) from None
    service.expire_catalog()
    counts = vars(done) | {"duplicates": len(given) - done.appended}
    return AppendResult(**counts, warnings=list(builder.notices)[:MAX_KEY_WARNINGS])


@dataclass(frozen=True)
class DesignSetState:
    portfolio: str
    design_set_id: str
    size: int
    bads: int
    revision: int
    waiting: int
    """Loans that are stored, but too young for the outcome window."""
    next_maturity: date | None


def state(service: Service, name: str | None) -> DesignSetState:
    catalog = settled_catalog(service, or_as_it_is=True)
    portfolio = catalog.portfolio(name)
    design = catalog.design_set(portfolio)
    with service.database.read() as connection:
        due = outcome_window.next_maturity(connection, design)
    counts = design.size, design.bads, design.revision, design.waiting
    return DesignSetState(portfolio.name, design.uuid, *counts, due)


def withdraw(service: Service, name: str | None, loan_id: str, *, actor: str) -> DesignSetState:
    portfolio = service.latest_catalog().portfolio(name)
    if not is_storable(loan_id):
        raise NotFoundError("The design set has no loan with that id.")
    revisions.withdraw(service.database, portfolio.design_set, loan_id, actor=actor)
    service.expire_catalog()
    return state(service, portfolio.name)


class _Builder:
    """Collects a request's records, each loan once, with every fault and warning."""

    def __init__(
        self, reader: ApplicantReader, portfolio: Portfolio, found: dict[str, DecisionRecord]
    ):
        self._reader, self._portfolio, self._found = reader, portfolio, found
        self._recipe = Recipe.model_validate_json(portfolio.recipe)
        self._content_ids = ContentIds()
        self._decided: dict[str, str] = {}
        self.records: dict[str, Record] = {}
        self.positions: list[int] = []
        self.faults: list[Fault] = []
        self.notices: dict[Notice, None] = {}

    def add(self, position: int, given: LoanRecord | InputError) -> None:
        try:
            if isinstance(given, InputError):
                raise given
            record = self._record(given)
            earlier = self.records.get(record.loan_id, record)
            owner = self._decided.setdefault(record.decision_id or "", record.loan_id)
            if earlier.fingerprint != record.fingerprint or (
                record.decision_id and owner != record.loan_id
            ):
                detail = "An earlier record of this request is the same loan, with other content."
                raise InputError.of([Fault(("id",), "conflict", detail)])
        except InputError as error:
            self.faults += error.under("records", position).faults
            return
        if earlier is record:
            self.records[record.loan_id] = record
            self.positions.append(position)

    def _misplaced(self, given: LoanRecord) -> list[Notice]:
        """A whole row of a file, sent as the applicant, would lose its id, date and weight."""
        return [
            Notice(
                "misplaced_field",
                column,
                f'"{column}" in an applicant is ignored. Send it as the record\'s "{role}".',
            )
            for role in ("id", "date", "weight")
            if (column := getattr(self._recipe, role)) in (given.applicant or ())
            and getattr(given, role) is None
        ]

    def _record(self, given: LoanRecord) -> Record:
        loan_id, day = given.id, given.date
        if given.decision_id:
            decision = self._found.get(given.decision_id)
            if decision is None or decision.portfolio != self._portfolio.id:
                detail = f'The portfolio "{self._portfolio.name}" has no decision with that id.'
                raise InputError.of([Fault(("decision_id",), "unknown_decision", detail)])
            loan_id = loan_id or decision.reference or decision.id
            day = day or decision.day
            cells = from_json(decision.applicant)
        if given.applicant is not None:
            try:
                cells, notices = self._reader.read(given.applicant)
            except InputError as error:
                raise error.under("applicant") from None
            self.notices |= dict.fromkeys([*notices, *self._misplaced(given)])
        self.notices |= dict.fromkeys(self._reader.absences(cells))

        if day is None and self._recipe.outcome_window:
            self.notices[_UNDATED] = None

        bad = bool(given.bad)
        content = fingerprint(cells, bad, day.toordinal() if day else None, given.weight)
        name = str(loan_id or self._content_ids(content))
        return Record(
            name, content, to_json(cells).decode(), bad, day, given.weight, given.decision_id
        )
