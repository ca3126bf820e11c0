"""Dates as people write them. A time of day is dropped, and the date stays as written."""

import polars as pl

from obligor.tables.cells import nulls
from obligor.tables.evidence import Evidence, weigh

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_MONTHS = {
    spelling: str(number)
    for number, name in enumerate(_MONTH_NAMES, 1)
    for spelling in (name, name[:3])
} | {"sept": "9"}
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
_TIME = (
    r"(?:(?:t|:|,? +)[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?(?: ?[ap]m)?"
    r"(?: ?(?:z|utc|gmt|[+-][0-9]{2}(?::?[0-9]{2})?))?)?"
)
_CLEAR_FORMS = (
    f"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}",
    "(?P<year>(?:19|20)[0-9]{2})(?P<month>[01][0-9])(?P<day>[0-3][0-9])",
    rf"{_NTH}\.?[-/ ]?{_NAME},?[-/ ]?{_ANY_YEAR}",
    f"{_NAME}[-/ ]{_NTH}(?:, ?|[-/ ]){_ANY_YEAR}",
    f"{_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}",
    f"{_NAME}[-/ ]?{_YEAR}(?P<day>)",
    f"{_YEAR}[-/](?P<month>[0-9]{{2}})(?P<day>)",
    f"(?P<month>[0-9]{{2}})[-/]{_YEAR}(?P<day>)",
)
_DAY_FIRST_FORMS = (
    f"{_DAY}[-/.]{_MONTH}[-/.]{_YEAR}",
    f"{_DAY}/{_MONTH}/(?P<year>[0-9]{{2}})",
    r"(?P<day>[0-9]{2})\.(?P<month>[0-9]{2})\.(?P<year>[0-9]{2})",
)
_FORMS = {
    "dmy": _DAY_FIRST_FORMS,
    "mdy": tuple(
        form.replace("<day>", "<first>").replace("<month>", "<day>").replace("<first>", "<month>")
        for form in _DAY_FIRST_FORMS
    ),
}
_MAY_BE_DATE = (
    r"(?i)^(?:[0-9]{1,4}[-/][0-9]|[0-9]{1,4}\.[0-9]{1,2}\.|(?:19|20)[0-9]{6}(?:$|[ t])"
    rf"|(?:[0-9]{{1,4}}[a-z]{{0,2}}[-/. ]*)?(?:{'|'.join(name[:3] for name in _MONTH_NAMES)}))"
)
_NEEDS_ORDER = r"^[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{2}"


def needs_order(text: pl.Series) -> bool:
    return text.str.contains(_NEEDS_ORDER).any()


def date_evidence(text: pl.Series, rows: pl.Series) -> Evidence:
    if not needs_order(text):
        fitting = parse_dates(text, "dmy").is_not_null()
        return weigh(text, rows, fits=dict.fromkeys(_FORMS, fitting), differ=~fitting)
    day_first, month_first = parse_dates(text, "dmy"), parse_dates(text, "mdy")
    fits = {"dmy": day_first.is_not_null(), "mdy": month_first.is_not_null()}
    return weigh(text, rows, fits=fits, differ=day_first.ne_missing(month_first))


def parse_dates(text: pl.Series, order: str | None) -> pl.Series:
    """The dates, or null. With no `order`, a cell that needs one is null."""
    spellings = text.filter(text.str.contains(_MAY_BE_DATE)).unique()
    if spellings.is_empty():
        return nulls(text, pl.Date())
    lowered = spellings.str.to_lowercase()
    dates = nulls(spellings, pl.Date())
    for form in (*_CLEAR_FORMS, *(_FORMS[order] if order else ())):
        pattern = f"^{form}{_TIME}$"
        found = lowered.str.contains(pattern).arg_true()
        if len(found):
            dates = dates.scatter(found, _assemble(lowered.gather(found), pattern))
    return text.replace_strict(spellings, dates, default=None, return_dtype=pl.Date)


def from_serials(numbers: pl.Series) -> pl.Series:
    """The dates, or null for a number outside SERIALS. A fraction is a time of day."""
    days = numbers.set(~numbers.is_between(*SERIALS).fill_null(True), None).floor()
    return (days - _SERIAL_OF_1970).cast(pl.Int32).cast(pl.Date)


def _assemble(text: pl.Series, pattern: str) -> pl.Series:
    year = pl.col("year").cast(pl.Int32)
    century = pl.when(year <= _LAST_SHORT_YEAR).then(2000).when(year < 100).then(1900).otherwise(0)
    iso = pl.concat_str(
        year + century,
        pl.col("month").replace(_MONTHS),
        pl.col("day").replace("", "1"),
        separator="-",
    )
    parts = text.str.extract_groups(pattern).struct.unnest()
    return parts.select(iso.str.to_date("%Y-%m-%d", strict=False)).to_series()
