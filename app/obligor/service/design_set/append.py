"""Appending loans to a design set. JSON and files both become records, which `_append` stores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from pydantic_core import to_json

from obligor.errors import ConflictError, DataError, Fault, InputError
from obligor.files.table import Table
from obligor.progress import Progress
from obligor.recipe.applicants import (
    MAX_KEY_WARNINGS,
    ApplicantReader,
    Notice,
    misspelling_of,
    with_application_date,
)
from obligor.recipe.content_ids import ContentIds, fingerprint
from obligor.recipe.declined import DECLINED_COLUMN, marking_columns
from obligor.recipe.filters import apply_filters
from obligor.recipe.loan_table import EXPORT_COLUMNS, read_loans
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.service.core import Service
from obligor.service.decisions import store as decision_store
from obligor.service.design_set import rejects, revisions, store
from obligor.service.design_set.duplicates import Identical, Matcher
from obligor.service.design_set.file_records import to_records
from obligor.service.design_set.maturity import settled_catalog
from obligor.service.design_set.rejects import Application
from obligor.service.design_set.revisions import Appended
from obligor.service.design_set.store import Record
from obligor.service.registry.store import Portfolio
from obligor.service.requests import LoanRecord, each_validated

_UNDATED = Notice(
    "undated", None, 'A record has no "date", so the outcome window cannot hold it back.'
)
_UNWEIGHTED = Notice(
    "unweighted",
    None,
    "The recipe names a weight, and a loan has none. It weighs 1, and training refuses such a mix "
    "until the loan is corrected with a weight.",
)


@dataclass(frozen=True, kw_only=True)
class AppendOptions:
    actor: str
    correct: bool = False
    """Whether other content under a known id corrects that loan. Otherwise it is a conflict."""
    identical: Identical | None = None


@dataclass(frozen=True)
class AppendResult(Appended):
    """`appended` counts new loans and `corrected` ones."""

    warnings: list[Notice]


def _append(
    service: Service,
    matcher: Matcher,
    named: dict[int, Record],
    unnamed: dict[int, Record],
    options: AppendOptions,
    *,
    from_file: bool,
    others: Sequence[Application] = (),
) -> tuple[Appended, list[Notice]]:
    """Store all the new loans, with and without ids, or none. Keys are positions in the input."""
    notices: list[Notice] = []
    sent = len(named) + len(unnamed)
    if unnamed:
        unnamed, notices = matcher.new_among(unnamed, options.identical, from_file=from_file)
    positions = sorted(both := named | unnamed)
    records = [both[position] for position in positions]
    if others:
        with service.database.read() as connection:
            known = store.ever_sent_as(
                connection, matcher.design, [r.loan_id for r in named.values()]
            )
            all_new = 0 < sent == len(records) and not known
            others = rejects.new_among(connection, matcher.design, others, all_new=all_new)
        text = (
            f"{sum(each.refused for each in others):,} declined applications are new, and stored."
        )
        notices.append(Notice("rejects", None, text))
    try:
        done = revisions.append(
            service.database,
            matcher.design.id,
            lambda: records,
            replace=options.correct,
            actor=options.actor,
            unchanged=partial(matcher.unchanged, correct=options.correct),
            others=others,
        )
    except ConflictError as error:  # Each fault's path has an index into `records`.
        if from_file:
            shown = ", ".join(f'"{records[int(f.path[1])].loan_id}"' for f in error.faults[:10])
            raise ConflictError(
                f"The design set holds other content under {len(error.faults):,} of these ids "
                f"({shown}), so nothing was appended. To correct those loans, use: obligor "
                "design-set append --replace. If they are other loans, give them ids of their own."
            ) from None
        faults = [
            replace(f, path=("records", positions[int(f.path[1])], f.path[2])) for f in error.faults
        ]
        raise ConflictError(str(error), faults) from None
    service.expire_catalog()
    if matcher.recipe.weight and done.appended and not all(each.weight for each in records):
        notices.append(_UNWEIGHTED)
    return done, notices


def _target(service: Service, name: str | None) -> tuple[Portfolio, Matcher, ApplicantReader]:
    """Loans are checked by the portfolio's recipe, and must carry what its champion needs."""
    catalog = settled_catalog(service)
    portfolio = catalog.portfolio(name)
    champion, recipe = catalog.champion(portfolio), Recipe.model_validate_json(portfolio.recipe)
    scored = service.models.trained(champion).encoder.inputs if champion else ()
    matcher = Matcher(service.database, catalog.design_set(portfolio), recipe, portfolio.cleaned_by)
    return portfolio, matcher, ApplicantReader(recipe, scored)


def append_table(
    service: Service, name: str | None, table: Table, options: AppendOptions, progress: Progress
) -> tuple[Appended, list[str]]:
    """Append a file's loans, read by the portfolio's recipe. Also gives notes for the user."""
    _, matcher, reader = _target(service, name)
    recipe = matcher.recipe
    expected = (*recipe.columns, *recipe.roles)
    unread = *recipe.ignore, *marking_columns(recipe), *EXPORT_COLUMNS.values(), DECLINED_COLUMN
    known = {table.find(each) for each in (*expected, *unread)}
    unknown = [header for header in table.names if header not in known]
    for absent in (each for each in expected if not table.find(each)):
        if meant := misspelling_of(absent, unknown):
            raise DataError(
                f'{table.source} has no column "{absent}", but has "{meant}". Rename that one to '
                "match the recipe, or remove it if it is something else."
            )
    optional = {*expected} - {*reader.required}
    loans, notes = read_loans(table, recipe, may_lack=optional, blank_weights=True)
    notes += [notice.text for notice in reader.absences(loans.inputs.columns)]
    unstated = [role for role in recipe.roles if role != recipe.target and not table.find(role)]
    notes += [f'{table.source} has no column "{role}".' for role in unstated]
    notes += apply_filters(loans, recipe)[1]
    notes += [f'"{header}" is not in the recipe, and was ignored.' for header in unknown]
    done, more = append_loans(service, matcher, table, loans, options, progress)
    return done, notes + more


