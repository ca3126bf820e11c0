"""The reason code and text of each bin, chosen so that the text is true of everyone in the bin.

A replayed decision must repeat its reasons, so these rules are fixed for a `Policy.version`.
"""

import math
import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

from obligor.features.characteristic import Characteristic
from obligor.recipe.column_rule import BinReason, ColumnRule
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import category_key, number_text, plain_name, special_key

End = Literal["low", "high"]

_CLAIMS: dict[End, re.Pattern[str]] = {
    "low": re.compile(
        r"\b(low|little|few|short|small|young|thin|insufficient|inadequate|limited|lack|not enough"
        r"|too recent)\b(?!-)",
        re.IGNORECASE,
    ),
    "high": re.compile(
        r"\b(high|large|excessive|too (many|much|long|big|old))\b(?!-)", re.IGNORECASE
    ),
}


class Wording(NamedTuple):
    code: str
    text: str


def column_wording(recipe: Recipe, name: str, version: int) -> Wording:
    """The code and text of a column or a ratio, where its bin has none of its own."""
    rule = recipe.rule(name)
    default = name if version == 1 else recipe.label(name)
    return Wording(rule.reason_code or name, rule.reason_text or default)


def bin_wordings(recipe: Recipe, each: Characteristic, version: int) -> tuple[Wording, ...]:
    """The code and text of each bin of a column or a ratio, under this `Policy.version`."""
    general, rule = column_wording(recipe, each.name, version), recipe.rule(each.name)
    if version == 1:
        return (general,) * len(each.bins)
    wordings = []
    for number, own in enumerate(each.bins):
        stated = [(r.reason_code, r.reason_text) for r in _covering(rule, each, number)]
        if own.kind == "missing":
            stated = [(rule.missing_reason_code, rule.missing_reason_text)]
        code = next((code for code, _ in stated if code), general.code)
        text = next((text for _, text in stated if text), None)
        wordings.append(Wording(code, text or _default_text(recipe, each, number, general.text)))
    return tuple(wordings)


def common_wording(recipe: Recipe, name: str, wordings: Iterable[Wording]) -> Wording:
    """What can be said of a value that is only known to have one of these wordings."""
    codes, texts = map(set, zip(*wordings, strict=True))
    return Wording(
        codes.pop() if len(codes) == 1 else recipe.rule(name).reason_code or name,
        texts.pop() if len(texts) == 1 else recipe.label(name),
    )


def unworded_reasons(recipe: Recipe, inputs: Iterable[str]) -> list[str]:
    """One note, if the reason of any of these inputs or of a rule is only its name."""
    rules = {name: recipe.rule(name) for name in inputs}
    names = [name for name, rule in rules.items() if not (rule.label or rule.reason_text)]
    names += [name for name, rule in recipe.rules.items() if not rule.reason_text]
    if not names:
        return []
    return [
        f'{len(names)} of the reasons will show a bare name, such as "{plain_name(names[0])}". '
        "Before they go into letters, give each a label or reason_text, in the recipe or with "
        "models revise."
    ]


def unused_bin_reasons(recipe: Recipe, inputs: Iterable[Characteristic]) -> list[str]:
    """A note for each entry of `bin_reasons` that covers no whole bin."""
    notes = []
    for each in inputs:
        rule = recipe.rule(each.name)
        used = [r for number in range(len(each.bins)) for r in _covering(rule, each, number)]
        labels = "; ".join(b.label for b in each.bins if b.kind in ("ordinary", "special"))
        notes += [
            f'The reason "{reason.reason_text or reason.reason_code}" of "{each.name}" is never '
            f"given, since it covers no whole bin. The bins are: {labels}. Make it fit them, or "
            "set bins."
            for reason in rule.bin_reasons
            if reason not in used
        ]
    return notes


def _covering(rule: ColumnRule, each: Characteristic, number: int) -> list[BinReason]:
    return [reason for reason in rule.bin_reasons if _covers(reason, rule, each, number)]


def _covers(reason: BinReason, rule: ColumnRule, each: Characteristic, number: int) -> bool:
    """Whether `reason` holds for every value in the bin."""
    own = each.bins[number]
    if each.type == "category":
        listed = set(map(category_key, reason.values))
        return bool(own.levels) and listed.issuperset(map(category_key, own.levels))
    if own.kind == "special" and own.typical is not None:
        value = rule.special_words.get(own.typical) or number_text(own.typical)
        return special_key(value) in map(special_key, reason.values)
    if own.kind != "ordinary" or reason.values:
        return False
    if reason.end:
        return reason.end == _end(each, number)
    lower, upper = (rule.limits[0], *each.edges, math.inf)[number : number + 2]
    return (reason.at_least is None or lower >= reason.at_least) and (
        reason.below is None or upper <= reason.below
    )


def _default_text(recipe: Recipe, each: Characteristic, number: int, general: str) -> str:
    own, label = each.bins[number], recipe.label(each.name)
    if own.kind == "missing" and not each.derivation:
        return f"{label} not available"
    if own.kind in ("missing", "unseen"):
        return f"{label} could not be assessed"
    if own.kind == "special":
        return f"{label} {_special_text(recipe.rule(each.name), each, number)}"
    if each.type == "number" and (each.override or not _is_monotone(each)):
        claims = [end for end, words in _CLAIMS.items() if words.search(general)]
        if len(claims) == 1 and claims[0] != _end(each, number):
            return label
    return general


def _special_text(rule: ColumnRule, each: Characteristic, number: int) -> str:
    """It quotes the value, since only the lender knows what a code stands for."""
    own = each.bins[number]
    if own.typical is None:
        return f'recorded as "{own.levels[0]}"'
    if word := rule.special_words.get(own.typical):
        return "could not be assessed" if word in ("inf", "-inf") else f'recorded as "{word}"'
    code = number_text(own.typical)
    return "recorded as 0" if code == "0" else f"not available (recorded as code {code})"


def _ordinary_safety(each: Characteristic) -> list[float]:
    """Where points were set by hand, they say which bins are the safer ones."""
    safety = each.override.safety if each.override else [own.woe for own in each.bins]
    return list(safety[: len(each.edges) + 1])


def _is_monotone(each: Characteristic) -> bool:
    woe = _ordinary_safety(each)
    return sorted(woe) in (woe, woe[::-1])


def _end(each: Characteristic, number: int) -> End | None:
    """The side of a number's safest bin on which this bin lies."""
    woe = _ordinary_safety(each)
    safest = woe.index(max(woe))
    return None if number == safest else "low" if number < safest else "high"
