"""The financial ratios and row filters of two studies of company defaults.

A recipe's `[preset]` is replaced by these when it is read, so a model carries its own formulas.
"""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field, ValidationError

from obligor.documents import Document, describe_invalid
from obligor.files.names import header_key
from obligor.recipe.formula_nodes import names_in
from obligor.recipe.formulas import parse_filter, parse_ratio, renamed
from obligor.recipe.values import number_text


@dataclass(frozen=True)
class Preset:
    derived: dict[str, str]
    """Fields that are worked out from others, and are not scored."""
    ratios: dict[str, tuple[str, str]]
    """Each one's formula and reason text."""
    filters: dict[str, str]
    """Each keeps the rows for which it holds. `{name}` stands for one of the `amounts`."""
    amounts: dict[str, float]
    """In whole pounds or euros."""


# Qiu (2018), Tables 1, 2 and 5. Three things differ from the print, as its own words require: the
# cash ratio is ca1 / stl, filter 2 ends in ca + fa, and filter 7's equation is of the rows removed.
# Filter 6 needs a company's other statements, so it is `consecutive` under [default_year].
QIU = Preset(
    derived={
        "ca4": "ca - ca1 - ca2 - ca3",
        "fa3": "fa - fa1 - fa2",
        "stl3": "stl - stl1 - stl2",
        "ltl": "ltl1 + ltl2 + ltl3",
        "e3": "e - e1 - e2 - e4",
    },
    ratios={
        "quick_ratio": (
            "(ca - ca3) / stl",
            "Current assets other than stock, against current liabilities",
        ),
        "current_ratio": ("ca / stl", "Current assets against current liabilities"),
        "inventory_to_working_capital": ("ca3 / (ca - stl2)", "Stock against working capital"),
        "working_capital_to_assets": (
            "(ca - stl2) / (ca + fa)",
            "Working capital against total assets",
        ),
        "current_assets_to_debt": ("ca / (stl + ltl)", "Current assets against total debt"),
        "debt_to_equity": ("(stl + ltl) / e", "Total debt against equity"),
        "fixed_assets_to_equity": ("fa / e", "Fixed assets against equity"),
        "cash_ratio": ("ca1 / stl", "Cash against current liabilities"),
        "current_liabilities_to_equity": ("stl / e", "Current liabilities against equity"),
        "long_term_funds_to_fixed_assets": (
            "(e + ltl) / fa",
            "Equity and long-term debt against fixed assets",
        ),
        "retained_earnings_to_assets": ("e2 / (ca + fa)", "Retained earnings against total assets"),
        "log_assets": ("log(ca + fa)", "Size of the business, by total assets"),
        "liabilities_to_assets": (
            "(stl + ltl) / (ca + fa)",
            "Total liabilities against total assets",
        ),
        "negative_retained_earnings": ("e2 < 0", "Whether retained earnings are negative"),
    },
    filters={
        "staff": "NE < 500",
        "not_large": "(T < {medium} or ca + fa < {medium}) and ca + fa < {large}",
        "equity_under_assets": "e < ca + fa",
        "not_dormant": "ca + fa > {dormant}",
        "balances": "abs(ca + fa - stl - ltl - e) < {imbalance}",
        "not_abbreviated": "not (stl == stl3 and ltl1 == 0)",
    },
    amounts={"medium": 60e6, "large": 200e6, "dormant": 500_000, "imbalance": 2_000},
)

# Zhang and Härdle (2010), §4 and Table 3, x1 to x28 in order. x17 is printed as starting from cash,
# but the quartiles in Table 4 are those of the quick ratio.
ZHANG = Preset(
    derived={},
    ratios={
        "net_income_to_assets": ("net_income / total_assets", "Net income against total assets"),
        "net_margin": ("net_income / sales", "Net income against sales"),
        "operating_income_to_assets": (
            "operating_income / total_assets",
            "Operating income against total assets",
        ),
        "operating_margin": ("operating_income / sales", "Operating income against sales"),
        "ebit_to_assets": (
            "ebit / total_assets",
            "Earnings before interest and tax, against total assets",
        ),
        "ebitda_to_assets": (
            "ebitda / total_assets",
            "Earnings before interest, tax, depreciation and amortisation, against total assets",
        ),
        "ebit_margin": ("ebit / sales", "Earnings before interest and tax, against sales"),
        "own_funds_to_assets": ("own_funds / total_assets", "Own funds against total assets"),
        "adjusted_own_funds": (
            "(own_funds - intangible_assets) "
            "/ (total_assets - intangible_assets - cash - land_and_buildings)",
            "Tangible own funds, against assets other than intangibles, cash and property",
        ),
        "current_liabilities_to_assets": (
            "current_liabilities / total_assets",
            "Current liabilities against total assets",
        ),
        "net_current_liabilities_to_assets": (
            "(current_liabilities - cash) / total_assets",
            "Current liabilities less cash, against total assets",
        ),
        "liabilities_to_assets": (
            "total_liabilities / total_assets",
            "Total liabilities against total assets",
        ),
        "debt_to_assets": ("debt / total_assets", "Debt against total assets"),
        "interest_cover": ("ebit / interest_expense", "Earnings against interest expense"),
        "cash_to_assets": ("cash / total_assets", "Cash against total assets"),
        "cash_ratio": ("cash / current_liabilities", "Cash against current liabilities"),
        "quick_ratio": (
            "(current_assets - inventories) / current_liabilities",
            "Current assets other than inventories, against current liabilities",
        ),
        "current_ratio": (
            "current_assets / current_liabilities",
            "Current assets against current liabilities",
        ),
        "working_capital_to_assets": (
            "(current_assets - current_liabilities) / total_assets",
            "Working capital against total assets",
        ),
        "current_share_of_liabilities": (
            "current_liabilities / total_liabilities",
            "Share of liabilities that fall due within a year",
        ),
        "assets_to_sales": ("total_assets / sales", "Total assets against sales"),
        "inventories_to_sales": ("inventories / sales", "Inventories against sales"),
        "receivables_to_sales": (
            "accounts_receivable / sales",
            "Amounts owed by customers, against sales",
        ),
        "payables_to_sales": (
            "accounts_payable / sales",
            "Amounts owed to suppliers, against sales",
        ),
        "log_assets": ("log(total_assets)", "Size of the business, by total assets"),
        "inventory_growth": (
            "change_in_inventories / inventories",
            "Change in inventories over the year",
        ),
        "liability_growth": (
            "change_in_liabilities / total_liabilities",
            "Change in liabilities over the year",
        ),
        "cash_flow_growth": (
            "change_in_cash_flow / cash",
            "Change in cash flow over the year, against cash",
        ),
    },
    filters={
        "main_industries": (
            "industry in ('construction', 'manufacturing', 'wholesale and retail trade', "
            "'wholesale & retail trade', 'real estate')"
        ),
        "size": "{least} <= total_assets <= {most}",
    },
    amounts={"least": 1e5, "most": 1e8},
)

