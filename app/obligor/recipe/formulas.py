"""The language of ratios and filters. Python's `ast` parses it, and nothing is ever run as code.

A ratio is numbers, columns, + - * /, one comparison and FUNCTIONS. A filter is a condition, and may
also use and, or, not, in, known() and text. `calculator.py` gives the meaning.

Names and text are not spelled as in Python (`Total assets`, 'o''brien', a column called class),
so `ast` sees only placeholders for them.
"""

import ast
import math
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from obligor.ast_lock import AST_LOCK
from obligor.recipe.formula_nodes import (
    DATE_FUNCTIONS,
    Among,
    Call,
    Column,
    Date,
    Known,
    Node,
    Number,
)

MAX_LENGTH = 4_000
MAX_DEPTH = 32
FUNCTIONS = ("log", "sqrt", "abs", "min", "max", *DATE_FUNCTIONS)

OUTPUTS = {"score": "the score", "pd": "the PD", "grade": "the grade"}
"""The words for a model's outputs in a rule, and the names by which a parsed rule knows them."""

_LOGIC = ("and", "or", "not", "in")
_LITERALS = ("true", "false", "null", "none", "nan", "inf")
_SIGNS = (*_LOGIC, "+", "-", "*", "/", "(", ")", ",", "<", "<=", ">", ">=", "==", "!=")
_COMPARISONS: dict[type, str] = {
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="
}  # fmt: skip
_WORD = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    | (?P<name>{_WORD}|`(?:[^`]|``)+`)
    | (?P<text>'(?:[^']|'')*'|"(?:[^"]|"")*")
    | \*\* | [<>=!]= | \S""",
    re.VERBOSE,
)
_WIDTH = 8
"""Each token is padded to this width for `ast`, so that a node's offset gives its token."""
_TOO_DEEP = f"a formula may be {MAX_DEPTH} operations deep; split it into several"
_ALLOWED = "A formula is numbers, columns, + - * /, comparisons, " + "(), ".join(FUNCTIONS) + "()"
_HINTS = {
    **dict.fromkeys(("name", "number", "."), "Put a name that is not one word in `backticks`"),
    **dict.fromkeys(("**", "^"), "There are no powers: write a * a, or sqrt(a)"),
    "text": "Quotes are for a category's values, in a filter. Put a name in `backticks`",
    "=": "Compare with ==",
    "%": "Write a percentage as a fraction, such as 0.05",
    ",": "Write numbers with a decimal point, and without thousands separators",
    "`": "A name in backticks needs the closing one",
}


class FormulaError(ValueError):
    """A formula is not in the language. Pydantic reports it under the recipe's key."""


@lru_cache(maxsize=4096)
def parse_ratio(formula: str) -> Node:
    return _Formula(formula, is_filter=False).parse()


@lru_cache(maxsize=1024)
def parse_filter(formula: str) -> Node:
    return _condition(_Formula(formula, is_filter=True).parse())


def quoted(name: str) -> str:
    """`name` as a formula spells it."""
    plain = re.fullmatch(_WORD, name) and name.lower() not in (*_LOGIC, *_LITERALS, *OUTPUTS)
    return name if plain else f"`{name.replace('`', '``')}`"


def renamed(formula: str, names: Mapping[str, str]) -> str:
    """`formula` as it was written, but with other names for some of its columns."""

    def respelled(token: re.Match[str]) -> str:
        name = _unquoted(token[0])
        is_column = _kind(token) == "name" and names.get(name, name) != name
        return quoted(names[name]) if is_column else token[0]

    return _TOKEN.sub(respelled, formula)


def bare_names(formula: str) -> list[str]:
    """The names that `formula` writes without backticks."""
    return [t[0] for t in _TOKEN.finditer(formula) if _kind(t) == "name" and t[0][0] != "`"]


@lru_cache(maxsize=1024)
def with_outputs(formula: str) -> str:
    """A rule's formula, in which score or model_score and the like have their names in OUTPUTS."""

    def respelled(token: re.Match[str]) -> str:
        output = OUTPUTS.get(token[0].lower().removeprefix("model_"))
        return f"`{output}`" if output and _kind(token) == "name" else token[0]

    return _TOKEN.sub(respelled, formula)


def _kind(token: re.Match[str]) -> str:
    """One of "number", "name", "function" and "text", or else the sign itself in lower case."""
    if token.lastgroup is None or token[0].lower() in _LOGIC:
        return token[0].lower()
    is_called = token.string[token.end() :].lstrip().startswith("(")
    return "function" if is_called and re.fullmatch(_WORD, token[0]) else token.lastgroup


