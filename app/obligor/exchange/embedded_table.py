"""The CSV table of a scorecard, carried in the header of its PMML export.

PMML holds the rules and the grades only as expressions, so `models import` reads them from this
table. A digest of the document shows whether the table still describes it.
"""

import csv
import hashlib
import io
import json
from xml.etree.ElementTree import Element

import polars as pl

from obligor.files.formulas import restored
from obligor.files.read import from_frame
from obligor.files.table import Table

_EXTENDER = "obligor"


def embed_table(document: Element, csv_text: str) -> None:
    """As JSON, since XML would change the line breaks, and cannot hold every character."""
    extension = Element("Extension", extender=_EXTENDER, name=_digest(document))
    extension.text = json.dumps(csv_text)
    document[0].insert(0, extension)


def embedded_table(document: Element, source: str) -> Table | None:
    """None if there is none, or if the document has been edited since."""
    extension = document.find(f"Header/Extension[@extender='{_EXTENDER}']")
    if extension is None or extension.get("name") != _digest(document):
        return None
    header, *rows = csv.reader(io.StringIO(json.loads(extension.text or ""), newline=""))
    frame = pl.DataFrame(rows, dict.fromkeys(header, pl.String), orient="row")
    return from_frame(frame.with_columns(restored(pl.all())), source=source)


def _digest(document: Element) -> str:
    parts = [
        (each.tag, sorted(each.attrib.items()), (each.text or "").split(), len(each))
        for child in document
        if child.tag != "Header"
        for each in child.iter()
    ]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
