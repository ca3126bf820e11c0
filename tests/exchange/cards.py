"""Scorecards that use every rule an export must keep, and applicants who try each rule."""

import math
import unicodedata
from collections import ChainMap
from functools import cache
from itertools import cycle
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import obligor
from benchmarks.datasets import DATA_DIR, SIX_SETS
from tests.synthetic import make_loans, train

HOUSING = 'it\'s "home"; -- <&>'
LEVELS = ["O'Brien's", 'say "hi"', "back\\", "Straße", "Île de Ré", "ΟΔΟΣ", "=1+1", "a, $b %s :c"]
NAMES = ["awkward", "derived", "hmeq", "format 1", "ties", "faint"]
FORMULAS = {
    "burden": "debt / (income - rent)",
    "charges": "rent / fees",
    "size": "log(rent) + sqrt(debt) / 100 - abs(income) / 1e6",
    "cover": "min(debt, income, 2500) * (rent >= 300) - max(rent, debt) * (debt != rent) * 0.1",
}

RULES = {
    "young": ("age < 21", "decline", {"reason_code": "K'1", "missing_reason_code": "K0"}),
    "it's; <thin>": ("arrears > 1 and not known(income)", "refer", {"if_missing": "pass"}),
    "stretched": ("debt / rent > 15 or months in (6, 12) and -debt < -3500", "refer", {}),
    "listed": ("list in ('Fraud', 'DÉCÉDÉ', '7')", "decline", {"if_missing": "pass"}),
    "bankrupt": ("bankrupt == 'yes' or not known(street)", "refer", {"if_missing": "decline"}),
    "large": ("model_grade not in ('a', 'B') and model_pd * amount > 9000", "refer", {}),
    "edge": ("model_pd >= 0.05 and model_score >= 495 and known(model_pd)", "refer", {}),
    "searched": ("4 < searches <= 5 and age > 70", "decline", {"reason_code": "R'1"}),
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
        list=rng.choice(["clear", "fraud", "Décédé", "7"], 3000, p=[0.97, 0.01, 0.01, 0.01]),
        bankrupt=rng.choice(["no", "yes"], 3000, p=[0.98, 0.02]),
        amount=rng.choice([-1, 500.5, 8000, 40000], 3000),
        channel=rng.choice(["web", "staff"], 3000, p=[0.98, 0.02]),
        job=np.where(np.arange(3000) % 600, leaning(["clerk", "driver", "none"]), "Astronaut"),
    )


def _awkward_recipe():
    columns = {
        "age": {"min": 18, "max": 110, "reason_code": "R'1", "reason_text": "=cmd|' /C\ncalc'!A0"},
        "income": {
            "reason_code": "R'1",
            "missing": ["not given"],
            "scored": True,
            "missing_reason_code": "M1",
        },
        "score": {"bins": [0.1 * 3, 0.1 * 7, 0.85]},
        "arrears": {
            "reason_code": '@R"2',
            "fallback": "worst",
            "bin_reasons": [{"at_least": 2, "reason_code": "R'1", "reason_text": "Many arrears"}],
        },
        HOUSING: {"missing": ["Won't say"], "fallback": "worst"},
        "street": {"bins": [[level] for level in LEVELS], "reason_code": "R'1"},
        "grade": {"type": "category", "special": ["X", "never"]},
        "phone": {"type": "category"},
        "months": {
            "min": 0,
            "special": [0, -7, -8],
            "missing": [-999],
            "bin_reasons": [{"values": [-7], "reason_code": "M1"}],
        },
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
        "job": {},
    }
    unscored = {name: {"scored": False} for name in ("list", "bankrupt", "channel")}
    unscored["amount"] = {"scored": False, "special": [-1]}
    return {
        "columns": {name: {"keep": name != "rent", **rule} for name, rule in columns.items()}
        | unscored,
        "rules": {n: {"when": w, "action": a, **more} for n, (w, a, more) in RULES.items()},
        "filters": {"public": "channel != 'staff'", "working age": "age + arrears < 76"},
        "economics": {"amount": "amount", "loss_given_default": 0.6},
        "grades": {
            "names": ["A", "B", "C'", "D"],
            "pds": [0.02, 0.05, 0.2],
            "terms": {
                "rate": [0.06, 0.09, 0.1 * 3, 1],
                "it's": [3, 2, 1, 0],
                "plan": ["x", "y", 3, "z"],
            },
        },
        "cutoff": {"refer_band": 15},
        "scale": {"score": 500, "odds": 19, "pdo": 35},
    }


def _recipe_with_ties(loans):
    """Rules and grades that part at an applicant's very PD, and a guard that only warns."""
    pds = sorted(set(train(loans).score_frame(loans.head(60))["pd"]))[::5]
    pds[::2] = [math.nextafter(pd, 0) for pd in pds[::2]]
    return {
        "rules": {f"over {pd}": {"when": f"pd > {pd}", "action": "refer"} for pd in pds[-4:]},
        "grades": {"names": [f"G{n}" for n in range(len(pds) + 1)], "pds": pds},
        "filters": {"adult": "age >= 18"},
        "cutoff": {"on_unknown": "score"},
    }


