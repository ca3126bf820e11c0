"""Reading and writing recipes as TOML. A written recipe has comments on what else can be set."""

import textwrap
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path

import tomlkit
from pydantic import ValidationError

from obligor.documents import describe_invalid
from obligor.errors import RecipeError
from obligor.recipe.recipe import Recipe
from obligor.text import printable

MAX_BYTES = 10_000_000

_HEADING = """\
# An Obligor recipe. Train with: obligor train DATA --recipe THIS_FILE
# Lines that start with # show what else can be set, with the default where there is one.
"""

_TOP_HINTS = {
    "id": 'id = "loan_id"  # names each loan; never scored',
    "date": 'date = "applied_on"  # the hold-out becomes the latest loans',
    "weight": 'weight = "sample_weight"',
    "ignore": 'ignore = ["notes"]  # neither scored nor stored',
    "protected": 'protected = ["sex"]  # stored for fairness reports; never scored',
    "population_bad_rate": "population_bad_rate = 0.05  # if this sample is not representative",
    "balance": 'balance = "none"  # or "weight", "over", "under"',
    "fallback": 'fallback = "neutral"  # for values new to the model; or "worst", "commonest"',
}

_TABLE_HINTS = {
    "scale": ("score = 600", "odds = 50  # goods to one bad at that score", "pdo = 20"),
    "cutoff": (
        "acceptance_rate = 0.7  # or score = 560, or cost_ratio = 10",
        "refer_band = 0  # this many points under the cut-off are referred, not declined",
    ),
    "age": ('column = "age"  # inferred if it is named so', "favour_elderly = false"),
    "grades": ('names = ["A", "B", "C"]', "scores = [600, 560]  # the lowest scores of A and B"),
    "reasons": ('baseline = "cutoff"  # or "all"',),
    "binning": ('method = "best-iv"  # or "chi-square", "tree"',),
    "rejects": (
        "when = \"status == 'declined'\"  # rows that never got a loan",
        'score = "old_score"',
    ),
    "filters": ('adults = "age >= 18"  # models are trained on the loans that pass each one',),
}

_COLUMN_HINTS = """\
# A column can also take:
#   special = [-1, "No record"]  codes and words that get a bin of their own; [] for none
#   missing = ["unknown"]        more spellings of a missing value
#   min = 18, max = 120          values outside are refused (one key a line)
#   bins = [25, 40, 60]          or, for a category, [["own"], ["rent", "free"]]
#   monotone = "decreasing"      risk falls as the value rises; "increasing", "peak", "valley"
#   order = ["low", "high"]      a category whose levels merge only with their neighbours
#   missing_joins = 0            missing values share this value's bin
#   keep = true                  it is known at application, and selection may not drop it
#   optional = true              a request may leave it out
#   label = "Time in the job"    its name in a refusal's reasons, if the column's own will not do
#   reason_code = "R12"
#   reason_text = "Too short a time in the job"
#   missing_reason_text = "Time in the job not given"
"""

_RATIO_HINTS = """\
# A ratio is scored in place of the columns that it is made from:
# [ratios.debt_to_income]
# formula = "debt / `monthly income`"
"""


def parse_recipe(content: Mapping[str, object], source: str) -> Recipe:
    try:
        return Recipe.model_validate(content)
    except ValidationError as error:
        raise RecipeError(f"{source}: {describe_invalid(error)}.") from None


def amend_recipe(recipe: Recipe, changes: Mapping[str, object], source: str) -> Recipe:
    """`recipe` with some top-level keys replaced, checked as a new one would be."""
    return parse_recipe({**recipe.model_dump(exclude_unset=True), **changes}, source)


def read_recipe(path: Path) -> Recipe:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise RecipeError(f"{path}: cannot read the recipe: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise RecipeError(f"{path}: a recipe may be {MAX_BYTES:,} bytes at most.")
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        content = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError:
        raise RecipeError(f"{path}: the recipe is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise RecipeError(f"{path}: the recipe is not valid TOML: {error}.") from None
    return parse_recipe(content, str(path))


def recipe_text(
    recipe: Recipe,
    remarks: Mapping[str, str],
    questions: Sequence[str] = (),
    hints: Mapping[str, str] | None = None,
) -> str:
    """`recipe` as TOML, with the columns' remarks, and any open questions on top.

    `hints` are further lines to offer, by the top-level key that each sets.
    """
    offered = {**(hints or {}), **_TOP_HINTS}
    content = recipe.model_dump(mode="json", exclude_defaults=True)
    ratios, columns = content.pop("ratios", {}), content.pop("columns", {})
    tables = {key: content.pop(key) for key in list(content) if isinstance(content[key], dict)}
    for key in ("bad", "good"):
        if len(content.get(key, ())) == 1:
            content[key] = content[key][0]

    set_aside = [name for name in (*recipe.roles, *recipe.ignore) if name in remarks]
    parts = [
        _HEADING,
        *(_comments(*_wrapped(f"TO SETTLE: {text}")) for text in questions),
        _comments(*(f"{name}: {remarks[name]}" for name in set_aside)) + tomlkit.dumps(content),
        _comments(*(hint for key, hint in offered.items() if key not in content)),
        *(tomlkit.dumps({key: table}) for key, table in tables.items()),
        *(_comments(f"[{key}]", *hint) for key, hint in _TABLE_HINTS.items() if key not in tables),
        _COLUMN_HINTS,
    ]
    ratios = {name: {"formula": rule["formula"], **rule} for name, rule in ratios.items()}
    for section, rules in (("columns", columns), ("ratios", ratios)):
        for name, rule in rules.items():
            remark = _comments(remarks[name]) if name in remarks else ""
            parts.append(remark + tomlkit.dumps({section: {name: rule}}))
    if not ratios:
        parts.append(_RATIO_HINTS)
    return "\n".join(part for part in parts if part)


def _comments(*lines: str) -> str:
    return "".join(f"# {printable(line)}\n" for line in lines)


def _wrapped(question: str) -> list[str]:
    """Its answers stay on one line each, so that they can be copied."""
    text, *answers = question.split("\n")
    return [*textwrap.wrap(text, 96), *answers]
