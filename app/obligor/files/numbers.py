"""Numbers as people write them: 1,234.5  1.234,5  $ 12  12.3%  (45)  45-  45,-."""

import re
from collections import Counter
from dataclasses import replace

import polars as pl

from obligor.files.cells import is_missing
from obligor.files.evidence import Evidence, weigh
from obligor.files.missing import MISSING_VALUES

CURRENCY = (
    r"(?:(?:US|AU|CA|NZ|HK|[ACRS])?\$|[£¥€₹₩₽₺₪₦₱₫฿]|zł|Kč|kr"
    r"|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|INR|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|SGD|HKD)"
)
_NO_AMOUNT = f"{CURRENCY} *-|- *{CURRENCY}"
"""Zero, in a spreadsheet's accounting format."""
_LOOKALIKES = {
    **dict.fromkeys("\u2212\u2013\uff0d", "-"),
    **dict.fromkeys("\xa0\u2009\u202f", " "),
    **{chr(ord(plain) + 0xFEE0): plain for plain in "0123456789.,%"},
    "\u2019": "'",
}
DASHES = frozenset({"-", "--", "\u2013", "\u2014", "\u2212"})
"""Alone in a cell, accountants write one for zero and others for a missing value."""
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(decimal: str) -> str:
    mark, group = re.escape(decimal), re.escape(_OTHER_MARK[decimal])
    wholes = [
        "[0-9]+",
        *(f"[1-9][0-9]{{0,2}}(?:{space}[0-9]{{3}})+" for space in (group, " ", "'")),
    ]
    if decimal == ".":
        lakhs = "[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
        wholes.append(lakhs)
    fraction = f"{mark}[0-9]+" if decimal == "." else ",(?:[0-9]+|--?)"
    digits = f"(?:(?:{'|'.join(wholes)})(?:{fraction})?|{mark}[0-9]+)"
    unit = f"(?:{CURRENCY}|%)"
    amount = f"(?:{CURRENCY} *{digits}|{digits}(?: *{unit})?)"
    signed = rf"(?:[+-]{digits}|\({digits}\)|{digits}-)"
    forms = (
        f"[+-]?(?:[0-9]+{mark}?[0-9]*|{mark}[0-9]+)(?:[eE][+-]?[0-9]+)?",
        f"(?:[+-] *)?{amount}",
        rf"\( *{amount} *\)",
        f"{amount}-",
        f"{CURRENCY} *{signed}",
        f"{signed} *{unit}",
        _NO_AMOUNT,
    )
    return f"^(?:{'|'.join(forms)})$"


_PATTERNS = {decimal: _pattern(decimal) for decimal in _OTHER_MARK}
_EITHER = re.compile("|".join(_PATTERNS.values()))


def is_number(text: str) -> bool:
    """Whether one cell is a number under either decimal mark."""
    return len(text) < 100 and _EITHER.match(text) is not None


def needs_decimal(text: pl.Series) -> bool:
    mark = "[.,\uff0e\uff0c]"
    if text.head(100).str.contains(mark).any():
        return True
    return _as_whole(text) is None and text.str.contains(mark).any()


def _as_whole(text: pl.Series) -> pl.Series | None:
    """The cells as integers if all of them are, which is quicker to tell than any pattern."""
    for part in (text.head(100), text):
        whole = part.cast(pl.Int64, strict=False)
        if whole.null_count() > part.null_count():
            return None
    return whole


def as_plain(text: pl.Series) -> pl.Series:
    """The numbers that are written as a program would write them; null for other cells."""
    return text.cast(pl.Float64, strict=False)


