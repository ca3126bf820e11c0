"""The language of ratios and filters, parsed into a tree. No formula is ever run as code.

A ratio is numbers, columns, + - * /, one comparison and the functions in FUNCTIONS. A filter is a
condition, and may also use and, or, not, in, known() and text. `calculator.py` gives the meaning.
"""

import math
from collections.abc import Callable
from functools import lru_cache

from obligor.recipe.formula_nodes import (
    Among,
    Call,
    Column,
    Known,
    Node,
    Number,
    names_in,
)
from obligor.recipe.formula_tokens import (
    LITERALS,
    LOGIC,
    FormulaError,
    Token,
    tokens_of,
)

MAX_DEPTH = 32

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
FUNCTIONS = ("log", "sqrt", "abs", "min", "max")

_HINTS = {
    "=": "Compare with ==",
    "**": "There are no powers: write a * a, or sqrt(a)",
    "^": "There are no powers: write a * a, or sqrt(a)",
    "%": "Write a percentage as a fraction, such as 0.05",
    ",": "Write numbers with a decimal point, and without thousands separators",
    "`": "A name in backticks needs the closing one",
}
_NAME_HINT = "Put a name that is not one word in backticks, as in `Total assets`"


@lru_cache(maxsize=4096)
def parse_ratio(formula: str) -> Node:
    return _Parser(formula, is_filter=False).whole()


@lru_cache(maxsize=1024)
def parse_filter(formula: str) -> Node:
    return _condition(_Parser(formula, is_filter=True).whole())


def _call(operator: str, *arguments: Node) -> Call:
    depth = 1 + max(each.depth if isinstance(each, Call) else 0 for each in arguments)
    if depth > MAX_DEPTH:
        raise _too_deep()
    return Call(operator, arguments, depth)


def _too_deep() -> FormulaError:
    return FormulaError(f"a formula may be {MAX_DEPTH} operations deep; split it into several")


def _joined(operator: str, parts: list[Node]) -> Node:
    return parts[0] if len(parts) == 1 else _call(operator, *parts)


def _condition(node: Node) -> Node:
    if isinstance(node, Among | Known) or (
        isinstance(node, Call) and node.operator in (*COMPARISONS, *LOGIC)
    ):
        return node
    raise FormulaError("a filter, and each side of its and, or and not, must be a comparison")


