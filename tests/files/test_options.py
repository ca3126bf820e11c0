import subprocess
import sys

import pytest

from obligor.errors import DataError
from obligor.files.options import ReadOptions


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("separator", ";;"),
        ("separator", '"'),
        ("encoding", "klingon"),
        ("encoding", "base64"),
        ("decimal", ";"),
        ("date_order", "ydm"),
        ("dash", "none"),
        ("sheet", " "),
        ("header_row", 0),
    ],
)
def test_a_bad_option_is_refused_by_its_flag(name, value):
    with pytest.raises(DataError, match="--" + name.replace("_", "-")):
        ReadOptions(**{name: value})


def test_a_tab_can_be_named():
    assert ReadOptions(separator="tab").separator == "\t"


def test_options_and_missing_values_load_without_polars():
    code = (
        "import sys, obligor.files.options, obligor.files.missing; print('polars' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
