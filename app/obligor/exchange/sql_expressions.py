"""Expressions as SQL."""

from obligor.exchange.expressions import Case, Expression, Lookup, Operation, Step
from obligor.exchange.sql_text import among, case, double, number, string

_SIGNS = {"==": "=", "!=": "<>", "and": "AND", "or": "OR"}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=", "in")
_PATTERNS = {
    "missing": "{} IS NULL",
    "known": "{} IS NOT NULL",
    "finite": "({} * 0) IS NOT NULL",  # In SQLite, infinity times 0 is NULL.
    "not": "NOT {}",
    "double": double("{}"),
    "floor": "CAST(floor({}) AS BIGINT)",
    "/": "({} / nullif({}, 0))",
    "quotient": "({} / {})",
    "remainder": "({0} - {0} / {1} * {1})",
    **{name: f"{name}({{}})" for name in ("abs", "sqrt", "ln", "exp")},
}
_LONGEST_CHAIN = 100
"""SQLite limits the depth of an expression, and a chain is as deep as it is long."""


def written(value: Expression) -> str:
    if isinstance(value, Step):
        return value.name
    if isinstance(value, Case):
        otherwise = None if value.otherwise is None else written(value.otherwise)
        return case([(written(a), written(b)) for a, b in value.branches], otherwise)
    if isinstance(value, Lookup):
        entries = enumerate(map(written, value.values), value.first)
        return case([(str(n), each) for n, each in entries], of=written(value.position))
    if isinstance(value, Operation):
        return _operation(value)
    if isinstance(value, str):
        return string(value)
    return str(value) if isinstance(value, int) else double(number(value))


def _operation(operation: Operation) -> str:
    operator, parts = operation.operator, list(map(written, operation.arguments))
    if operator in _COMPARISONS and isinstance(operation.arguments[0], Step):
        # Beside a column, a constant needs no type.
        pairs = zip(operation.arguments, parts, strict=True)
        parts = [number(each) if isinstance(each, float) else text for each, text in pairs]
    if operator in _PATTERNS:
        return _PATTERNS[operator].format(*parts)
    if operator == "in":
        return among(parts[0], parts[1:])
    if operator == "listing":
        if not parts:
            return "CAST(NULL AS TEXT)"
        texts = _chain("\n      || ", parts)
        return f"nullif(substr({texts}, 3), '')"
    if operator in ("largest", "largest_under"):
        limit = f" WHERE column1 < {parts.pop(0)}" if operator == "largest_under" else ""
        # SQLite would name the column after the first row's, unless that is a constant.
        rows = ", ".join(f"({each})" for each in ("0", *parts))
        return f"(SELECT coalesce(max(column1), 0) FROM (VALUES {rows}) AS listed{limit})"
    sign = f" {_SIGNS.get(operator, operator)} "
    if operator in _COMPARISONS:
        return sign.join(parts)
    if operator == "or" and sum(map(len, parts)) > 100:
        sign = "\n        OR "
    return _chain(sign, parts) if operator in ("and", "or") else f"({sign.join(parts)})"


def _chain(sign: str, parts: list[str]) -> str:
    if len(parts) > _LONGEST_CHAIN:
        half = len(parts) // 2
        parts = [_chain(sign, parts[:half]), _chain(sign, parts[half:])]
    return f"({sign.join(parts)})"