PRESETS = {"qiu": QIU, "zhang": ZHANG}


class PresetRule(Document):
    name: Literal["qiu", "zhang"]
    fields: dict[str, str] = Field(default_factory=dict)
    """The lender's column for each of the preset's fields that has another name."""
    unit: float = Field(1.0, ge=1e-6, le=1e12)
    """The pounds or euros that an amount of 1 stands for, such as 1000."""
    without: tuple[str, ...] = ()


def expand_preset(given: dict[str, object]) -> dict[str, object]:
    """Replace `[preset]` in an unvalidated recipe by its ratios, filters and columns.

    Whatever the recipe states itself takes precedence.
    """
    own = {key: given.get(key, {}) for key in ("ratios", "filters", "columns")}
    ratios, filters, columns = own.values()
    if "preset" not in given or not (
        isinstance(ratios, dict) and isinstance(filters, dict) and isinstance(columns, dict)
    ):
        return given
    rule = _checked(given["preset"])
    preset = PRESETS[rule.name]
    declared = {header_key(str(name)): str(name) for name in columns}
    supplied = [f for f in preset.derived if f in rule.fields or header_key(f) in declared]

    made: dict[str, dict[str, object]] = {
        name: {"formula": renamed(formula, rule.fields), "scored": False}
        for name, formula in preset.derived.items()
        if name not in supplied
    }
    made |= {
        name: {"formula": renamed(formula, rule.fields), "label": text, "reason_text": text}
        for name, (formula, text) in preset.ratios.items()
        if name not in rule.without
    }
    amounts = {name: number_text(amount / rule.unit) for name, amount in preset.amounts.items()}
    conditions = {
        name: renamed(formula.format(**amounts), rule.fields)
        for name, formula in preset.filters.items()
        if name not in rule.without
    }

    # A field that no ratio needs is not scored either, and a request may leave it out.
    formulas = {name: parse_ratio(str(each["formula"])) for name, each in made.items()}
    needed = {n for name in made if name in preset.ratios for n in names_in(formulas[name])}
    needed |= {n for name in needed & made.keys() for n in names_in(formulas[name])}
    nodes = list(formulas.values())
    nodes += [parse_filter(conditions[name]) for name in conditions if name not in filters]
    overruled = {*ratios, *made}
    columns = dict(columns)
    for field in dict.fromkeys(name for node in nodes for name in names_in(node)):
        name = declared.get(header_key(field), field)
        if field not in needed | overruled and isinstance(stated := columns.get(name, {}), dict):
            unscored = {} if stated.get("keep") else {"scored": False}
            columns[name] = {**unscored, "optional": True, **stated}
    merged = {
        name: {**made.get(name, {}), **stated} if isinstance(stated, dict) else stated
        for name, stated in ratios.items()
    }
    rest = {key: value for key, value in given.items() if key != "preset"}
    return {**rest, "ratios": made | merged, "filters": conditions | filters, "columns": columns}


def _fields_of(preset: Preset) -> list[str]:
    """The names that its formulas use, derived fields among them."""
    zero = dict.fromkeys(preset.amounts, 0)
    ratios = (formula for formula, _ in preset.ratios.values())
    nodes = list(map(parse_ratio, (*preset.derived.values(), *ratios)))
    nodes += [parse_filter(formula.format(**zero)) for formula in preset.filters.values()]
    return sorted({*preset.derived, *(name for node in nodes for name in names_in(node))})


def _checked(given: object) -> PresetRule:
    try:
        rule = PresetRule.model_validate({"name": given} if isinstance(given, str) else given)
    except ValidationError as error:
        raise ValueError(describe_invalid(error, ["preset"])) from None
    preset = PRESETS[rule.name]
    fields, parts = _fields_of(preset), (*preset.ratios, *preset.filters)
    for key, named, known in (("fields", rule.fields, fields), ("without", rule.without, parts)):
        if unknown := [name for name in named if name not in known]:
            raise ValueError(
                f'preset.{key}: {rule.name} has no "{unknown[0]}". It has {", ".join(known)}'
            )
    if not all(column.strip() for column in rule.fields.values()):
        raise ValueError("preset.fields: each field takes the name of a column")
    return rule
