"""Telling a file's format from its content, since extensions often lie."""

import re
from collections import deque
from itertools import islice
from pathlib import Path

from obligor.errors import DataError
from obligor.files.decode import TextFile, wrong_encoding
from obligor.files.delimited import open_delimited
from obligor.files.jsonl import open_jsonl
from obligor.files.names import BLANKS
from obligor.files.options import ReadOptions
from obligor.files.parquet import open_parquet
from obligor.files.sheets import is_xlsx
from obligor.files.source import Source
from obligor.files.unpack import GZIP, ZIP, Content, explained
from obligor.files.workbook import open_workbook

_SIGNATURES = {
    "parquet": rb"PAR1\x15",
    "xls": rb"\xd0\xcf\x11\xe0",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "dta": rb"<stata_dta>|[h-s][\x01\x02]\x01[\0\x01]",
    "sav": rb"\$FL[23]@",
    "por": rb".{0,80}ASCII SPSS PORT FILE",
}
_UNREAD = {
    rb"%PDF-": "a PDF document. Export the table as CSV",
    rb"SQLite format 3": "a database. Export the table as CSV",
    rb"\0{12}\xc2\xea\x81\x63": "a SAS catalog of formats. Pass the data set",
    rb"\*\*COMPRESSED\*\*": "made by PROC CPORT, which only SAS reads. Export it as sas7bdat",
    rb"BZh91AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": (
        "packed by something other than gzip or zip. Unpack it first"
    ),
    rb"(?=.{0,99}\0).{257}ustar[\0 ]": "a tar archive. Unpack it first",
    b"|".join((*ZIP, GZIP, *_SIGNATURES.values())): (
        "an archive of something other than text. Unpack it first"
    ),
}
_MARKUP = re.compile(r"<(\?xml|!doctype|html|table)\b", re.IGNORECASE)
_JSON_ARRAY = re.compile(r"\[\s*\{")
_JSON_OBJECT = re.compile(r'\{\s*["}]')
_BYTES_A_ROW = 200


def open_source(path: Path, options: ReadOptions, rows: int = 20_000) -> Source:
    """The size of its blocks follows `rows`, the number that the caller holds at a time."""
    with explained(path):
        if path.is_dir():
            raise DataError(f"{path} is a folder. Pass a file.")
        if path.exists() and not path.is_file():
            raise DataError(f"{path} is a pipe or a device. Save the data to a file first.")
        with path.open("rb") as file:
            head = file.read(512)
    form = next((form for form, mark in _SIGNATURES.items() if re.match(mark, head, re.S)), None)
    if form == "xls" or (head.startswith(ZIP) and is_xlsx(path)):
        return open_workbook(path, options, is_xlsx=form != "xls")
    if form == "parquet" or (head[:4] == b"PAR1" and path.suffix.lower() == ".parquet"):
        return open_parquet(path, 5 * rows)
    if form:
        from obligor.files.statistical import open_statistical  # pyreadstat is slow to import.

        return open_statistical(path, form, options.encoding, 10 * rows)
    if head.startswith(GZIP):
        # Unpacking is many times quicker than parsing, so a file past the limit fails early.
        deque(Content(path, 2**20), maxlen=0)
    return _open_text(path, options, rows * _BYTES_A_ROW)


def _open_text(path: Path, options: ReadOptions, block_size: int) -> Source:
    head = next(iter(Content(path, 512)), b"")
    for mark, what in _UNREAD.items():
        if re.match(mark, head, re.S):
            raise DataError(f"{path.name} is {what}.")
    file = TextFile(path, options.encoding)
    start = "".join(islice((text for text, _ in file.lines(2**16) if text.strip(BLANKS)), 2))
    if "\0" in start[:3]:  # UTF-16 or UTF-32 can be valid UTF-8 too.
        raise wrong_encoding(path, options.encoding)
    if not (start := start.lstrip(BLANKS)):
        raise DataError(f"{path.name} is empty.")
    if _MARKUP.match(start):
        raise DataError(f"{path.name} is HTML or XML. Save the table as xlsx or CSV.")
    if _JSON_ARRAY.match(start):
        raise DataError(f"{path.name} is one JSON array. Write one object a line (JSON Lines).")
    if _JSON_OBJECT.match(start) or path.suffix.lower() in (".jsonl", ".ndjson"):
        return open_jsonl(file, block_size)
    return open_delimited(file, start, options, block_size)
