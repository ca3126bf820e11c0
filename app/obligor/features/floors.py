"""What a bin must hold, and how far it must differ from its neighbours.

A scorecard's bins are read and signed off one by one, so by default they are coarse. Other
families use bins only as coordinates, and do better with finer ones. A key that the recipe states
holds for both.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Self

from obligor.recipe.sections import BinningRule

PER_CLASS, SHARE_OF_CLASS = 10, 0.2
"""A coarse bin needs PER_CLASS bads, or this share of all the bads if fewer. Goods likewise."""


@dataclass(frozen=True)
class Floors:
    """The `[binning]` keys whose defaults depend on the family, with the fine defaults."""

    min_share: float = 0.005
    min_rows: int = 20
    min_bads: int = 0
    min_goods: int = 0
    neighbour_p_value: float = 1.0
    min_woe_gap: float = 0.0

    @classmethod
    def fine(cls, rule: BinningRule) -> Self:
        return cls()._as_stated(rule)

    @classmethod
    def coarse(cls, rule: BinningRule, rows: int, bad_rows: int) -> Self:
        """For `rows` loans, of which `bad_rows` are bad."""
        classes = bad_rows, rows - bad_rows
        bads, goods = (min(PER_CLASS, math.ceil(SHARE_OF_CLASS * each)) for each in classes)
        return cls(
            min_share=0.02,
            min_rows=30,
            min_bads=bads,
            min_goods=goods,
            neighbour_p_value=0.1,
            min_woe_gap=0.1,
        )._as_stated(rule)

    def _as_stated(self, rule: BinningRule) -> Self:
        stated = rule.model_dump(include={each.name for each in fields(self)}, exclude_none=True)
        return replace(self, **stated)
