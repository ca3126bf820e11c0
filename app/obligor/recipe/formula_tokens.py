"""The words and signs of a formula, and respelling the names among them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

MAX_LENGTH = 4_000
LOGIC = ("and", "or", "not", "in")
LITERALS = ("true", "false", "null", "none", "nan", "inf")
_WORD = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"""\s*(?:
    (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    | (?P<word>{_WORD})
    | (?P<quoted>`(?:[^`]|``)+`)
    | (?P<text>'(?:[^']|'')*'|"(?:[^"]|"")*")
    | (?P<sign>\*\*|[<>=!]=|\S)
    )""",
    re.VERBOSE,
)


class FormulaError(ValueError):
    """A formula is not in the language. Pydantic reports it under the recipe's key."""


@dataclass(frozen=True, slots=True)
class Token:
    kind: str
    written: str
    start: int

    @property
    def name(self) -> str:
        if self.kind == "word":
            return self.written
        mark = self.written[0]
        return self.written[1:-1].replace(2 * mark, mark)


def quoted(name: str) -> str:
    """`name` as a formula spells it."""
    plain = re.fullmatch(_WORD, name) and name.lower() not in (*LOGIC, *LITERALS)
    return name if plain else f"`{name.replace('`', '``')}`"


def renamed(formula: str, names: Mapping[str, str]) -> str:
    """`formula` as it was written, but with other names for some of its columns."""
    tokens = tokens_of(formula)
    for token, following in reversed(list(pairwise(tokens))):
        is_name = token.kind in ("word", "quoted") and following.written != "("
        if is_name and names.get(token.name, token.name) != token.name:
            end = token.start + len(token.written)
            formula = formula[: token.start] + quoted(names[token.name]) + formula[end:]
    return formula


def tokens_of(formula: str) -> list[Token]:
    if len(formula) > MAX_LENGTH:
        raise FormulaError(f"a formula may have {MAX_LENGTH:,} characters; split it into several")
    tokens = []
    for match in _TOKEN.finditer(formula.rstrip()):
        kind = str(match.lastgroup)
        written, start = match[kind], match.start(kind)
        if kind == "word" and written.lower() in LOGIC:
            kind, written = "sign", written.lower()
        tokens.append(Token(kind, written, start))
    return [*tokens, Token("end", "", len(formula))]