@cache
def model_and_rows(name):
    if name == "hmeq":
        hmeq = SIX_SETS["HMEQ"]
        if not (DATA_DIR / hmeq.file).exists():
            pytest.skip(f"OBLIGOR_DATA_DIR has no {hmeq.file}")
        loans = pl.read_csv(DATA_DIR / hmeq.file, infer_schema_length=None).rename({"BAD": "bad"})
        model, usual = train(loans), loans.gather_every(30)
    elif name == "ties":
        usual = make_loans(600)
        model, usual = train(usual, recipe=_recipe_with_ties(usual)), usual.head(60)
    elif name == "faint":
        usual, recipe = make_loans(600), {"scale": {"pdo": 1}, "reasons": {"band": 0}}
        model, usual = train(usual, recipe=recipe), usual.head(100)
    elif name == "format 1":
        model = obligor.load(Path(__file__).parents[1] / "fixtures/artifacts-1/scorecard.obligor")
        usual = make_loans(100)
    else:
        loans, recipe = _awkward_loans(), _awkward_recipe()
        if name == "derived":
            recipe["ratios"] = {n: {"formula": f, "keep": True} for n, f in FORMULAS.items()}
            recipe["tree"] = {
                "columns": ["income", "burden", "street", "months", "searches"],
                "leaves": 12,
            }
            recipe["ratios"]["spare"] = {"formula": "income - rent", "scored": False}
            recipe["rules"] = {
                "burdened": {"when": "burden > 2 or spare < 0", "action": "decline"},
                "odd": {"when": "not known(charges)", "action": "refer"},
            }
            recipe["cutoff"]["on_unknown"] = "decline"
            recipe["reasons"] = {"baseline": "all"}
            recipe["selection"] = {"max_vif": 100}
        model, usual = train(loans, recipe=recipe), loans.head(80)
    fields = [name for name in model.recipe.columns if name in usual.columns]
    rows = usual.select(fields).to_dicts()
    # The guard speaks only where the score approves, so most changes are made to such rows.
    ranked = sorted(rows, key=lambda row: -model.score(row, explain=False).score)
    bases = cycle(ranked[: len(rows) * 4 // 5])
    changed = [next(bases) | change for change in _changes(model, rows[0])]
    changed += [row | dict.fromkeys(fields[i % 3 :: 3]) for i, row in enumerate(ranked[::10])]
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


def _changes(model, row):
    """Each value to try: an invalid one alone, and the others a few columns at a time."""
    valid = {name: [] for name in row}
    for name, values in valid.items():
        for value in dict.fromkeys(_values_to_try(model, name)):
            if model.reader.read_leniently({name: value}):
                values.append({name: value})
            else:
                yield {name: value}
    changes = [change for values in valid.values() for change in values]
    count = max(len(changes) // 3, *map(len, valid.values()))
    yield from (dict(ChainMap(*changes[start::count])) for start in range(count))


def _full_width(text):
    return "".join(chr(ord(each) + 0xFEE0) if "!" <= each <= "~" else each for each in text)


def _values_to_try(model, name):
    rule, binned = model.recipe.columns[name], model.encoder.inputs.get(name)
    if rule.type == "number":
        ends = [end for end in (rule.min, rule.max) if end is not None]
        marks = [*(binned.edges if binned else ()), *rule.special_codes, *ends]
        marks += model.recipe.missing_numbers(name)
        if seen := model.content.guard and model.content.guard.ranges.get(name):
            marks += [seen.far_below, seen.far_above]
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
    if name == "list":
        others += ["FRAUD", "De\u0301ce\u0301de\u0301", "7.0", "\u2003" * 40 + "fraud\x85"]
    if name == "channel":
        others.append(" Staff")
    levels = binned.levels if binned else ()
    return [*others, *(spell(level) for level in levels for spell in spellings)]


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
    """An answer as the columns of an export."""
    first, more = [*answer.reasons, *[None] * 4][:4], answer.reasons[4:]
    notices = (f"{each.code}: {each.characteristic}" for each in answer.warnings)
    results = {
        "pd": pytest.approx(answer.pd, rel=1e-12),
        **{key: getattr(answer, key) for key in ("score", "grade", "decision", "score_decision")},
        **{f"reason_{rank}": each and each.code for rank, each in enumerate(first, 1)},
        **{f"reason_{rank}_points": each and each.points for rank, each in enumerate(first, 1)},
        **{f"reason_{rank}_text": each and each.text for rank, each in enumerate(first, 1)},
        "more_reasons": "; ".join(each.code for each in more) or None,
        "warnings": "; ".join(notices) or None,
        "rules": "; ".join(answer.rules) or None,
    }
    for term, value in (answer.terms or {}).items():
        results[f"terms_{term}"] = str(value) if term == "plan" else value
    if answer.expected_loss is not None:
        results["expected_loss"] = pytest.approx(answer.expected_loss, rel=1e-12)
    return results


def assert_agrees(result, answer, row):
    """The result has the answer's values, and no others."""
    expected = dict.fromkeys(result) | as_results(answer)
    wrong = {key: (result.get(key), own) for key, own in expected.items() if result.get(key) != own}
    assert not wrong, (wrong, row)