def number_evidence(text: pl.Series, rows: pl.Series) -> Evidence:
    if (whole := _as_whole(text)) is not None:
        near = ((whole >= 100) & (whole < 1000)) | ((whole <= -100) & (whole > -1000))
        return Evidence(fitting=text.count(), hundreds=_hundreds(text.filter(near)))
    plain = as_plain(text).is_finite().fill_null(False)
    if not plain.any() and not text.str.contains("[0-9\uff10-\uff19]").any():
        return Evidence(foreign=int((~is_missing(text, MISSING_VALUES)).sum()))
    clear, has_point = plain, text.str.contains(".", literal=True)
    if has_point.any():
        may_be_grouped = text.str.contains(r"^[+-]?[1-9][0-9]{0,2}\.[0-9]{3}$")
        clear = plain & ~may_be_grouped
    found = Evidence(
        proofs=+Counter({".": int((clear & has_point).sum())}),
        fitting=int(clear.sum()),
        hundreds=_hundreds(text.filter(~has_point)),
    )
    if found.fitting == text.count():
        return found
    rest = _plain_characters(text.filter(~clear))
    padded = {
        mark: rf"^[^0-9.,]*[1-9][0-9]{{0,2}}[{group}][0-9]{{2}}0[^0-9.,]*$"
        for mark, group in _OTHER_MARK.items()
    }
    marks = frozenset(mark for mark, form in padded.items() if rest.str.contains(form).any())
    return replace(found, padded=marks) + weigh(
        rest,
        rows.filter(~clear),
        fits={decimal: rest.str.contains(pattern) for decimal, pattern in _PATTERNS.items()},
        differ=rest.str.contains("[.,]"),
    )


def _hundreds(text: pl.Series) -> frozenset[str]:
    if len(text):
        text = text.filter(text.str.contains(r"^[^0-9.,]*[1-9][0-9]{2}[^0-9.,]*$"))
    return frozenset(text.unique().str.extract("([0-9]+)") if len(text) else ())


def parse_numbers(
    text: pl.Series, decimal: str | None, plain: pl.Series | None = None
) -> pl.Series:
    """The correctly rounded doubles, or null. With no `decimal`, a cell that needs one is null.

    `plain` is `as_plain(text)`, if that is at hand.
    """
    if decimal is None:
        point, comma = parse_numbers(text, "."), parse_numbers(text, ",")
        return point.set(~point.eq_missing(comma), None)
    values = as_plain(text) if plain is None else plain.clone()
    if decimal == ",":
        values = values.set(text.str.contains(".", literal=True).fill_null(False), None)
    if values.null_count() == text.null_count():
        return values
    left = (values.is_null() & text.is_not_null()).arg_true()
    rest = _plain_characters(text.gather(left))
    fits = rest.str.contains(_PATTERNS[decimal])
    if not fits.any():
        return values
    return values.scatter(left.filter(fits), _undress(rest.filter(fits), decimal))


def units_of(text: pl.Series, stored: pl.Series, plain: pl.Series) -> set[str]:
    unit = f"({CURRENCY}|%)"
    if not text.filter(plain.is_null()).str.contains(unit).any():
        return set()
    units = text.str.extract(unit)
    bare = (units.is_null() & text.str.contains("[1-9]")).any() or (stored != 0).any()
    return {*units.drop_nulls().unique(), *[""] * bare}


def _plain_characters(text: pl.Series) -> pl.Series:
    if (text.str.len_bytes() == text.str.len_chars()).all():
        return text
    return text.str.replace_many(_LOOKALIKES)


def _undress(numbers: pl.Series, decimal: str) -> pl.Series:
    """Percentages move the exponent: dividing by 100 would round a second time."""
    text = pl.col("text").str.replace(f"^(?:{_NO_AMOUNT})$", "0").str.replace(",--?", "")
    digits = (
        text.str.replace_all(f"{CURRENCY}|[{_OTHER_MARK[decimal]} '%()]", "")
        .str.strip_chars("+-")
        .str.replace(",", ".", literal=True)
    )
    scaled = pl.when(text.str.contains("%", literal=True)).then(digits + "e-2").otherwise(digits)
    sign = pl.when(text.str.contains(r"^[^0-9]*[-(]|-[^0-9]*$")).then(-1.0).otherwise(1.0)
    value = scaled.cast(pl.Float64, strict=False) * sign
    return numbers.to_frame("text").lazy().select(value).collect().to_series()