def append_loans(
    service: Service,
    matcher: Matcher,
    table: Table,
    loans: Loans,
    options: AppendOptions,
    progress: Progress,
) -> tuple[Appended, list[str]]:
    """Append the `loans` that the matcher's recipe has read from `table`, and its rejects."""
    records = dict(enumerate(to_records(table, matcher.recipe, loans, progress)))
    named, unnamed = ({}, records) if loans.ids is None else (records, {})
    others = rejects.of_file(table, matcher.recipe)
    done, notices = _append(
        service, matcher, named, unnamed, options, from_file=True, others=others
    )
    return replace(done, duplicates=len(loans) - done.appended), [each.text for each in notices]


def append_records(
    service: Service, name: str | None, given: Sequence[object], options: AppendOptions
) -> AppendResult:
    """Append JSON records, or raise an error that lists each record that fails."""
    portfolio, matcher, reader = _target(service, name)
    request = _Request(service, portfolio, matcher.recipe, reader, given)
    if faults := request.faults:
        kind = ConflictError if {fault.code for fault in faults} == {"conflict"} else InputError
        raise kind(
            f"{len({fault.path[1] for fault in faults}):,} of the {len(given):,} records cannot be "
            f"appended, so none was. Record {faults[0].path[1]}: {faults[0].detail}",
            faults,
        )
    named, unnamed = request.named, request.unnamed
    done, notices = _append(service, matcher, named, unnamed, options, from_file=False)
    counts = vars(done) | {"duplicates": len(given) - done.appended}
    return AppendResult(**counts, warnings=[*notices, *request.notices][:MAX_KEY_WARNINGS])


class _Request:
    """Collects a request's records, each loan once, with every fault and warning."""

    def __init__(
        self,
        service: Service,
        portfolio: Portfolio,
        recipe: Recipe,
        reader: ApplicantReader,
        given: Sequence[object],
    ) -> None:
        self._portfolio, self._recipe, self._reader = portfolio, recipe, reader
        parsed = each_validated(LoanRecord, given)
        ids = {e.decision_id for e in parsed if isinstance(e, LoanRecord) and e.decision_id}
        with service.database.read() as connection:
            self._decisions = decision_store.find(connection, ids)
            self._applicants = decision_store.applicants_of(connection, self._decisions.values())
        self._content_ids = ContentIds()
        self._content_of: dict[str, str] = {}
        self._loan_of_decision: dict[str, str] = {}
        self.named: dict[int, Record] = {}
        self.unnamed: dict[int, Record] = {}
        self.faults: list[Fault] = []
        self.notices: dict[Notice, None] = {}
        for position, each in enumerate(parsed):
            try:
                self._add(position, each)
            except InputError as error:
                self.faults += error.under("records", position).faults

    def _add(self, position: int, given: LoanRecord | InputError) -> None:
        if isinstance(given, InputError):
            raise given
        record, content = self._record(given)
        loan = owner = record.loan_id
        if record.decision_id:
            owner = self._loan_of_decision.setdefault(record.decision_id, loan)
        if owner != loan or self._content_of.get(loan, content) != content:
            detail = "An earlier record of this request is the same loan, with other content."
            raise InputError.of([Fault(("id",), "conflict", detail)])
        if loan not in self._content_of:
            self._content_of[loan] = content
            (self.named if given.id or given.decision_id else self.unnamed)[position] = record

    def _record(self, given: LoanRecord) -> tuple[Record, str]:
        """The record to store, and the fingerprint of its content."""
        loan_id, day = given.id, given.date
        if given.decision_id:
            decision = self._decisions.get(given.decision_id)
            if decision is None or decision.portfolio != self._portfolio.id:
                detail = f'The portfolio "{self._portfolio.name}" has no decision with that id.'
                raise InputError.of([Fault(("decision_id",), "unknown_decision", detail)])
            loan_id, day = loan_id or decision.reference or decision.id, day or decision.day
        if given.applicant is None:
            sent: dict[str, object] = {**self._applicants[str(given.decision_id)]}
            cells = self._reader.read_leniently(sent)
        else:
            try:
                values, stated = with_application_date(self._recipe, given.applicant, given.date)
                if day and not stated:
                    values = with_application_date(self._recipe, values, day)[0]
                cells, notices = self._reader.read(values)
            except InputError as error:
                raise error.under("applicant") from None
            sent, day = {name: values[name] for name in cells}, stated or day
            self.notices |= dict.fromkeys([*notices, *self._misplaced(given)])
        self.notices |= dict.fromkeys(self._reader.absences(sent))
        if day is None and self._recipe.outcome_window:
            self.notices[_UNDATED] = None

        bad = bool(given.bad)
        content = fingerprint(cells, bad, day.toordinal() if day else None, given.weight)
        name = str(loan_id or self._content_ids(content))
        applicant = to_json(sent, inf_nan_mode="strings").decode()
        as_sent = given.applicant is not None or self._decisions[str(given.decision_id)].as_sent
        return Record(name, applicant, bad, day, given.weight, given.decision_id, as_sent), content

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
            and column not in self._recipe.columns
        ]