class _Parser:
    """Recursive descent, from the loosest binding (or) to the tightest (a sign)."""

    def __init__(self, formula: str, *, is_filter: bool) -> None:
        self._tokens, self._at, self._nesting = tokens_of(formula), 0, 0
        self._is_filter = is_filter

    def whole(self) -> Node:
        node = self._either()
        if self._next.kind != "end":
            raise self._unexpected()
        return node

    @property
    def _next(self) -> Token:
        return self._tokens[self._at]

    def _take(self, *signs: str) -> str | None:
        token = self._next
        if token.kind != "sign" or token.written not in signs:
            return None
        if token.written in LOGIC and not self._is_filter:
            raise self._unexpected("That is for filters. In a ratio, multiply or add comparisons")
        self._at += 1
        return token.written

    def _expect(self, sign: str) -> None:
        if not self._take(sign):
            raise self._unexpected(None if self._next.kind != "end" else f"It lacks a {sign}")

    def _unexpected(self, hint: str | None = None) -> FormulaError:
        token = self._next
        if hint is None and token.kind == "text":
            hint = "Quotes are for a category's values, in a filter. Put a name in `backticks`"
        elif hint is None and (token.kind in ("word", "number") or token.written == "."):
            hint = _NAME_HINT
        hint = hint or _HINTS.get(token.written)
        hint = hint or f"A formula is numbers, columns, + - * /, comparisons and {_listed()}"
        if token.kind == "end":
            return FormulaError(f"the formula ends too early. {hint}")
        shown = token.written[:40] if token.written.isprintable() else ascii(token.written[:40])
        return FormulaError(f"unexpected {shown} at character {token.start + 1}. {hint}")

    def _nested(self, rule: Callable[[], Node]) -> Node:
        self._nesting += 1
        if self._nesting > MAX_DEPTH:
            raise _too_deep()
        node = rule()
        self._nesting -= 1
        return node

    def _series(self, word: str, rule: Callable[[], Node]) -> Node:
        parts = [rule()]
        while self._take(word):
            parts.append(rule())
        return parts[0] if len(parts) == 1 else _call(word, *map(_condition, parts))

    def _either(self) -> Node:
        return self._series("or", lambda: self._series("and", self._negation))

    def _negation(self) -> Node:
        if self._take("not"):
            return _call("not", _condition(self._nested(self._negation)))
        return self._comparison()

    def _comparison(self) -> Node:
        left = self._sum()
        if self._take("not"):
            self._expect("in")
            return _call("not", self._membership(left))
        if self._take("in"):
            return self._membership(left)
        links: list[Node] = []
        while operator := self._take(*COMPARISONS):
            if links and not self._is_filter:
                raise FormulaError("write a < b < c in a ratio as (a < b) * (b < c)")
            if operator in ("==", "!=") and self._is_text_test(left) and not links:
                among = Among(names_in(left)[0], (self._text(),))
                return among if operator == "==" else _call("not", among)
            right = self._sum()
            links.append(_call(operator, left, right))
            left = right
        return _joined("and", links or [left])

    def _is_text_test(self, left: Node) -> bool:
        return self._is_filter and isinstance(left, Column) and self._next.kind == "text"

    def _text(self) -> str:
        token = self._next
        if token.kind != "text":
            raise self._unexpected("Put each of a category's values in quotes")
        self._at += 1
        return token.name

    def _membership(self, left: Node) -> Node:
        if not isinstance(left, Column):
            raise FormulaError("in follows a column, as in sector in ('retail', 'trade')")
        self._expect("(")
        if not self._is_text_test(left):
            return _joined("or", [_call("==", left, each) for each in self._arguments()])
        texts = [self._text()]
        while self._take(","):
            texts.append(self._text())
        self._expect(")")
        return Among(left.name, tuple(texts))

    def _arguments(self) -> list[Node]:
        arguments = [self._nested(self._either)]
        while self._take(","):
            arguments.append(self._nested(self._either))
        self._expect(")")
        return arguments

    def _sum(self) -> Node:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            terms.append(self._product() if sign == "+" else _call("neg", self._product()))
        return _joined("sum", terms)

    def _product(self) -> Node:
        node = self._signed()
        while operator := self._take("*", "/"):
            node = _call(operator, node, self._signed())
        return node

    def _signed(self) -> Node:
        if sign := self._take("+", "-"):
            node = self._nested(self._signed)
            return node if sign == "+" else _call("neg", node)
        if self._take("("):
            node = self._nested(self._either)
            self._expect(")")
            return node
        return self._atom()

    def _atom(self) -> Node:
        token = self._next
        if token.kind not in ("number", "word", "quoted"):
            raise self._unexpected()
        if token.kind == "word" and token.written.lower() in LITERALS:
            raise self._unexpected("Write a number; or if it is a column, put it in `backticks`")
        if token.kind == "number" and not math.isfinite(float(token.written)):
            raise self._unexpected("The number is too large")
        self._at += 1
        if token.kind == "number":
            return Number(float(token.written))
        if token.kind == "word" and self._take("("):
            return self._function(token.written)
        return Column(token.name)

    def _function(self, written: str) -> Node:
        name = written.lower()
        if name not in FUNCTIONS and not (name == "known" and self._is_filter):
            raise FormulaError(f"there is no function {written[:40]}(). Use {_listed()}")
        arguments = self._arguments()
        if name in ("min", "max"):
            if len(arguments) < 2:
                raise FormulaError(f"{name}() takes two values or more")
        elif len(arguments) > 1:
            raise FormulaError(f"{name}() takes one value")
        if name != "known":
            return _call(name, *arguments)
        if not isinstance(arguments[0], Column):
            raise FormulaError("known() takes the name of a column or of a ratio")
        return Known(arguments[0].name)


def _listed() -> str:
    return ", ".join(f"{name}()" for name in FUNCTIONS)
