"""Inferring which outcomes are bad and which good, or asking."""

import re
import shlex
from collections import Counter
from dataclasses import dataclass

from obligor.errors import DataError
from obligor.files.table import Table
from obligor.recipe.inference import outcome_words
from obligor.recipe.inference.questions import flags, line, question, quoted
from obligor.recipe.inference.rejects import among, marking, marking_parts, says_declined
from obligor.recipe.outcomes import BAD, BAD_WORDS, GOOD, outcome_key, outcome_keys, undecided_keys
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import category_text, number_text

MAX_OUTCOMES = 20
FEWEST_GOODS = 1 / 3
"""Under a name that is a scale of quality, fewer 1s than this cannot be the goods."""

_BAD = "--bad, or bad in Python or in a recipe"
_MISSING_CODE = re.compile(r"\.[A-Za-z_]")
"""As SAS and Stata write them."""


@dataclass(frozen=True)
class OutcomeValues:
    """The target's values, sorted. With a `question`, the sorting is only a guess."""

    bad: list[str]
    good: list[str]
    undecided: list[str]
    question: str | None = None
    is_suggested: bool = False
    """Whether the guess rests on the values' words, and so can be offered as an answer."""


def infer_outcomes(table: Table, column: str, recipe: Recipe) -> OutcomeValues:
    """Sort the values of `column` that the recipe does not sort itself."""
    where, counts = f'{table.source}, column "{column}"', Counter[str]()
    bad, good, undecided = (
        _as_labels(table, column, values) for values in (recipe.bad, recipe.good, recipe.undecided)
    )
    cells = table.text(column)
    tally = cells.drop_nulls().value_counts(name="\0").sort(column).rows()
    declared = _as_labels(table, column, tuple(map(number_text, table.missing_codes(column))))
    declared += [text for text, _ in tally if _MISSING_CODE.fullmatch(text)]
    stated = undecided_keys(recipe) | outcome_keys([*bad, *good, *undecided])
    undecided += [text for text in declared if outcome_key(text) not in stated]
    unknown, spelled = undecided_keys(recipe) | outcome_keys(undecided), dict[str, str]()
    for text, count in tally:
        if (key := outcome_key(text)) not in unknown:
            counts[spelled.setdefault(key, category_text(text))] += count
    listing = ", ".join(f'"{text[:40]}" ({n:,})' for text, n in counts.most_common(MAX_OUTCOMES))
    listing += ", ..." * (len(counts) > MAX_OUTCOMES)
    if not counts:
        raise DataError(f"{where}: no row has an outcome.")
    if len(counts) == 1 and not bad:
        raise DataError(f"{where}: every outcome is {listing}. Training needs goods and bads.")
    if bad and not good and not outcome_keys(bad) & spelled.keys():
        raise DataError(f'{where}: no outcome is "{bad[0]}"; it holds {listing}. Check {_BAD}.')

    sorted_already = outcome_keys([*bad, *good])
    rest = [text for text, _ in counts.most_common() if outcome_key(text) not in sorted_already]
    if bad and (not rest or (len(rest) == 1 and not good)):
        return OutcomeValues(bad, good + rest, undecided)
    if good and not bad and len(rest) == 1:
        return OutcomeValues(rest, good, undecided)
    if len(rest) > MAX_OUTCOMES:
        raise DataError(
            f"{where}: there are {len(counts):,} different outcomes ({listing}). Name a column of "
            "goods and bads as the target, or list each under bad, good or undecided in the recipe."
        )
    if not bad and not good and spelled.keys() == {BAD, GOOD}:
        one, zero = spelled[BAD], spelled[GOOD]
        share = counts[one] / counts.total()
        if why := _doubt_about_one((column, table.variable_label(column)), one, share):
            text = f"{where}: cannot tell which outcome is bad among {listing}, since {why}."
            answers = {f'If "{each}" is a default': _naming_bad(each) for each in (zero, one)}
            asked = question(f"{text} Name it with {_BAD}.", answers)
            return OutcomeValues([zero], [one], undecided, asked)
        return OutcomeValues([one], [zero], undecided)

    if bad and good:
        alike = [each for each in cells.drop_nulls().unique() if category_text(each) == rest[0]]
        row = cells.is_in(alike).arg_true()[0]
        text = f'{table.place(row, column)}: "{rest[0][:40]}" is neither bad nor good.'
    elif len(counts) == 2:
        text = f"{where}: cannot tell which outcome is bad among {listing}. Name it with {_BAD}."
    else:
        text = f"{where}: there are {len(counts)} different outcomes, {listing}."
    return _ask_to_sort(column, text, rest, OutcomeValues(bad, good, undecided))


