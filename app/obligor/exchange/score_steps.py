"""The steps from an applicant's values to bins, points, the score, the PD and the grade."""

from obligor.exchange.expressions import Expression, Program, Step, choose, joined, look_up, op
from obligor.exchange.formula_steps import CleanInputs, FormulaSteps
from obligor.exchange.scorecard_tables import ScorecardTables
from obligor.features.characteristic import Characteristic
from obligor.strategy.decision import lowest_scores


class ScoreSteps:
    """What the score alone says. `bins` and `points` are by characteristic."""

    def __init__(self, card: ScorecardTables, inputs: CleanInputs) -> None:
        self.card, self.inputs, self.program = card, inputs, Program()
        self.formulas = FormulaSteps(card, inputs, self.program)
        add, scale = self.program.add, card.recipe.scale
        self.ratios = {
            name: add("ratio", name, self.formulas.amount(name))
            for name in card.inputs
            if name in card.recipe.ratios
        }
        self.bins = {name: add("bin", name, self._bin(each)) for name, each in card.inputs.items()}
        if card.tree and (tree := card.tree.characteristic.tree):
            paths = (
                joined("and", (op("in", self.bins[name], *own) for name, own in leaf.bins.items()))
                for leaf in tree.leaves
            )
            leaf = choose([(path, n) for n, path in enumerate(paths)], len(card.tree.points) - 1)
            self.bins[card.tree.name] = add("leaf", card.tree.name, leaf)
        self.points = {
            line.name: add("points", line.name, look_up(self.bins[line.name], line.points))
            for line in card.lines
        }
        self.score: Step = add("score", "The score", op("+", card.base, *self.points.values()))
        odds = op("exp", op("/", op("-", self.score, scale.offset), scale.factor))
        self.pd = op("/", 1, op("+", 1, odds))
        grades = [(op(">=", self.score, low), n) for n, low in enumerate(card.grade_scores)]
        self.grade = add("grade", "The grade, from 0 for the best", choose(grades, len(grades)))
        self.verdicts = {name: op(">=", self.score, at) for name, at in lowest_scores(card.policy)}
        """For approve, and refer if it has a band, the condition that the score reaches it."""

    def _bin(self, each: Characteristic) -> Expression:
        card, last = self.card, len(each.bins) - 1
        x = self.ratios.get(each.name) or self.inputs.values[each.name]
        if each.type == "category":
            spellings = enumerate(card.keys(each.name))
            return choose([(op("in", x, *keys), n) for n, keys in spellings if keys], last)
        words, codes = [], []
        for n, own in enumerate(each.bins):
            if word := card.word_of(each.name, n):
                texts = card.words(each.name)[word]
                words.append((op("in", self.inputs.words[each.name], *texts), n))
            elif own.kind == "special" and own.typical is not None:
                codes.append((op("==", x, own.typical), n))
        intervals = [(op("<", x, edge), n) for n, edge in enumerate(each.edges)]
        return choose([*words, (op("missing", x), last), *codes, *intervals], len(each.edges))
