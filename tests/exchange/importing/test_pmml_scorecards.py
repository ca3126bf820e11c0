"""whole-subset.pmml uses all that can be imported. ../test_pmml.py holds its points to JPMML's."""

import itertools
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tests.exchange.importing.lender import SAMPLE, answers, totals

CARD = Path(__file__).with_name("whole-subset.pmml").read_text()


def test_the_cards_reason_codes_and_bins_are_kept(lender):
    model = lender.imports(lender.write("card.pmml", CARD))
    frame = pl.DataFrame({"income": [1000.0, None], "months": [-9, 5], "job": ["farmer", "clerk"]})
    first, second = answers(model, frame.with_columns(use=0.2))
    assert [reason.code for reason in first.reasons] == ["NOFILE", "INC", "TRADE"]
    assert {reason.code for reason in second.reasons} == {"AGE", "NOINC"}
    months = [each.label for each in model.encoder.inputs["months"].bins]
    assert months == ["(-inf, 19)", "[19, 40)", "[40, inf)", "-9", "missing"]


OTHER_OUTPUT = '<OutputField name="pd" feature="transformedValue"/>'
BOMB = '<!DOCTYPE PMML [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><PMML'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "<True/></Attribute>",
            "<True/><ComplexPartialScore/></Attribute>",
            "<ComplexPartialScore>",
        ),
        ("<Characteristics>", "<Targets/><Characteristics>", "<Targets> in <Scorecard>"),
        ("Scorecard", "RegressionModel", "<RegressionModel> in <PMML>"),
        (
            '<FieldRef field="income"/>',
            '<Apply function="ln"/>',
            '<Apply> in the <DerivedField> "pay"',
        ),
        ('"use" operator="greaterThan"', '"months" operator="greaterThan"', "(months, use)"),
        ('dataType="integer"', 'dataType="date"', 'dataType "date"'),
        ('"notEqual"', '"lessThan"', 'the operator "lessThan" on "job"'),
        ("</Output>", f"{OTHER_OUTPUT}</Output>", '<OutputField> "pd"'),
        ("<PMML", BOMB, "XML entities"),
        ("</Scorecard>\n</PMML>", "", "cut off"),
        ('partialScore="40"', 'partialScore="NaN"', "no number of points"),
        ("<False/>", "<CompoundPredicate>" * 2000 + "</CompoundPredicate>" * 2000, "damaged"),
        ('value="40"', 'value="45"', '"months" is (39, 45)'),
    ],
    ids=itertools.count(),
)
def test_what_is_outside_the_subset_is_refused_by_name(lender, old, new, message):
    assert old in CARD
    assert message in lender.cannot_import(lender.write("card.pmml", CARD.replace(old, new)))


def test_other_outputs_are_left_behind_only_when_asked(lender):
    (lender.folder / "card.xml").write_text(
        CARD.replace("</Output>", f"{OTHER_OUTPUT}</Output>"), encoding="utf-16"
    )
    model = lender.imports("card.xml", "--points-only")
    assert 'and not "pd"' in lender.notes
    assert np.ptp(totals(model, SAMPLE.head(20))) > 0
