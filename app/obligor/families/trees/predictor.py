"""Scoring and explaining a sum of trees."""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
from pydantic import JsonValue

from obligor.arrays import Floats
from obligor.documents import Document
from obligor.families.additive import row_sums
from obligor.families.baseline import Baseline
from obligor.families.exhibits import Bars, Exhibit, Lines, Series, Table
from obligor.families.predictor import Explanation, Link, Predictor, State
from obligor.families.trees.columns import TreeColumns
from obligor.families.trees.forest import Forest
from obligor.families.trees.traversal import COLUMN, IF_MISSING, LEFT
from obligor.features.encoder import Encoder, Rows
from obligor.metrics.probability import logit, sigmoid

_HEADINGS = {
    "auc": "AUC",
    "brier_score": "Brier score",
    "columns": "Share of the columns",
    "complexity": "Complexity (entropy that a leaf must save)",
    "depth": "Depth",
    "min_leaf": "Loans in a leaf",
    "rounds": "Rounds",
}


class Details(Document):
    """The JSON part of a tree model.

    If `leaves` is "log-odds", the risk is `base` plus the sum of the leaves. If it is "rate", the
    leaves sum to a bad rate, which is shrunk towards the overall rate `base` by the share `shrink`.
    """

    leaves: Literal["log-odds", "rate"]
    base: float
    shrink: float
    importances: dict[str, float]
    """Each characteristic's share of the gain of all splits."""
    trials: tuple[dict[str, float], ...]
    """The settings that were tried, each with its out-of-sample result."""
    losses: tuple[tuple[tuple[int, float], ...], ...] = ()
    """For each trial of boosting, the out-of-fold log loss after so many rounds."""
    scaled_by_codes: bool = True
    """As in `TreeColumns`. Only an artifact that lacks this key has it true."""

    def risk(self, sums: Floats) -> Floats:
        if self.leaves == "log-odds":
            return self.base + sums
        return logit((1 - self.shrink) * sums + self.shrink * self.base)


def importances(per_column: Floats, columns: TreeColumns) -> dict[str, float]:
    gain = np.bincount(columns.owner, per_column)
    shares = (gain / (gain.sum() or 1)).round(6).tolist()
    return dict(zip(columns.encoder.names, shares, strict=True))


def mean_in_log_odds(
    shapley: Floats, sums: Floats, to_log_odds: Callable[[Floats], Floats]
) -> Floats:
    """[n, players]: the mean of shapley [n, references, players], given the references' `sums`.

    Each reference's values are scaled to add up to its difference in log-odds from the row.
    """
    flat = np.ascontiguousarray(shapley).reshape(-1, shapley.shape[2])
    difference = row_sums(flat).reshape(-1, len(sums))
    step = np.where(np.abs(difference) < 1e-9, 1e-9, difference)
    slope = (to_log_odds((sums + step).ravel()).reshape(step.shape) - to_log_odds(sums)) / step
    mean = np.zeros((len(shapley), shapley.shape[2]))
    for values in (shapley * slope[:, :, None]).transpose(1, 0, 2):
        mean += values
    return mean / len(sums)


