"""Scorecards that use every rule an export must keep, and applicants who try each rule."""

import math
import unicodedata
from functools import cache

import numpy as np
import polars as pl
import pytest

import obligor
from benchmarks.datasets import DATA_DIR, SIX_SETS
from tests.synthetic import make_loans, train

HOUSING = 'it\'s "home"; -- <&>'
LEVELS = ["O'Brien's", 'say "hi"', "back\\", "Straße", "Île de Ré", "ΟΔΟΣ", "=1+1", "a, $b %s :c"]
RESULTS = ["score", "grade", "decision", "reason_1", "reason_2", "reason_3", "reason_4", "warnings"]
FORMULAS = {
    "burden": "debt / (income - rent)",
    "charges": "rent / fees",
    "size": "log(rent) + sqrt(debt) / 100 - abs(income) / 1e6",
    "cover": "min(debt, income, 2500) * (rent >= 300) - max(rent, debt) * (debt != rent) * 0.1",
}


def _awkward_loans():
    loans, rng = make_loans(3000), np.random.default_rng(3)
    risky = loans["bad"].to_numpy() == 1

    def leaning(values):
        """Bads lean to the later values."""
        draws = rng.random(3000) ** np.where(risky, 0.6, 1.3)
        return np.array(values)[(draws * len(values)).astype(int)]

    return loans.rename({"housing": HOUSING, "utilisation": "score"}).with_columns(
        street=leaning(LEVELS),
        grade=leaning(["1", "2.5", "10", "007", "X"]),
        phone=leaning(["yes", "no"]),
        months=leaning([60, 48, 36, 24, 12, 0, -7, -999, 6]),
        debt=leaning(np.arange(0, 4000, 100)),
        rent=leaning([0, 200, 300, 800, -1]),
        searches=leaning(["0", "1", "2", "No récord", "3", "-7", "Inf", "5", "-9", ">10"]),
        fees=leaning(["10", ".A", "25.5", "40", "-inf"]),
        tiny=leaning(np.arange(1, 9) * 0.1 * 7e-31),
        flagged=pl.Series(leaning(["", "Y"])).replace("", None),
    )


def _awkward_recipe():
    columns = {
        "age": {"min": 18, "max": 110, "reason_code": "R'1", "reason_text": "=cmd|' /C\ncalc'!A0"},
        "income": {"reason_code": "R'1", "missing": ["not given"], "scored": True},
        "score": {"bins": [0.1 * 3, 0.1 * 7, 0.85]},
        "arrears": {"reason_code": '@R"2', "fallback": "worst"},
        HOUSING: {"missing": ["Won't say"], "fallback": "worst"},
        "street": {"bins": [[level] for level in LEVELS], "reason_code": "R'1"},
        "grade": {"type": "category", "special": ["X", "never"]},
        "phone": {"type": "category"},
        "months": {"min": 0, "special": [0, -7, -8], "missing": [-999]},
        "rent": {"special": [-1]},
        "searches": {
            "type": "number",
            "min": 0,
            "special": ["No récord", -7, "inf", ">10", "missing", "it's"],
            "missing": [-9, "-Infinity"],
        },
        "fees": {"type": "number", "max": 99, "special": [".A", "-inf"], "keep": False},
        "tiny": {},
        "flagged": {"type": "category"},
    }
    return {
        "columns": {name: {"keep": name != "rent", **rule} for name, rule in columns.items()},
        "cutoff": {"refer_band": 15},
        "scale": {"score": 500, "odds": 20, "pdo": 35},
    }


@cache
def model_and_rows(name):
    if name == "hmeq":
        hmeq = SIX_SETS["HMEQ"]
        if not (DATA_DIR / hmeq.file).exists():
            pytest.skip(f"OBLIGOR_DATA_DIR has no {hmeq.file}")
        loans = pl.read_csv(DATA_DIR / hmeq.file, infer_schema_length=None).rename({"BAD": "bad"})
        model, usual = train(loans), loans
    else:
        loans, recipe = _awkward_loans(), _awkward_recipe()
        if name == "derived":
            recipe["ratios"] = {n: {"formula": f, "keep": True} for n, f in FORMULAS.items()}
            recipe["tree"] = {
                "columns": ["income", "burden", "street", "months", "searches"],
                "leaves": 12,
            }
            recipe["reasons"] = {"baseline": "all"}
            recipe["selection"] = {"max_vif": 100}
        model, usual = train(loans, recipe=recipe), loans.head(600)
    rows = usual.select(model.encoder.fields).to_dicts()
    tried = [
        (name, value) for name in model.encoder.fields for value in _values_to_try(model, name)
    ]
    changed = [rows[i] | {name: value} for i, (name, value) in enumerate(tried)]
    if name == "derived":
        changed += [
            rows[0] | {"income": income, "rent": rent, "debt": debt}
            for income, rent, debt in (
                (0.1 + 0.2, 0.3, 5),
                (0, 0, 0),
                (-5, 300, -2),
                (300, 300, 300),
            )
        ]
        changed.append(rows[0] | {"rent": None, "fees": "12k"})
    return model, rows + changed


def _full_width(text):
    return "".join(chr(ord(each) + 0xFEE0) if "!" <= each <= "~" else each for each in text)


def _values_to_try(model, name):
    rule, binned = model.recipe.columns[name], model.encoder.inputs.get(name)
    if rule.type == "number":
        ends = [end for end in (rule.min, rule.max) if end is not None]
        marks = [*(binned.edges if binned else ()), *rule.special_codes, *ends]
        marks += model.recipe.missing_numbers(name)
        beside = [
            math.nextafter(mark, to) for mark in marks if mark for to in (-math.inf, math.inf)
        ]
        words = rule.special_words.values()
        texts = [spell(word) for word in words for spell in (str, str.upper, " {}\t".format)]
        if words:
            texts += ["no  RÉCORD", "+Infinity", "∞", "-1.#INF", "12k", "5d", " 2.0 ", "1e1"]
            texts += [math.inf, -math.inf]
        return [None, -0.0, 1e15, -1e15, *marks, *beside, *texts]
    spellings = (
        *(str, str.upper, str.lower, str.swapcase),
        lambda level: f" \t{level}\xa0\r\n".replace(" ", "   "),
        lambda level: unicodedata.normalize("NFD", level.upper()),
        lambda level: f"{level}.0",
        lambda level: f"{level}0",
        lambda level: f"{level}.",
        _full_width,
        lambda level: _full_width(f"{level.upper()}.0"),
    )
    others = [None, "", " ", "N/A", "\\N", "WON'T  SAY", "boat", "Zürich", "TRUE", "n", "0", "1.00"]
    return [*others, *(spell(level) for level in binned.levels for spell in spellings)]


@cache
def served(name):
    """The service's answer for each row, or None where it refuses."""
    model, rows = model_and_rows(name)
    answers = []
    for row in rows:
        try:
            answers.append(model.score(row, explain=False))
        except obligor.InputError:
            answers.append(None)
    return answers


def as_results(answer):
    codes = [reason.code for reason in answer.reasons]
    notices = "; ".join(f"{each.code}: {each.characteristic}" for each in answer.warnings)
    return [
        answer.score,
        answer.grade,
        answer.decision,
        *codes,
        *[None] * (4 - len(codes)),
        notices or None,
    ]
