"""Dates as people write them. A time of day is dropped, and the date stays as written."""

import polars as pl

from obligor.files.cells import is_missing, nulls
from obligor.files.evidence import Evidence, weigh
from obligor.files.missing import MISSING_VALUES

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_MONTHS = {
    spelling: str(number)
    for number, name in enumerate(_MONTH_NAMES, 1)
    for spelling in (name, name[:3])
} | {"sept": "9"}
_QUARTERS = {"q1": "1", "q2": "4", "q3": "7", "q4": "10"}
_LAST_SHORT_YEAR = 68

SERIALS = (32_874, 51_136)
"""1990 to 2040 as a spreadsheet counts days. SAS and Unix reach these counts only after 2049."""
_SERIAL_OF_1970 = 25_569

_YEAR = "(?P<year>[12][0-9]{3})"
_ANY_YEAR = "(?P<year>[12][0-9]{3}|[0-9]{2})"
_MONTH = "(?P<month>[0-9]{1,2})"
_NAME = rf"(?P<month>{'|'.join(_MONTHS)})\.?"
_DAY = "(?P<day>[0-9]{1,2})"
_NTH = f"{_DAY}(?:st|nd|rd|th)?"
_QUARTER = "(?P<month>q[1-4])"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_TIME = (
    r"(?:(?:t|:|,? +)[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?(?: ?[ap]m)?"
    r"(?: ?(?:z|utc|gmt|[+-][0-9]{2}(?::?[0-9]{2})?))?|-[0-9]{2}\.[0-9]{2}\.[0-9]{2}(?:\.[0-9]+)?)?"
)
_CLEAR_FORMS = (
    f"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}",
    "(?P<year>(?:19|20)[0-9]{2})(?P<month>[01][0-9])(?P<day>[0-3][0-9])(?:[0-9]{6})?",
    f"{_YEAR}年{_MONTH}月{_DAY}日",
    rf"{_NTH}\.?[-/ ]?{_NAME},?[-/ ]?{_ANY_YEAR}",
    f"{_NAME}[-/ ]{_NTH}(?:, ?|[-/ ]){_ANY_YEAR}",
    f"{_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}",
    f"{_NAME}[-/ ]?{_YEAR}(?P<day>)",
    f"{_NAME}[- ](?P<year>[0-9]{{2}})(?P<day>)",
    f"{_YEAR}[-/m](?P<month>[0-9]{{2}})(?P<day>)",
    "(?P<year>(?:19|20)[0-9]{2})(?P<month>[01][0-9])(?P<day>)",
    f"{_YEAR}[- ]?{_QUARTER}(?P<day>)",
    f"{_QUARTER}[-/ ]{_YEAR}(?P<day>)",
    f"(?P<month>[0-9]{{2}})[-/]{_YEAR}(?P<day>)",
)
_DAY_FIRST_FORMS = (
    rf"{_DAY}(?:[-/]|\. ?){_MONTH}(?:[-/]|\. ?){_YEAR}",
    f"{_DAY}/{_MONTH}/(?P<year>[0-9]{{2}})",
    r"(?P<day>[0-9]{2})\.(?P<month>[0-9]{2})\.(?P<year>[0-9]{2})",
)
_DASHED = f"{_DAY}-{_MONTH}-(?P<year>[0-9]{{2}})"
"""24-01-31 is as often year first, so no evidence can settle it: only the user's word."""


def _month_first(form: str) -> str:
    return form.replace("<day>", "<d>").replace("<month>", "<day>").replace("<d>", "<month>")


