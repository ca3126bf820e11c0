"""Telling a file's format from its content, since extensions often lie."""

import re
from pathlib import Path

from obligor.errors import DataError
from obligor.files.decode import text_file
from obligor.files.delimited import open_delimited
from obligor.files.jsonl import open_jsonl
from obligor.files.names import BLANKS
from obligor.files.options import ReadOptions
from obligor.files.parquet import open_parquet
from obligor.files.sheets import is_workbook
from obligor.files.source import Source
from obligor.files.unpack import GZIP, ZIP, explained, open_content
from obligor.files.workbook import open_workbook

_PARQUET = b"PAR1\x15"
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or has a password. Save it as plain xlsx or CSV",
    b"%PDF-": "a PDF document. Export the table as CSV",
    b"SQLite format 3": "a database. Export the table as CSV",
    b"\0" * 12 + b"\xc2\xea\x81\x60": "a SAS data set. Export it as CSV",
    **dict.fromkeys(
        (b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a"),
        "packed by something other than gzip or zip. Unpack it first",
    ),
    **dict.fromkeys(
        (*ZIP, GZIP, _PARQUET), "an archive with xlsx, Parquet or an archive in it. Unpack it first"
    ),
}
_MARKUP = re.compile(r"<(\?xml|!doctype|html|table)\b", re.IGNORECASE)
_JSON_ARRAY = re.compile(r"\[\s*\{")
_JSON_OBJECT = re.compile(r'\{\s*["}]')


def open_source(path: Path, options: ReadOptions) -> Source:
    with explained(path):
        if path.is_dir():
            raise DataError(f"{path} is a folder. Pass a file.")
        if path.exists() and not path.is_file():
            raise DataError(f"{path} is a pipe or a device. Save the data to a file first.")
        with path.open("rb") as file:
            start = file.read(8)
    if start.startswith(ZIP) and is_workbook(path):
        return open_workbook(path, options)
    if start.startswith(_PARQUET) or (start[:4] == b"PAR1" and path.suffix.lower() == ".parquet"):
        return open_parquet(path)
    return _open_text(path, options)


def _open_text(path: Path, options: ReadOptions) -> Source:
    with open_content(path) as content:
        head = content.stream.read(512)
    for signature, what in _UNREAD.items():
        if head.startswith(signature):
            raise DataError(f"{path.name} is {what}.")
    if head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in head[:100]:
        raise DataError(f"{path.name} is a tar archive. Unpack it first.")
    file = text_file(path, options.encoding)
    start = file.start.lstrip(BLANKS)
    if _MARKUP.match(start):
        raise DataError(f"{path.name} is HTML or XML. Save the table as xlsx or CSV.")
    if _JSON_ARRAY.match(start):
        raise DataError(f"{path.name} is one JSON array. Write one object a line (JSON Lines).")
    if _JSON_OBJECT.match(start) or path.suffix.lower() in (".jsonl", ".ndjson"):
        return open_jsonl(file)
    return open_delimited(file, options)
