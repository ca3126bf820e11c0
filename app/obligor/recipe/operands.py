"""The operands of a recipe's formulas: declaring them as columns, and checking their use."""

from collections.abc import Collection, Iterable, Mapping

from obligor.files.names import header_key, loose_key
from obligor.recipe.column_rule import ColumnRule, RatioRule
from obligor.recipe.decision_rule import OUTPUT_TYPES, DecisionRule, check_output_names
from obligor.recipe.formula_nodes import Among, Column, Date, Node, leaves, names_in
from obligor.recipe.formulas import (
    FormulaError,
    parse_filter,
    parse_ratio,
    quoted,
    renamed,
    with_outputs,
)
from obligor.recipe.inference.names import is_age, words_of
from obligor.recipe.sections import AgeRule

MAX_STEPS = 50
"""How many other ratios one ratio may depend on, directly or not."""


def with_dependencies(names: Iterable[str], ratios: Mapping[str, RatioRule]) -> list[str]:
    """`names` and every column and ratio that they depend on, each after its operands."""
    found: dict[str, None] = {}

    def visit(name: str, path: tuple[str, ...]) -> None:
        if name in path:
            circle = " -> ".join((*path[path.index(name) :], name))
            raise ValueError(f'ratios: "{name}" is made from itself ({circle})')
        if len(path) > MAX_STEPS + 1:
            raise _too_many_steps(path[0])
        if name not in found:
            for operand in names_in(ratios[name].parsed) if name in ratios else ():
                visit(operand, (*path, name))
            found[name] = None

    for name in names:
        visit(name, ())
    return list(found)


def columns_needed(names: Iterable[str], ratios: Mapping[str, RatioRule]) -> tuple[str, ...]:
    """The columns that are needed to calculate these columns and ratios."""
    return tuple(name for name in with_dependencies(names, ratios) if name not in ratios)


def declare_operands(given: dict[str, object]) -> dict[str, object]:
    """Add a typed column to an unvalidated recipe for each name that its formulas use.

    Names in formulas are respelled as they are declared. Malformed parts are left for validation to
    report.
    """
    ratios, filters, columns = (given.get(key, {}) for key in ("ratios", "filters", "columns"))
    if not (isinstance(ratios, dict) and isinstance(filters, dict) and isinstance(columns, dict)):
        return given
    rules, economics = (_table(given.get(key)) for key in ("rules", "economics"))
    if not (ratios or filters or rules or economics):
        return given
    declared = {header_key(str(name)): str(name) for name in (*ratios, *columns)}
    typed, applied = dict(columns), given.get("date")
    if isinstance(applied, str):
        declared.setdefault(header_key(applied), applied)

    def declare(formula: object, *, is_filter: bool, is_rule: bool = False) -> object:
        if not isinstance(formula, str):
            return formula
        try:
            parsed = with_outputs(formula) if is_rule else formula
            node = parse_filter(parsed) if is_filter else parse_ratio(parsed)
        except FormulaError:
            return formula
        used = [leaf for leaf in leaves(node) if not (is_rule and leaf.name in OUTPUT_TYPES)]
        for leaf in used:
            name = declared.setdefault(header_key(leaf.name), leaf.name)
            if name not in ratios and isinstance(rule := typed.get(name, {}), dict):
                kind = {Column: "number", Date: "date", Among: "category"}.get(type(leaf))
                typed[name] = {**rule, "type": rule.get("type") or kind}
        return renamed(formula, {leaf.name: declared[header_key(leaf.name)] for leaf in used})

    spelled = {
        name: {**rule, "formula": declare(rule["formula"], is_filter=False)}
        if isinstance(rule, dict) and "formula" in rule
        else rule
        for name, rule in ratios.items()
    }
    conditions = {name: declare(formula, is_filter=True) for name, formula in filters.items()}
    changes: dict[str, object] = {"ratios": spelled, "filters": conditions, "columns": typed}
    if isinstance(applied, str) and is_date(typed.get(spelling := declared[header_key(applied)])):
        changes["date"] = spelling
    if rules:
        changes["rules"] = {
            name: {**rule, "when": declare(rule["when"], is_filter=True, is_rule=True)}
            if isinstance(rule, dict) and "when" in rule
            else rule
            for name, rule in rules.items()
        }
    if isinstance(amount := economics.get("amount"), str) and amount.strip():
        declare(quoted(amount), is_filter=False)
        changes["economics"] = {**economics, "amount": declared.get(header_key(amount), amount)}
    return {**given, **changes}


def is_date(rule: object) -> bool:
    """Whether a column's table, validated or not, is that of a date."""
    return (rule.type if isinstance(rule, ColumnRule) else _table(rule).get("type")) == "date"