_FORMS = {"dmy": _DAY_FIRST_FORMS, "mdy": tuple(map(_month_first, _DAY_FIRST_FORMS))}
_STATED_FORMS = {
    "dmy": (*_FORMS["dmy"], _DASHED),
    "mdy": (*_FORMS["mdy"], _month_first(_DASHED)),
    "ymd": (f"(?P<year>[0-9]{{2}})[-/.]{_MONTH}[-/.]{_DAY}",),
}
_MAY_BE_DATE = (
    rf"(?i)^{_WEEKDAY}(?:[0-9]{{1,4}}[-/][0-9]|[0-9]{{1,4}}\. ?[0-9]{{1,2}}\.|q[1-4]"
    r"|(?:19|20)[0-9]{2}(?:[01][0-9](?:[0-9]{2}){0,4}(?:$|[ t])|[- ]?q|m|年)"
    rf"|(?:[0-9]{{1,4}}[a-z]{{0,2}}[-/. ]*)?(?:{'|'.join(name[:3] for name in _MONTH_NAMES)}))"
)
_NEEDS_ORDER = rf"(?i)^{_WEEKDAY}[0-9]{{1,2}}[-/.] ?[0-9]{{1,2}}[-/.] ?[0-9]{{2}}"
_FEW_TO_BE_CHANCE = 5


def needs_order(text: pl.Series) -> bool:
    return text.str.contains(_NEEDS_ORDER).any()


def date_evidence(text: pl.Series, rows: pl.Series) -> Evidence:
    if not needs_order(text):
        fitting = int(text.str.contains(_MAY_BE_DATE).sum())
        return Evidence(
            fitting=fitting, foreign=int((~is_missing(text, MISSING_VALUES)).sum()) - fitting
        )
    day_first, month_first = parse_dates(text, "dmy"), parse_dates(text, "mdy")
    fits = {"dmy": day_first.is_not_null(), "mdy": month_first.is_not_null()}
    return weigh(text, rows, fits=fits, differ=day_first.ne_missing(month_first))


def parse_dates(text: pl.Series, order: str | None, *, stated: bool = False) -> pl.Series:
    """The dates, or null. With no `order`, a cell that needs one is null.

    `stated` says that the order is the user's word.
    """
    ordered = (_STATED_FORMS if stated else _FORMS)[order] if order else ()
    spellings = text.filter(text.str.contains(_MAY_BE_DATE)).unique()
    if spellings.is_empty():
        return nulls(text, pl.Date())
    lowered = spellings.str.to_lowercase()
    dates = nulls(spellings, pl.Date())
    for form in (*_CLEAR_FORMS, *ordered):
        pattern = f"^{_WEEKDAY}{form}{_TIME}$"
        found = lowered.str.contains(pattern).arg_true()
        if len(found):
            dates = dates.scatter(found, _assemble(lowered.gather(found), pattern))
    return text.replace_strict(spellings, dates, default=None, return_dtype=pl.Date)


def needs_stated_order(text: pl.Series) -> pl.Series:
    return text.str.contains(f"(?i)^{_WEEKDAY}{_DASHED}{_TIME}$").fill_null(False)


def half_converted(text: pl.Series, dates: pl.Series) -> bool:
    """Whether a spreadsheet that expects the other order has opened these dates.

    It stores those with a day up to 12 as dates, with day and month swapped, and leaves the rest
    as text.
    """
    days = dates.dt.day()
    left = days.filter(text.str.contains(_NEEDS_ORDER)).drop_nulls()
    stored = days.filter(text.str.contains("^[0-9]{4}-")).drop_nulls()
    enough = min(left.n_unique(), stored.n_unique()) >= _FEW_TO_BE_CHANCE
    return enough and (left > 12).all() and (stored <= 12).all()


def from_serials(numbers: pl.Series) -> pl.Series:
    """The dates, or null for a number outside SERIALS. A fraction is a time of day."""
    days = numbers.set(~numbers.is_between(*SERIALS).fill_null(True), None).floor()
    return (days - _SERIAL_OF_1970).cast(pl.Int32).cast(pl.Date)


def _assemble(text: pl.Series, pattern: str) -> pl.Series:
    year = pl.col("year").cast(pl.Int32)
    century = pl.when(year <= _LAST_SHORT_YEAR).then(2000).when(year < 100).then(1900).otherwise(0)
    iso = pl.concat_str(
        year + century,
        pl.col("month").replace(_MONTHS | _QUARTERS),
        pl.col("day").replace("", "1"),
        separator="-",
    )
    parts = text.str.extract_groups(pattern).struct.unnest()
    return parts.select(iso.str.to_date("%Y-%m-%d", strict=False)).to_series()
