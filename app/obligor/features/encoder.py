"""Encoding cleaned applicants as the arrays that a family scores.

A slot is a bin's index when the bins of all characteristics are numbered in one sequence. So
`table[rows.slots]` looks up any per-bin quantity, such as WOE or points.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from obligor.arrays import Bools, Floats, Ints, Slots, Texts
from obligor.features.characteristic import Characteristic, Tree
from obligor.kernels import kernel
from obligor.recipe.calculator import Calculator
from obligor.recipe.formula_nodes import Derivation
from obligor.recipe.values import Cell, category_key, with_synonyms

if TYPE_CHECKING:
    import polars as pl


@dataclass(slots=True)  # Not frozen, which would double the cost of making one.
class Rows:
    """Applicants as [row, characteristic] arrays."""

    values: Floats
    """Each number, winsorised unless it is a special code. NaN for a category, and for a missing
    value that has joined no bin."""
    slots: Slots
    """The slot of the bin that each value falls in."""

    def __len__(self) -> int:
        return len(self.slots)

    def take(self, rows: Ints | Bools | slice) -> "Rows":
        if isinstance(rows, np.ndarray) and rows.dtype != np.bool_:  # This way is the quicker.
            return Rows(self.values.take(rows, 0), self.slots.take(rows, 0))
        return Rows(self.values[rows], self.slots[rows])

    def columns(self, positions: Sequence[int], source: "Encoder", target: "Encoder") -> "Rows":
        """These rows of `source` as rows of `target`, which has the characteristics `positions`."""
        if source.names == target.names:
            return self
        shift = (target.first_slot[:-1] - source.first_slot[list(positions)]).astype(np.int32)
        return Rows(self.values.take(positions, 1), self.slots.take(positions, 1) + shift)


class Encoder:
    """Encodes applicants for some characteristics, and holds their bins as flat per-slot arrays."""

    def __init__(self, characteristics: Sequence[Characteristic]) -> None:
        self.characteristics = tuple(characteristics)
        self.names = tuple(each.name for each in characteristics)
        self.bins = tuple(b for each in characteristics for b in each.bins)
        sizes = [len(each.bins) for each in characteristics]
        self.first_slot: Ints = np.concatenate(([0], np.cumsum(sizes))).astype(np.int64)
        self.owner: Ints = np.repeat(np.arange(len(sizes)), sizes)
        """Per slot, the position of its characteristic."""
        self.woe: Floats = np.array([b.woe for b in self.bins])
        own_bins = [number for each in characteristics for number in each.scored_as]
        self.scored_as: Ints = self.first_slot[self.owner] + np.array(own_bins, np.int64)
        """Per slot, itself; but for missing values that have joined a bin, that bin's slot."""
        self.kinds: Texts = np.array([self.bins[slot].kind for slot in self.scored_as])
        """Per slot, the kind that it is scored as: "ordinary", "special", "missing" or "unseen"."""
        self.loans: Floats = np.bincount(
            self.scored_as, [b.rows for b in self.bins], len(self.bins)
        ).astype(np.float64)[self.scored_as]
        """Per slot, the training loans that its WOE rests on."""
        self.untrained: Bools = self.loans == 0
        self.typical: Floats = np.array([b.typical for b in self.bins], np.float64)
        self._joined: list[tuple[int, int]] = []
        for j, each in enumerate(characteristics):
            if each.missing_join and each.missing_join.number is not None:
                self._joined.append((j, slot := int(self.first_slot[j]) + each.missing_bin))
                self.typical[slot] = each.missing_join.number

        # Per slot: the lower edge of a number's ordinary bin, or its special code.
        self._edges_and_codes = self.typical.copy()
        self._ordinary = np.zeros(len(sizes), np.int64)
        self._limits = np.tile([-np.inf, np.inf], (len(sizes), 1))
        self._levels: list[dict[str, float] | None] = []
        for j, each in enumerate(characteristics):
            first = int(self.first_slot[j])
            if each.type == "number":
                self._ordinary[j] = len(each.edges) + 1
                self._edges_and_codes[first : first + len(each.edges) + 1] = (-np.inf, *each.edges)
                for side, limit in enumerate((each.lower_limit, each.upper_limit)):
                    if limit is not None:
                        self._limits[j, side] = limit
                self._levels.append(None)
            else:
                bins = enumerate(each.bins)
                by_key = {category_key(level): float(i) for i, b in bins for level in b.levels}
                self._levels.append(with_synonyms(by_key))
        self._categories = [(j, each) for j, each in enumerate(self._levels) if each is not None]

        self.inputs = {
            source.name: source
            for each in characteristics
            for source in (each.tree.sources if each.tree else (each,))
        }
        """The columns and ratios that these characteristics are made of, each as it was binned."""
        ratios = [each.derivation for each in self.inputs.values() if each.derivation]
        self._calculator = Calculator(_merged_derivations(ratios)) if ratios else None
        plain = [name for name, each in self.inputs.items() if not each.derivation]
        operands = self._calculator.fields if self._calculator else ()
        self.fields = tuple(dict.fromkeys((*plain, *operands)))
        """The columns of an applicant that it reads."""
        self._trees = [
            (j, _LeafFinder(each.tree)) for j, each in enumerate(characteristics) if each.tree
        ]

    def __len__(self) -> int:
        return len(self.names)

    def subset(self, positions: Sequence[int]) -> "Encoder":
        return Encoder([self.characteristics[position] for position in positions])

    def slots_of(self, position: int) -> slice:
        return slice(int(self.first_slot[position]), int(self.first_slot[position + 1]))

    def encode(self, applicants: Sequence[Mapping[str, Cell]]) -> Rows:
        """Clean applicants as rows. An absent value is missing."""
        return self.encode_inputs(self.derive(applicants))

    def encode_frame(self, frame: "pl.DataFrame") -> Rows:
        """Typed columns as rows. In an absent column every value is missing."""
        return self.encode_input_frame(self.derive_frame(frame))

    def derive(self, applicants: Sequence[Mapping[str, Cell]]) -> Sequence[Mapping[str, Cell]]:
        """Clean applicants with their ratios added, so that each holds all of `inputs`."""
        if self._calculator is None:
            return applicants
        names = self._calculator.names
        return [
            {**each, **{n: None if math.isnan(v) else v for n, v in zip(names, row, strict=True)}}
            for each, row in zip(applicants, self._calculator.of(applicants).tolist(), strict=True)
        ]

    def derive_frame(self, frame: "pl.DataFrame") -> "pl.DataFrame":
        """As `derive`, for typed columns."""
        return frame if self._calculator is None else self._calculator.added_to(frame)

    def encode_inputs(self, applicants: Sequence[Mapping[str, Cell]]) -> Rows:
        """As `encode`, but each ratio is taken as given, not worked out."""
        rows = []
        for applicant in applicants:
            row = [*map(applicant.get, self.names)]
            for j, levels in self._categories:
                if (cell := row[j]) is not None:
                    row[j] = levels.get(str(cell).casefold(), -1.0)
            rows.append(row)
        values = np.array(rows, np.float64) if rows else np.zeros((0, len(self)))  # None is NaN.
        for j, leaves in self._trees:
            values[:, j] = leaves.of(leaves.encoder.encode_inputs(applicants))
        return self._to_rows(values)

    def encode_input_frame(self, frame: "pl.DataFrame") -> Rows:
        """As `encode_frame`, but each ratio is taken as given, not worked out."""
        values, present = np.full((len(self), frame.height), np.nan).T, set(frame.columns)
        for j, (name, levels) in enumerate(zip(self.names, self._levels, strict=True)):
            if name in present and (column := frame[name]).count():
                if levels is not None:
                    texts = column.drop_nulls().unique()
                    known = {text: levels.get(text.casefold(), -1.0) for text in texts}
                    column = column.replace_strict(known, default=None).cast(float)
                values[:, j] = column.to_numpy()
        for j, leaves in self._trees:
            values[:, j] = leaves.of(leaves.encoder.encode_input_frame(frame))
        return self._to_rows(np.ascontiguousarray(values))

    def typical_rows(self, slots: Slots) -> Rows:
        """Made-up applicants who fall in the given bins."""
        return Rows(self.typical[slots], slots)

    def _to_rows(self, values: Floats) -> Rows:
        slots = np.empty(values.shape, np.int32)
        place_values(
            values, self.first_slot, self._ordinary, self._edges_and_codes, self._limits, slots
        )
        for j, slot in self._joined:
            values[slots[:, j] == slot, j] = self.typical[slot]
        return Rows(values, slots)


