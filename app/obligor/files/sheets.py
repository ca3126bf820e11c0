"""A look at the XML of an xlsx sheet, for two things that calamine does not tell.

It allocates a sheet's whole rectangle, however few cells are in it. And it reads a formula that was
never calculated as empty, which would pass for a missing value.
"""

import zipfile
from pathlib import Path
from string import digits
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat

from obligor.errors import DataError
from obligor.files.unpack import explained, open_zip

MAX_UNPACKED = 2**30
MAX_CELLS = 50_000_000


def is_xlsx(path: Path) -> bool:
    with explained(path), path.open("rb") as file, open_zip(path, file) as archive:
        members = {member.filename: member.file_size for member in archive.infolist()}
    if members.keys() & {"xl/workbook.bin", "content.xml"}:
        raise DataError(f"{path.name} is an xlsb or ods workbook. Save it as xlsx or CSV.")
    if "xl/workbook.xml" in members and sum(members.values()) > MAX_UNPACKED:
        raise DataError(
            f"{path.name} unpacks to over {MAX_UNPACKED // 2**20:,} MB, the limit for a workbook. "
            "Save it as CSV."
        )
    return "xl/workbook.xml" in members


def formula_cells(path: Path, sheet: str) -> list[tuple[int, int]]:
    """The rows and columns, from 0, of the formulas that give no text. Refuses too large a span."""
    with explained(path), path.open("rb") as file, open_zip(path, file) as archive:
        try:
            with archive.open(_member(archive, sheet)) as xml:
                formulas, span = _scan(xml)
        except (LookupError, ValueError, RuntimeError, SyntaxError, expat.ExpatError) as error:
            raise zipfile.BadZipFile from error
    if span > MAX_CELLS:
        raise DataError(
            f'{path.name}: sheet "{sheet}" spans over {MAX_CELLS:,} cells, which is the limit. '
            "Delete stray cells far from the table, or save it as CSV."
        )
    return formulas


def _member(archive: zipfile.ZipFile, name: str) -> str:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = {each.attrib["name"]: each.attrib for each in sheets}[name]
    [target] = (targets[link] for key, link in sheet.items() if key.endswith("}id"))
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _scan(xml: IO[bytes]) -> tuple[list[tuple[int, int]], int]:
    formulas: list[tuple[int, int]] = []
    cell: dict[str, str] = {}
    columns, height = {"A"}, 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal cell, height
        tag = tag.rpartition(":")[2]
        if tag == "c":
            cell = attributes
        elif tag in ("v", "is", "f") and (reference := cell.get("r")):
            columns.add(column := reference.rstrip(digits))
            height = max(height, int(reference[len(column) :]))
            if tag == "f" and cell.get("t") != "str":
                formulas.append(_position(reference))
        elif tag == "extLst":  # Its rules of validation and colour have formulas too.
            cell = {}

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(xml)
    return formulas, height * max(_position(f"{column}1")[1] + 1 for column in columns)


def _position(reference: str) -> tuple[int, int]:
    """B3 is (2, 1)."""
    letters = reference.rstrip(digits)
    column = sum((ord(each) - 64) * 26**power for power, each in enumerate(letters.upper()[::-1]))
    return int(reference[len(letters) :]) - 1, column - 1