def _table(given: object) -> dict[str, object]:
    return given if isinstance(given, dict) else {}


def check_rules(
    rules: Mapping[str, DecisionRule],
    ratios: Mapping[str, RatioRule],
    columns: Mapping[str, ColumnRule],
    *,
    non_inputs: Collection[str],
    protected: Collection[str],
    age: AgeRule | None,
) -> None:
    """Raise ValueError if a rule reads what it may not. Any may read age, for the legal minimum."""
    check_output_names(rules, (*columns, *ratios))
    known, unusable = {**columns, **ratios, **OUTPUT_TYPES}, set(map(header_key, non_inputs))
    barred = set(map(loose_key, protected)) - {age and loose_key(age.column)}
    for name, rule in rules.items():
        _check_operands(f"rules.{name}", rule.condition, known, unusable)
        if not names_in(rule.condition):
            raise ValueError(f"rules.{name}: the formula uses no column")
        for field in columns_needed(rule.operands, ratios):
            if loose_key(field) in barred and not is_age(words_of(field)):
                raise ValueError(f'rules.{name}: "{field}" is protected, so no rule may use it')


def check_formulas(
    ratios: Mapping[str, RatioRule],
    filters: Mapping[str, str],
    columns: Mapping[str, ColumnRule],
    *,
    non_inputs: Collection[str],
    protected: Collection[str],
    age: AgeRule | None,
) -> None:
    """Raise ValueError if a ratio's name is taken, or a formula uses a column that it may not."""
    rules, unusable = {**columns, **ratios}, set(map(header_key, non_inputs))
    taken = unusable | set(map(header_key, (*columns, *protected)))
    barred = dict.fromkeys(map(loose_key, protected), "is protected")
    if age and age.favour_elderly:
        barred.setdefault(loose_key(age.column), "must favour the elderly")
    for name, rule in ratios.items():
        if header_key(name) in taken:
            raise ValueError(
                f"ratios.{name}: a column or another ratio has that name. Rename the ratio; or to "
                "leave it out, give it scored = false"
            )
        if name.startswith("^") and name.endswith("$"):  # polars would take it for a pattern.
            raise ValueError(f"ratios.{name}: a name may not start with ^ and end with $")
        taken.add(header_key(name))
        _check_operands(f"ratios.{name}", rule.parsed, rules, unusable)
    for name, rule in ratios.items():
        fields = columns_needed([name], ratios)
        if len(with_dependencies([name], ratios)) - len(fields) > MAX_STEPS + 1:
            raise _too_many_steps(name)
        if rule.scored is not False and not fields:
            raise ValueError(f"ratios.{name}: the formula uses no column")
        for field in fields:
            if why := barred.get(loose_key(field)):
                raise ValueError(f'ratios.{name}: "{field}" {why}, so no ratio may use it')
    for name, formula in filters.items():
        _check_operands(f"filters.{name}", parse_filter(formula), rules, unusable)
        if not columns_needed(names_in(parse_filter(formula)), ratios):
            raise ValueError(f"filters.{name}: the formula uses no column")


def _check_operands(
    where: str, node: Node, rules: Mapping[str, ColumnRule], unusable: Collection[str]
) -> None:
    for leaf in leaves(node):
        rule = rules.get(leaf.name)
        if rule is None and isinstance(leaf, Date):
            raise ValueError(
                f'{where}: "{leaf.name}" is ignored, or is the target, id or weight. To read it as '
                "a date, take it out of ignore"
            )
        if rule is None or (header_key(leaf.name) in unusable and rule.type != "date"):
            raise ValueError(
                f'{where}: "{leaf.name}" is ignored, or is the target, id, date or weight, so no '
                "formula may use it, except that months_between() and days_between() take the date"
            )
        if isinstance(leaf, Date) and rule.type != "date":
            raise ValueError(
                f'{where}: "{leaf.name}" is a {rule.type}, not a date. If it is a column of dates, '
                'give it type = "date", and use it only in months_between() and days_between()'
            )
        if isinstance(leaf, Column | Among) and rule.type == "date":
            raise ValueError(
                f'{where}: "{leaf.name}" is a date. Use it in months_between() or days_between()'
            )
        if isinstance(leaf, Column) and rule.type != "number":
            raise ValueError(
                f'{where}: "{leaf.name}" is a category, not a number. Only a filter or a rule can '
                "use one, by comparing it with text in quotes"
            )
        if isinstance(leaf, Among) and rule.type != "category":
            raise ValueError(f'{where}: "{leaf.name}" is a number. Compare it without quotes')


def _too_many_steps(name: str) -> ValueError:
    return ValueError(f"ratios.{name}: a ratio may build on {MAX_STEPS} others at most")