def _merged_derivations(parts: Sequence[Derivation]) -> Derivation:
    return Derivation(
        steps=tuple(dict.fromkeys(step for part in parts for step in part.steps)),
        special={name: codes for part in parts for name, codes in part.special.items()},
    )


class _LeafFinder:
    def __init__(self, tree: Tree) -> None:
        self.encoder = Encoder(tree.sources)
        self._admits = np.ones((len(tree.leaves), len(self.encoder.bins)), np.bool_)
        for admits, leaf in zip(self._admits, tree.leaves, strict=True):
            for name, bins in leaf.bins.items():
                own = admits[self.encoder.slots_of(self.encoder.names.index(name))]
                own[:] = np.isin(np.arange(len(own)), bins)

    def of(self, sources: Rows) -> Ints:
        """Each row's leaf, or −1 if its path meets a value that training did not see."""
        inside = self._admits[:, sources.slots].all(axis=2)
        return np.where(inside.any(axis=0), inside.argmax(axis=0), -1)


@kernel
def place_values(
    values: Floats, first_slot: Ints, ordinary: Ints, marks: Floats, limits: Floats, slots: Slots
) -> None:
    """Fill `slots` with each value's: a missing value first, then a special code, then an interval.

    values: [rows, p], where a category is its bin's number, or −1 if unseen; they are rewritten as
    `Rows.values`. first_slot: [p + 1]. ordinary: [p], 0 for a category. marks: [slots].
    limits: [p, 2].
    """
    # A column at a time, so that branches repeat, in blocks that stay in the cache.
    for start in range(0, len(values), 256):
        for j in range(values.shape[1]):
            first, last = first_slot[j], first_slot[j + 1] - 1
            low, high = limits[j, 0], limits[j, 1]
            codes = first + ordinary[j]
            for i in range(np.uint64(start), np.uint64(min(start + 256, len(values)))):
                value, slot = values[i, j], last
                if codes == first:
                    values[i, j] = np.nan
                    if not value < 0:
                        slot = last - 1 if np.isnan(value) else first + int(value)
                elif not np.isnan(value):
                    slot, left = first, codes - first
                    while left > 1:  # A binary search with no branch to guess.
                        half = left >> 1
                        slot += half * (value >= marks[np.uint64(slot + half)])
                        left -= half
                    values[i, j] = min(max(value, low), high)
                    for s in range(codes, last):
                        if value == marks[s]:
                            slot, values[i, j] = s, value
                slots[i, j] = slot