def _as_labels(table: Table, column: str, values: tuple[str, ...]) -> list[str]:
    """`--bad 1` names the label that a SPSS or Stata file gives to 1."""
    labels = {number_text(code): label for code, label in table.value_labels(column).items()}
    return [labels.get(value, value) for value in values]


def _doubt_about_one(names: tuple[str, str], one: str, share: float) -> str | None:
    """Why 1 or yes, which `share` of the loans have, may not be the bad outcome.

    `names` are the column's name and its label.
    """
    if one.casefold() in BAD_WORDS:
        return None
    for what, name in zip(("name", "label"), names, strict=True):
        if outcome_words.may_mean_good(name):
            return f"the {what} speaks of the good loans"
    if any(map(outcome_words.plainly_means_bad, names)):
        return None
    if share > 0.5:
        return f'"{one}" is the majority, and defaults seldom are'
    is_scale = any(map(outcome_words.names_a_scale, names))
    return "the name may mean either" if is_scale and share >= FEWEST_GOODS else None


def _naming_bad(value: str) -> str:
    return f"--bad {shlex.quote(value)} (in Python or in a recipe: {line('bad', value)})"


def _ask_to_sort(column: str, text: str, rest: list[str], stated: OutcomeValues) -> OutcomeValues:
    """Ask about the values in `rest`, commonest first. Their words may suggest the answer."""
    meanings = {value: outcome_words.value_means_bad(value) for value in rest}
    bad, good, others = ([v for v in rest if meanings[v] is m] for m in (True, False, None))
    bad, good = stated.bad + bad, stated.good + good
    if BAD in outcome_keys(bad) and not good:
        good = [value for value in others if outcome_key(value) == GOOD]
        others = [value for value in others if value not in good]
    is_suggested = bool(bad and good)
    if not is_suggested:  # Any two will do to look for leaks, which have no direction.
        good = good or [next(value for value in rest if value not in bad[-1:])]
        bad = [value for value in bad or rest if value not in good][:1]
        others = [value for value in rest if value not in (*bad, *good)]
    guess = {"bad": bad, "good": good, "undecided": stated.undecided + others}

    if not stated.bad and not stated.good and len(rest) == 2:
        answers = {f'If "{each}" is a default': _naming_bad(each) for each in (*bad, *good)}
    else:
        unsorted = quoted(rest) if stated.bad or stated.good else "them"
        text += (
            f" Sort {unsorted} into bad, good and undecided. Undecided rows, such as running "
            "loans, are left out. Declined applications are rejects, which a model learns from."
        )
        declined = [value for value in others if says_declined(value) or value in ("R", "r")]
        offered = guess | {"undecided": [v for v in guess["undecided"] if v not in declined]}
        passed = " ".join(flags(key, values) for key, values in offered.items() if values)
        lines = ", ".join(line(key, values) for key, values in offered.items() if values)
        if declined:
            flag, when = marking_parts(among(column, declined))
            passed, lines = f"{passed} {flag}", f"{lines}, {when}"
        answers = {"If their words mean what they seem to": f"{passed} (in a recipe: {lines})"}
        if not is_suggested:
            answers = {
                "For each value": "--set bad=VALUE, --set good=VALUE or --set undecided=VALUE (in "
                "a recipe: bad = [...], good = [...] and undecided = [...])"
            }
        if not (declined and is_suggested):
            answers["For declined applications"] = marking(among(column, declined or ["VALUE"]))
    return OutcomeValues(**guess, question=question(text, answers), is_suggested=is_suggested)
