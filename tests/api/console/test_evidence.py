"""Each family's evidence, and figures, as the console draws them."""

import json
import math
from dataclasses import asdict
from datetime import date

import pytest

from obligor.families.registry import NAMES
from obligor.validation.periods import period_of
from tests.api.console.browser import IN_THE_SHARED_TAB
from tests.api.console.lender import ARTIFACTS, MARKUP
from tests.synthetic import applicants, make_loans, train

pytestmark = IN_THE_SHARED_TAB


def _signed(value, digits):
    return f"{value:+.{digits}f}".replace("-", "−") if round(value, digits) else f"{0:.{digits}f}"


# For a field of an explanation, the figures that must then be on the page.
FIGURES = {
    "base_points": lambda base: [f"{round(base, 1):g}"],
    "points": lambda lines: [line["bin"] for line in lines],
    "terms": lambda lines: [
        _signed(line["points"], 1) if "points" in line else _signed(line["value"], 3)
        for line in lines
    ],
    "distances": lambda lines: [_signed(line["distance"], 2) for line in lines],
    "neighbours": lambda near: [f"{near['goods']:g} good", f"{near['bads']:g} bad"],
    "premises": lambda rules: [rule["rule"] for rule in rules],
    "pd_interval": lambda ends: [f"from {ends[0]:.2%} to {ends[1]:.2%}"],
    "path": list,
    "leaf_bad_rate": lambda rate: [f"{rate:.1%}"],
    "mean_leaf_bad_rate": lambda rate: [f"{rate:.1%}"],
    "margin": lambda margin: [_signed(margin, 3)],
    "networks": lambda outputs: [f"{1 / (1 + math.exp(-each)):.1%}" for each in outputs],
    "log_likeness_to_bads": lambda log: [_signed(log, 3)],
    "posterior_sd": lambda sd: [f"deviation of {sd:.3f}"],
    "votes": lambda votes: [
        f"{v['family']} {v['vote']}weight {v['weight']:.2f}{v['pd']:.1%}" for v in votes
    ],
}
_DRAW = """async answers => {
  const [{ evidence }, { fill }] = await Promise.all(
    ["cards/evidence", "lib/dom"].map(name => import(new URL(`console/${name}.js`, location))));
  const result = document.querySelector("main");
  return answers.map(answer => {
    fill(result, evidence(answer));
    return [...result.querySelectorAll(".card")].map(card => ({
      text: card.textContent,
      drawn: [...card.querySelectorAll("i")].some(mark => mark.offsetWidth > 1),
    }));
  });
}"""


def test_the_evidence_of_every_family_is_drawn_with_its_own_figures(console):
    """test_stored_formats.py holds each family to the fields of these stored answers."""
    stored = json.loads((ARTIFACTS / "answers.json").read_text())
    answers = [answer for name in NAMES for answer in stored[name]]
    for answer, cards in zip(answers, console.page.evaluate(_DRAW, answers), strict=True):
        explanation, text = answer["explanation"], " ".join(card["text"] for card in cards)
        known = explanation.keys() & FIGURES
        assert known, answer["model"]
        assert all(card["drawn"] for card in cards), (answer["model"], cards)
        for name in known:
            for figure in FIGURES[name](explanation[name]):
                assert figure in text, answer["model"]


def test_evidence_shows_the_applicants_values_and_qbcas_vote_and_sample(console):
    loans = make_loans(400)
    applicant = applicants(loans)[0] | {"income": 1234.5, "age": None, "housing": MARKUP}
    kept = {"columns": {name: {"keep": True} for name in ("income", "age", "housing")}}
    models = [train(loans, family, recipe=kept) for family in ("knn", "logistic")]
    models.append(train(loans, "qbca", recipe=kept, options={"working_set": 100, "iterations": 99}))
    answers = [asdict(model.score(applicant)) for model in models]
    for cards in console.page.evaluate(_DRAW, answers):
        text = " ".join(card["text"] for card in cards)
        assert all(part in text for part in ("income1,234.5", "agemissing", f"housing{MARKUP}"))
    assert f"The vote is {answers[-1]['explanation']['vote']['verdict']}" in text
    assert "a sample of 100, drawn from the 400 training loans" in text


def test_a_small_option_is_not_rounded_away(console):
    draw = """async () => {
      const { plain } = await import("./console/cards/evidence.js");
      return [plain(0.0003, "learning_rate"), plain(0.25, "bad_rate")];
    }"""
    assert console.page.evaluate(draw) == ["0.0003", "25.0%"]


@pytest.mark.parametrize("length", ["day", "week", "month", "quarter", "year"])
def test_empty_periods_are_named_as_the_server_names_them(console, length):
    days = range(date(2020, 12, 20).toordinal(), date(2024, 1, 1).toordinal())
    periods = sorted({period_of(date.fromordinal(day), length) for day in days})[:50]
    ends = [
        {"period": name, "start": str(start), "end": str(end)}
        for start, end, name in (periods[0], periods[-1])
    ]
    fill = """async ([rows, length]) => {
      const { withEmptyPeriods } = await import("./console/lib/periods.js");
      return withEmptyPeriods(rows, length).map(row => row.period);
    }"""
    assert console.page.evaluate(fill, [ends, length]) == [name for _, _, name in periods]