def _unquoted(written: str) -> str:
    mark = written[0]
    return written[1:-1].replace(2 * mark, mark) if mark in "`'\"" else written


class _Formula:
    """Converts the `ast` nodes that the language allows, and refuses all others."""

    def __init__(self, formula: str, *, is_filter: bool) -> None:
        if len(formula) > MAX_LENGTH:
            raise FormulaError(f"a formula may have {MAX_LENGTH:,} characters; split it up")
        self._tokens, self._is_filter = list(_TOKEN.finditer(formula)), is_filter

    def parse(self) -> Node:
        try:
            with AST_LOCK:
                tree = ast.parse(self._as_python(), mode="eval")
        except SyntaxError as error:
            raise self._unexpected((error.offset or 1) - 1) from None
        except RecursionError:
            raise FormulaError(_TOO_DEEP) from None
        return self._convert(tree.body, 0)

    def _as_python(self) -> str:
        """Brackets become group(...): `ast` would drop them, and (a + b) + c is two sums."""
        parts: list[str] = []
        last, brackets, prefixes = "(", 0, 0
        for token in self._tokens:
            kind, offset = _kind(token), len(parts) * _WIDTH
            is_operand = kind in ("number", "name", "text", "function", "(")
            if not (is_operand or kind in _SIGNS) or (last, kind) == (",", ")"):
                raise self._unexpected(offset)
            if is_operand and last in ("number", "name", "text", ")"):
                raise self._unexpected(offset)
            if kind in _LOGIC and not self._is_filter:
                raise self._unexpected(offset, "That is for filters. In a ratio, use * or +")
            functions = (*FUNCTIONS, "known") if self._is_filter else FUNCTIONS
            if kind == "function" and token[0].lower() not in functions:
                raise FormulaError(f"there is no function {token[0][:40]}(). {_ALLOWED}")
            brackets += (kind == "(") - (kind == ")")
            prefixes = prefixes + 1 if kind in ("+", "-", "not") else 0
            if max(brackets, prefixes) > MAX_DEPTH + 1:  # Before they can fill the parser's stack.
                raise FormulaError(_TOO_DEEP)
            short = token[0].lower().removesuffix("_between")
            part = {"function": short, "(": "(" if last == "function" else "group("}
            parts.append(part.get(kind, kind).ljust(_WIDTH))
            last = kind
        if brackets > 0 or (last in _SIGNS and last != ")"):
            hint = "It lacks a )" if brackets > 0 else _ALLOWED
            raise FormulaError(f"the formula ends too early. {hint}")
        return "".join(parts)

    def _convert(self, node: ast.expr, nesting: int) -> Node:
        if nesting > MAX_DEPTH:
            raise FormulaError(_TOO_DEEP)
        match node:
            case ast.Name("number"):
                if not math.isfinite(value := float(self._written(node))):
                    raise self._unexpected(node.col_offset, "The number is too large")
                return Number(value)
            case ast.Name("name"):
                if self._written(node).lower() in _LITERALS:
                    hint = "Write a number; or if it is a column, put it in `backticks`"
                    raise self._unexpected(node.col_offset, hint)
                return Column(_unquoted(self._written(node)))
            case ast.Call(ast.Name("group"), [inner]) | ast.UnaryOp(ast.UAdd(), inner):
                return self._convert(inner, nesting + 1)
            case ast.Call(ast.Name("group"), [first, *_]) | ast.Tuple([first, *_]):
                raise self._unexpected((first.end_col_offset or 0) + _WIDTH - 1)
            case ast.Call(ast.Name(name), arguments) if name != "group":
                return _function(name, [self._convert(each, nesting + 1) for each in arguments])
            case ast.UnaryOp(ast.USub(), inner):
                return _call("neg", self._convert(inner, nesting + 1))
            case ast.UnaryOp(ast.Not(), inner):
                return _call("not", _condition(self._convert(inner, nesting + 1)))
            case ast.BoolOp(operator, values):
                parts = (_condition(self._convert(each, nesting)) for each in values)
                return _call("and" if isinstance(operator, ast.And) else "or", *parts)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                first, rest = _chain(node, ast.Add, ast.Sub)
                terms = [self._convert(first, nesting)]
                for each in rest:
                    term = self._convert(each.right, nesting)
                    terms.append(term if isinstance(each.op, ast.Add) else _call("neg", term))
                return _call("sum", *terms)
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                first, rest = _chain(node, ast.Mult, ast.Div)
                product = self._convert(first, nesting)
                for each in rest:
                    sign = "*" if isinstance(each.op, ast.Mult) else "/"
                    product = _call(sign, product, self._convert(each.right, nesting))
                return product
            case ast.Compare():
                return self._comparison(node, nesting)
        raise self._unexpected(node.col_offset)

    def _comparison(self, node: ast.Compare, nesting: int) -> Node:
        left = self._convert(node.left, nesting)
        match left, node.ops, node.comparators:
            case Column(), [ast.In() | ast.NotIn()], [
                ast.Call(ast.Name("group"), [_, *_] as values)
            ]:
                test = self._membership(left, values, nesting)
            case Column(), [ast.Eq() | ast.NotEq()], [ast.Name("text") as text] if self._is_filter:
                test = self._membership(left, [text], nesting)
            case _:
                if any(type(each) not in _COMPARISONS for each in node.ops):
                    raise FormulaError("in needs a column and a list, as in term in (12, 24)")
                if len(node.ops) > 1 and not self._is_filter:
                    raise FormulaError("write a < b < c in a ratio as (a < b) * (b < c)")
                sides = [left, *(self._convert(each, nesting) for each in node.comparators)]
                signs = (_COMPARISONS[type(each)] for each in node.ops)
                return _joined("and", list(map(_call, signs, sides, sides[1:])))
        return _call("not", test) if isinstance(node.ops[0], ast.NotIn | ast.NotEq) else test

    def _membership(self, column: Column, values: Sequence[ast.expr], nesting: int) -> Node:
        others = [each for each in values if not (isinstance(each, ast.Name) and each.id == "text")]
        if not others:
            return Among(column.name, tuple(_unquoted(self._written(each)) for each in values))
        if len(others) < len(values):
            raise self._unexpected(
                others[0].col_offset, "Put each of a category's values in quotes"
            )
        return _joined("or", [_call("==", column, self._convert(v, nesting + 1)) for v in values])

    def _written(self, node: ast.expr) -> str:
        return self._tokens[node.col_offset // _WIDTH][0]

    def _unexpected(self, offset: int, hint: str | None = None) -> FormulaError:
        token = self._tokens[min(offset // _WIDTH, len(self._tokens) - 1)]
        shown = token[0][:40] if token[0].isprintable() else ascii(token[0][:40])
        hint = hint or _HINTS.get(_kind(token), _ALLOWED)
        return FormulaError(f"unexpected {shown} at character {token.start() + 1}. {hint}")


def _chain(node: ast.expr, *operators: type) -> tuple[ast.expr, list[ast.BinOp]]:
    """a + b - c as its first operand and the operations after it, without recursion."""
    rest = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, operators):
        rest.append(node)
        node = node.left
    return node, rest[::-1]


def _function(name: str, arguments: list[Node]) -> Node:
    if (full := f"{name}_between") in DATE_FUNCTIONS:
        match arguments:
            case [Column(start), Column(end)]:
                return _call(full, Date(start), Date(end))
        raise FormulaError(f"{full}() takes two columns of dates: from the first, to the second")
    if name in ("min", "max"):
        if len(arguments) < 2:
            raise FormulaError(f"{name}() takes two values or more")
    elif len(arguments) != 1:
        raise FormulaError(f"{name}() takes one value")
    if name != "known":
        return _call(name, *arguments)
    if not isinstance(arguments[0], Column):
        raise FormulaError("known() takes the name of a column or of a ratio")
    return Known(arguments[0].name)


def _call(operator: str, *arguments: Node) -> Call:
    depth = 1 + max(each.depth if isinstance(each, Call) else 0 for each in arguments)
    if depth > MAX_DEPTH:
        raise FormulaError(_TOO_DEEP)
    return Call(operator, arguments, depth)


def _joined(operator: str, parts: list[Node]) -> Node:
    return parts[0] if len(parts) == 1 else _call(operator, *parts)


def _condition(node: Node) -> Node:
    if isinstance(node, Among | Known) or (
        isinstance(node, Call) and node.operator in (*_COMPARISONS.values(), *_LOGIC)
    ):
        return node
    raise FormulaError("a filter, and each side of its and, or and not, must be a comparison")
