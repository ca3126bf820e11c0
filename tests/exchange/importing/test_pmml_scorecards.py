"""A scorecard that uses the whole subset, with JPMML-Evaluator as the oracle."""

import itertools
import shutil

import numpy as np
import pandas as pd
import polars as pl
import pytest

from tests.exchange.importing.lender import SAMPLE, answers, totals
from tests.exchange.jpmml import read_by_jpmml

__all__ = ["read_by_jpmml"]

CARD = """<?xml version="1.0"?>
<PMML xmlns="http://www.dmg.org/PMML-4_3" version="4.3">
<Header/>
<DataDictionary>
 <DataField name="income" optype="continuous" dataType="double">
  <Interval closure="closedOpen" leftMargin="0"/><Value value="-1" property="missing"/>
 </DataField>
 <DataField name="use" optype="continuous" dataType="float"/>
 <DataField name="months" optype="continuous" dataType="integer"/>
 <DataField name="job" optype="categorical" dataType="string"/>
 <DataField name="total" optype="continuous" dataType="double"/>
</DataDictionary>
<Scorecard functionName="regression" initialScore="100.5" baselineScore="10">
<MiningSchema>
 <MiningField name="income" invalidValueTreatment="asMissing"/>
 <MiningField name="use" missingValueReplacement="0.5" outliers="asMissingValues" lowValue="0"
  highValue="0.875"/>
 <MiningField name="months"/><MiningField name="job"/>
 <MiningField name="total" usageType="predicted"/>
</MiningSchema>
<Output><OutputField name="why" feature="reasonCode" rank="1" dataType="string"/></Output>
<LocalTransformations>
 <DerivedField name="pay" optype="continuous" dataType="double"><FieldRef field="income"/>
 </DerivedField>
</LocalTransformations>
<Characteristics>
 <Characteristic reasonCode="INC">
  <Attribute partialScore="0"><SimplePredicate field="pay" operator="lessOrEqual" value="2000"/>
  </Attribute>
  <Attribute partialScore="15"><SimplePredicate field="pay" operator="lessThan" value="4000"/>
  </Attribute>
  <Attribute partialScore="12" reasonCode="NOINC"><SimplePredicate field="pay" operator="isMissing"/>
  </Attribute>
  <Attribute partialScore="40"><True/></Attribute>
 </Characteristic>
 <Characteristic reasonCode="USE">
  <Attribute partialScore="25"><SimplePredicate field="use" operator="lessOrEqual" value="0.3"/>
  </Attribute>
  <Attribute partialScore="-3.25"><SimplePredicate field="use" operator="greaterThan" value="0.7"/>
  </Attribute>
  <Attribute partialScore="10"><True/></Attribute>
 </Characteristic>
 <Characteristic reasonCode="AGE">
  <Attribute partialScore="-20" reasonCode="NOFILE"><CompoundPredicate booleanOperator="surrogate">
   <SimplePredicate field="months" operator="equal" value="-9"/><True/></CompoundPredicate>
  </Attribute>
  <Attribute partialScore="0"><SimplePredicate field="months" operator="lessOrEqual" value="18"/>
  </Attribute>
  <Attribute partialScore="15"><CompoundPredicate booleanOperator="xor">
   <SimplePredicate field="months" operator="greaterOrEqual" value="19"/>
   <SimplePredicate field="months" operator="greaterThan" value="39"/></CompoundPredicate>
  </Attribute>
  <Attribute partialScore="35"><SimplePredicate field="months" operator="greaterOrEqual" value="40"/>
  </Attribute>
 </Characteristic>
 <Characteristic reasonCode="JOB">
  <Attribute partialScore="-5" reasonCode="TRADE">
   <SimpleSetPredicate field="job" booleanOperator="isIn">
   <Array type="string" n="3">farmer "self employed" "say \\"hi\\""</Array></SimpleSetPredicate>
  </Attribute>
  <Attribute partialScore="10"><CompoundPredicate booleanOperator="or"><False/>
   <SimplePredicate field="job" operator="notEqual" value="teacher"/></CompoundPredicate>
  </Attribute>
  <Attribute partialScore="30"><True/></Attribute>
 </Characteristic>
 <Characteristic reasonCode="JOB">
  <Attribute partialScore="2"><SimplePredicate field="job" operator="equal" value="NA"/></Attribute>
  <Attribute partialScore="0"><True/></Attribute>
 </Characteristic>
 <Characteristic reasonCode="ALL"><Attribute partialScore="7"><True/></Attribute></Characteristic>
</Characteristics>
</Scorecard>
</PMML>
"""
VALUES = {
    "income": [None, -1.0, -5.0, 0.0, 2000.0, 2000.0001, 3999.9999, 4000.0],
    "use": [None, -0.1, 0.3, 0.30000002, 0.30000003, 0.7, 0.70000001, 0.70000003, 0.875, 0.9],
    "months": [None, -10, -9, 18, 19, 39, 40],
    "job": [None, "farmer", "self employed", 'say "hi"', "teacher", "pilot", "NA"],
}
GOOD = {"income": 5000, "use": 0.2, "months": 50, "job": "teacher"}


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("java"), reason="there is no java on the PATH")
@pytest.mark.xdist_group("java")
def test_the_points_are_jpmmls(lender, read_by_jpmml):
    rows = [GOOD | {name: value} for name, values in VALUES.items() for value in values]
    scored = read_by_jpmml(CARD).evaluateAll(pd.DataFrame(rows, dtype=object), parallelism=1)
    model = lender.imports(lender.write("card.pmml", CARD))
    ours = [model.score(row).explanation["total_points"] for row in rows]
    assert ours == scored["total"].tolist()


def test_the_cards_reason_codes_and_bins_are_kept(lender):
    model = lender.imports(lender.write("card.pmml", CARD))
    frame = pl.DataFrame({"income": [1000.0, None], "months": [-9, 5], "job": ["farmer", "clerk"]})
    first, second = answers(model, frame.with_columns(use=0.2))
    assert [reason.code for reason in first.reasons] == ["NOFILE", "INC", "TRADE"]
    assert {reason.code for reason in second.reasons} == {"AGE", "NOINC", "JOB"}
    months = [each.label for each in model.encoder.inputs["months"].bins]
    assert months == ["(-inf, 19)", "[19, 40)", "[40, inf)", "-9", "missing"]


OTHER_OUTPUT = '<OutputField name="pd" feature="transformedValue"><Constant>1</Constant></OutputField>'
BOMB = '<!DOCTYPE PMML [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><PMML'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<True/></Attribute>", "<True/><ComplexPartialScore/></Attribute>", "<ComplexPartialScore>"),
        ("<Characteristics>", "<Targets/><Characteristics>", "<Targets> in <Scorecard>"),
        ("Scorecard", "RegressionModel", "<RegressionModel> in <PMML>"),
        ('<FieldRef field="income"/>', '<Apply function="ln"/>', '<Apply> in the <DerivedField> "pay"'),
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
)  # fmt: skip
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