class Trees(Predictor):
    def __init__(self, encoder: Encoder, details: Details, forest: Forest) -> None:
        self.encoder, self.details, self.forest = encoder, details, forest
        self.columns = TreeColumns(encoder, scaled_by_codes=details.scaled_by_codes)
        self._is_single = len(forest.roots) == 1 and details.leaves == "rate"

    def risk(self, rows: Rows) -> Floats:
        return self.details.risk(self.forest.sums(self.columns.of(rows)))

    def shortfalls(self, rows: Rows, baseline: Baseline, link: Link) -> Floats:
        """Shapley values of the leaf sum, in log-odds and averaged over the references."""
        references, sums = baseline.cached(self._references)
        shapley = self.forest.shapley(self.columns.of(rows), references, self.columns.owner)
        return mean_in_log_odds(shapley, sums, lambda each: link(self.details.risk(each)))

    def _references(self, baseline: Baseline) -> tuple[Floats, Floats]:
        references = self.columns.of(baseline.references)
        return references, self.forest.sums(references)

    def explain(self, row: Rows) -> Explanation:
        return self.explained(row)[1][0]

    def explained(self, rows: Rows) -> tuple[Floats, list[Explanation]]:
        points, explanations = self.columns.of(rows), list[Explanation]()
        sums, base = self.forest.sums(points), self.details.base
        name, start = (
            ("mean_leaf_bad_rate", 0) if self.details.leaves == "rate" else ("margin", base)
        )
        for i, own in enumerate(sums.tolist()):
            total = round(start + own, 6)
            if self._is_single:
                path = self._path(rows.take(slice(i, i + 1)), points[i])
                explanations.append({"path": path, "leaf_bad_rate": total})
            else:
                explanations.append({"trees": len(self.forest.roots), name: total})
        return self.details.risk(sums), explanations

    def _path(self, row: Rows, point: Floats) -> list[JsonValue]:
        node, conditions = 0, []
        while (column := int(self.forest.splits[node, COLUMN])) >= 0:
            threshold = float(self.forest.threshold[node])
            conditions.append(self.columns.condition(row, column, threshold))
            way = IF_MISSING if np.isnan(point[column]) else LEFT + (point[column] > threshold)
            node = self.forest.splits[node, way]
        return list(dict.fromkeys(conditions))

    def summary(self) -> list[str]:
        leaves = int((self.forest.splits[:, COLUMN] < 0).sum())
        ranked = sorted(self.details.importances.items(), key=lambda item: -item[1])
        return [
            f"trees: {len(self.forest.roots):,}; leaves: {leaves:,}; depth: {self.forest.depth}",
            *(f"{name}: importance {share:.1%}" for name, share in ranked if share),
        ]

    def exhibits(self, baseline: Baseline, link: Link) -> Iterator[Exhibit]:
        details = self.details
        if self._is_single and self.forest.depth:
            yield self._rule_table(link)
        used = {name: share for name, share in details.importances.items() if share}
        if names := sorted(used, key=lambda name: -used[name]):
            yield Bars(
                title="Importance",
                label="Share of the gain of all splits",
                names=names,
                values=[used[name] for name in names],
                scale="percent",
            )
        if curves := [np.transpose(curve) for curve in details.losses if len(curve) > 1]:
            yield Lines(
                title="Loss as trees are added",
                caption="Out of fold, within the training loans.",
                x_label="Rounds (trees)",
                y_label="Log loss (nats per loan)",
                series=[
                    Series(f"depth {trial['depth']:g}", rounds, loss)
                    for trial, (rounds, loss) in zip(details.trials, curves, strict=True)
                ],
            )
        title = "The settings tried"
        caption = "Each is measured out of sample, within the training loans."
        header = [_HEADINGS.get(key, key) for each in details.trials[:1] for key in each]
        if len(header) == 2:  # One setting and its result.
            x, y = np.array([list(each.values()) for each in details.trials]).T
            yield Lines(
                title=title,
                caption=caption,
                x_label=header[0],
                y_label=header[1],
                x_scale="log" if x.min() > 0 else "linear",
                series=[Series("", x, y, style="joined")],
            )
        elif header:
            rows = [[f"{value:.4g}" for value in each.values()] for each in details.trials]
            yield Table(title=title, caption=caption, header=header, rows=rows)

    def _rule_table(self, link: Link) -> Table:
        """A single tree or graph as numbered if-then steps, for a reviewer to follow by hand."""
        forest, is_leaf = self.forest, self.forest.splits[:, COLUMN] < 0
        pd = sigmoid(link(self.details.risk(np.where(is_leaf, forest.value, self.details.base))))
        steps = {node: step for step, node in enumerate(np.flatnonzero(~is_leaf).tolist(), 1)}
        rows = []
        for node, step in steps.items():
            column, left, right, if_missing = forest.splits[node].tolist()
            threshold = float(forest.threshold[node])
            test = self.columns.left_of(column, threshold, missing_left=if_missing == left)
            ways = left, right
            ends = (f"PD {pd[to]:.1%}" if is_leaf[to] else f"step {steps[to]}" for to in ways)
            rows.append((str(step), test, *ends))
        return Table(
            title="The rules",
            caption="Start at step 1. A value that training never saw takes the recipe's fallback.",
            header=("Step", "If", "Then", "Otherwise"),
            rows=rows,
        )

    def state(self) -> State:
        return State(self.details.model_dump(mode="json"), self.forest.arrays())


def load(encoder: Encoder, state: State) -> Trees:
    forest = Forest.load(state, len(TreeColumns(encoder)))
    return Trees(encoder, Details.model_validate(state.details), forest)
