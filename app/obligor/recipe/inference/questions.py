"""Questions that the data leaves open, each with the flags and the recipe lines that settle it."""

import json
import re
import shlex
from collections.abc import Iterable, Sequence

from obligor.errors import DataError

_READ_AS_TEXT = re.compile(r"(?!(?:true|false|null|nan|infinity)$)[^\W\d].*", re.IGNORECASE)


def quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def flags(key: str, values: Iterable[str | bool]) -> str:
    """`--set KEY=VALUE` for each value, as it can be pasted into a shell."""
    spelled = (
        each if isinstance(each, str) and _READ_AS_TEXT.fullmatch(each) else _literal(each)
        for each in values
    )
    return " ".join(f"--set {shlex.quote(f'{key}={value}')}" for value in spelled)


def line(key: str, value: str | bool | Sequence[str]) -> str:
    """A recipe's line."""
    return f"{key} = {_literal(value)}"


def column_setting(section: str, names: Sequence[str], key: str, value: bool) -> str:
    """How to give some columns or ratios a setting, by flags or in the recipe."""
    passed = " ".join(flags(f"{section}.{name}.{key}", [value]) for name in names)
    keys = (name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _literal(name) for name in names)
    tables = ", ".join(f"[{section}.{each}]" for each in keys)
    return f"{passed} (in a recipe: {line(key, value)} under {tables})"


def table_setting(table: str, key: str, value: str) -> str:
    return f"{flags(f'{table}.{key}', [value])} (in a recipe: {line(key, value)} under [{table}])"


def ignoring(names: Sequence[str]) -> str:
    return f"{flags('ignore', names)} (in a recipe: {line('ignore', names)})"


def question(text: str, answers: dict[str, str]) -> str:
    """A question, and under it a line for each possible answer with what to set for it."""
    return "\n".join([text, *(f"  {answer}: {setting}" for answer, setting in answers.items())])


def stop_at(questions: Sequence[str]) -> None:
    """Raise DataError with all the questions, if there are any."""
    if len(questions) == 1:
        raise DataError(questions[0])
    if questions:
        numbered = (f"{number}. {text}" for number, text in enumerate(questions, 1))
        heading = f"The data leaves {len(questions)} questions open. Answer them all in one go."
        raise DataError("\n".join([heading, *numbered]))


def _literal(value: object) -> str:
    """JSON, which TOML reads alike."""
    return json.dumps(value, ensure_ascii=False)
