"""A look at a workbook's XML, for what fastexcel does not tell.

It reads error cells and formulas that were never calculated as empty, which would pass for missing,
and it allocates a sheet's whole rectangle, however few cells are in it.
"""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO
from xml.etree import ElementTree

from obligor.errors import DataError
from obligor.files.unpack import explained, open_zip

MAX_UNPACKED = 2**30
UNCALCULATED = "#UNCALCULATED!"

_TAG = rb"<(?:\w+:)?"
_FILLED = re.compile(_TAG + rb'c (?:[^>]* )??r="([A-Z]{1,3})(\d{1,9})"[^>]*+(?<!/)>')
_FORMULA = _TAG + rb"f\b[^>]*+(?:(?<=/)>|>[^<]*+</[\w:]+>)\s*"
_ERROR = re.compile(
    _TAG + rb'c ([^>]*\bt="e"[^>]*)>\s*(?:' + _FORMULA + rb")?" + _TAG + rb"v>([^<]+)"
)
_NO_RESULT = re.compile(
    _TAG + rb'c ((?![^>]*\bt="str")[^>]*+)>\s*' + _FORMULA + rb"(?!" + _TAG + rb"v\b[^>/]*>[^<])"
)
_REFERENCE = re.compile(rb'\br="([A-Z]{1,3})(\d{1,9})"')


@dataclass(frozen=True)
class Sheet:
    """`height` and `width` reach from A1. `errors` maps 0-based (row, column) to the error."""

    name: str
    visible: bool
    cells: int
    height: int
    width: int
    is_table: bool
    errors: dict[tuple[int, int], str]


def is_workbook(path: Path) -> bool:
    with explained(path), path.open("rb") as file, open_zip(file, path.name) as archive:
        members = set(archive.namelist())
    if members & {"xl/workbook.bin", "content.xml"}:
        raise DataError(f"{path.name} is an xlsb or ods workbook. Save it as xlsx or CSV.")
    return "xl/workbook.xml" in members


def survey_sheets(path: Path) -> list[Sheet]:
    with explained(path), path.open("rb") as file, open_zip(file, path.name) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
            raise DataError(
                f"{path.name} unpacks to over {MAX_UNPACKED // 2**20:,} MB, "
                "the limit for a workbook. Save it as CSV."
            )
        try:
            return list(_survey(archive))
        except (LookupError, ValueError, RuntimeError, ElementTree.ParseError) as error:
            raise zipfile.BadZipFile from error


def _survey(archive: zipfile.ZipFile) -> Iterator[Sheet]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        [target] = (targets[link] for key, link in sheet.attrib.items() if key.endswith("}id"))
        with archive.open(target[1:] if target.startswith("/") else f"xl/{target}") as xml:
            yield _scan(xml, sheet.attrib["name"], sheet.get("state", "visible") == "visible")


def _scan(xml: IO[bytes], name: str, visible: bool) -> Sheet:
    columns: set[bytes] = set()
    errors: dict[tuple[int, int], str] = {}
    cells = height = 0
    for rows in _whole_rows(xml):
        filled = _FILLED.findall(rows)
        cells += len(filled)
        columns.update(letters for letters, _ in filled)
        height = max([height, *map(int, {number for _, number in filled})])
        found = _ERROR.findall(rows) if b't="e"' in rows else []
        if b"f>" in rows:
            found += [(cell, UNCALCULATED.encode()) for cell in _NO_RESULT.findall(rows)]
        for attributes, error in found:
            for letters, number in _REFERENCE.findall(attributes):
                errors[int(number) - 1, _column_number(letters) - 1] = error.decode()
    width = max(map(_column_number, columns), default=0)
    return Sheet(name, visible, cells, height, width, 1 < len(columns) < cells, errors)


def _whole_rows(xml: IO[bytes]) -> Iterator[bytes]:
    rest = b""
    while chunk := xml.read(2**22):
        rows, end, rest = (rest + chunk).rpartition(b"row>")
        yield rows + end


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
