"""One sweep of the Gibbs sampler: the latents, then each tree's shape and its leaf values.

A tree is a heap: node 1 is the root, and node i has the children 2i and 2i + 1.

codes: [columns, rows] of uint8, each value's rank among the cuts, or MISSING.
cuts: [columns], how many cuts each column has.
rules: [trees, NODES, 3], a node's column (or LEAF, or ABSENT), its cut, and its top. A row goes
right if cut < code <= top, so a top of MISSING − 1 sends missing values left.
leaf_of: [trees, rows] of uint8. mu, count: [trees, NODES]. residual, latent: [rows].

Latents, residuals and leaf values are whole multiples of 1 / UNIT. Sums of integers vectorise
without fastmath, and a residual never drifts from its latent less its trees.
"""

import numpy as np
from numpy.typing import NDArray

from obligor.arrays import Bools, Ints
from obligor.kernels import kernel

Bytes = NDArray[np.uint8]
Fixed = NDArray[np.int32]

NODES = 256
MISSING = 255
LEAF, ABSENT = -1, -2
UNIT = 2.0**20
GROW = PRUNE = 0.3
"""The chances of these moves for a tree that has a split. The rest of the time a rule changes."""


@kernel
def draw_latents(
    rng: np.random.Generator, bad: Bools, offset: float, latent: Fixed, residual: Fixed
) -> None:
    """y* less `offset`, from a normal around the fit, truncated so that y* >= 0 for a bad."""
    for i in range(len(bad)):
        fit = latent[i] - residual[i]
        sign = 1.0 if bad[i] else -1.0
        least = -sign * (offset + fit / UNIT)
        if least < 0.4:
            noise = rng.standard_normal()
            while noise < least:
                noise = rng.standard_normal()
        else:  # Far in the tail, by rejection from a shifted exponential (Robert, 1995).
            rate = (least + np.sqrt(least * least + 4)) / 2
            noise = least + rng.standard_exponential() / rate
            while 2 * rng.standard_exponential() < (noise - rate) ** 2:
                noise = least + rng.standard_exponential() / rate
        residual[i] = round(sign * noise * UNIT)
        latent[i] = fit + residual[i]


@kernel
def _sum_in(leaf_of: Bytes, node: int, residual: Fixed) -> int:
    total, wanted = np.int64(0), np.uint8(node)
    for i in range(len(residual)):
        total += residual[i] if leaf_of[i] == wanted else np.int32(0)
    return int(total)


@kernel
def _going_right(
    leaf_of: Bytes, node: int, code: Bytes, cut: int, top: int, residual: Fixed
) -> tuple[int, int]:
    """The number of the node's rows that a rule sends right, and the sum of their residuals."""
    rows, total, wanted, low, high = 0, np.int64(0), np.uint8(node), np.uint8(cut), np.uint8(top)
    for i in range(len(residual)):
        goes = (leaf_of[i] == wanted) & (code[i] > low) & (code[i] <= high)
        rows += goes
        total += residual[i] if goes else np.int32(0)
    return rows, int(total)


@kernel
def _shift(leaf_of: Bytes, node: int, by: int, residual: Fixed) -> None:
    wanted, step = np.uint8(node), np.int32(by)
    for i in range(len(residual)):
        residual[i] = np.int32(residual[i] + (step if leaf_of[i] == wanted else np.int32(0)))


@kernel
def _open_cuts(rules: Ints, node: int, column: int, cuts: Ints) -> tuple[int, int]:
    """The first cut of `column` that the node's ancestors leave open, and how many they leave."""
    low, high = 0, cuts[column]
    while node > 1:
        if rules[node // 2, 0] == column:
            cut = rules[node // 2, 1]
            low, high = (max(low, cut + 1), high) if node & 1 else (low, min(high, cut))
        node //= 2
    return low, high - low


@kernel
def _split_chance(rules: Ints, node: int, cuts: Ints, alpha: float, beta: float) -> float:
    """α (1 + depth)^−β, or 0 where no cut is left or the heap ends."""
    if 2 * node < NODES:
        for column in range(len(cuts)):
            if _open_cuts(rules, node, column, cuts)[1] > 0:
                return float(alpha * (1 + np.floor(np.log2(node))) ** -beta)
    return 0.0


@kernel
def _chance_neither_child_splits(
    rules: Ints, node: int, cuts: Ints, alpha: float, beta: float
) -> float:
    """The prior chance that neither child splits."""
    left = _split_chance(rules, 2 * node, cuts, alpha, beta)
    return (1 - left) * (1 - _split_chance(rules, 2 * node + 1, cuts, alpha, beta))


@kernel
def _draw_rule(rng: np.random.Generator, rules: Ints, node: int, cuts: Ints) -> None:
    """Draw a rule from the prior: a column, one of its open cuts, and a side for missing values."""
    low = size = column = 0
    while size <= 0:
        column = int(rng.random() * len(cuts))
        low, size = _open_cuts(rules, node, column, cuts)
    rules[node, 0], rules[node, 1] = column, low + int(rng.random() * size)
    rules[node, 2] = MISSING - (rng.random() < 0.5)


@kernel
def _leaf_log_likelihood(rows: int, total: int, variance: float) -> float:
    """The log-likelihood of a leaf, with its value integrated out, up to a constant."""
    spread = 1 + rows * variance
    return float(variance * (total / UNIT) ** 2 / spread - np.log(spread)) / 2


@kernel
def _list_leaves_and_twigs(rules: Ints, leaves: Ints, twigs: Ints) -> tuple[int, int]:
    """List the leaves, and the twigs: nodes whose children both are leaves. Gives how many."""
    leaf_count, twig_count, node = 0, 0, 1
    while True:
        while rules[node, 0] >= 0:
            if rules[2 * node, 0] == LEAF and rules[2 * node + 1, 0] == LEAF:
                twigs[twig_count], twig_count = node, twig_count + 1
            node *= 2
        leaves[leaf_count], leaf_count = node, leaf_count + 1
        while node & 1:
            node //= 2
        if node == 0:
            return leaf_count, twig_count
        node += 1


@kernel
def draw_trees(
    rng: np.random.Generator,
    codes: Bytes,
    cuts: Ints,
    rules: Ints,
    leaf_of: Bytes,
    mu: Ints,
    count: Ints,
    changes: Ints,
    residual: Fixed,
    alpha: float,
    beta: float,
    variance: float,
) -> tuple[int, float]:
    """For each tree a Metropolis move, then its leaf values.

    changes: [trees], of accepted moves. Gives the number of leaves, and their sum of squares.
    """
    leaves, twigs = np.empty(NODES, np.int64), np.empty(NODES, np.int64)
    # The sum, over a leaf's rows, of the residual with this tree's own value added back.
    total = np.zeros(NODES, np.int64)
    everything, all_leaves, squares = 0, 0, 0.0
    for value in residual:
        everything += value
    for t in range(len(rules)):
        tree, where, values, rows = rules[t], leaf_of[t], mu[t], count[t]
        leaf_count, twig_count = _list_leaves_and_twigs(tree, leaves, twigs)
        rest = everything
        for place in range(leaf_count):
            node = leaves[place]
            own = _sum_in(where, node, residual) if place < leaf_count - 1 else rest
            rest -= own
            total[node] = own + rows[node] * values[node]

        move = rng.random() if twig_count else 0.0
        node = (
            leaves[int(rng.random() * leaf_count)]
            if move < GROW
            else twigs[int(rng.random() * twig_count)]
        )
        sizes = leaf_count, twig_count
        changes[t] += _propose_move(
            rng,
            move,
            node,
            sizes,
            codes,
            cuts,
            tree,
            where,
            values,
            rows,
            total,
            residual,
            alpha,
            beta,
            variance,
        )

        everything = 0
        for place in range(_list_leaves_and_twigs(tree, leaves, twigs)[0]):
            node = leaves[place]
            precision = rows[node] + 1 / variance
            drawn = round(
                (total[node] + UNIT * np.sqrt(precision) * rng.standard_normal()) / precision
            )
            _shift(where, node, values[node] - drawn, residual)
            values[node] = drawn
            everything += total[node] - rows[node] * drawn
            all_leaves, squares = all_leaves + 1, squares + (drawn / UNIT) ** 2
    return all_leaves, squares


@kernel
def _propose_move(
    rng: np.random.Generator,
    move: float,
    node: int,
    sizes: tuple[int, int],
    codes: Bytes,
    cuts: Ints,
    tree: Ints,
    where: Bytes,
    values: Ints,
    rows: Ints,
    total: Ints,
    residual: Fixed,
    alpha: float,
    beta: float,
    variance: float,
) -> bool:
    """Propose to grow, prune or change `node`, and do so if that is accepted."""
    leaf_count, twig_count = sizes
    grows, prunes = move < GROW, GROW <= move < GROW + PRUNE
    chance, left, right = _split_chance(tree, node, cuts, alpha, beta), 2 * node, 2 * node + 1
    if chance == 0:
        return False
    old_column, old_cut, old_top = tree[node, 0], tree[node, 1], tree[node, 2]

    # The log-posterior of the node, with its prior on the rule left out, as it is and as proposed.
    if not grows:
        rows[node], total[node] = rows[left] + rows[right], total[left] + total[right]
    as_leaf = np.log(1 - chance) + _leaf_log_likelihood(rows[node], total[node], variance)
    before = after = as_leaf
    if not grows:
        before = np.log(chance * _chance_neither_child_splits(tree, node, cuts, alpha, beta))
        before += _leaf_log_likelihood(rows[left], total[left], variance) + _leaf_log_likelihood(
            rows[right], total[right], variance
        )
    right_rows = right_total = 0
    if not prunes:
        _draw_rule(rng, tree, node, cuts)
        for leaf in range(node if grows else left, (node if grows else right) + 1):
            n, s = _going_right(
                where, leaf, codes[tree[node, 0]], tree[node, 1], tree[node, 2], residual
            )
            right_rows, right_total = right_rows + n, right_total + s + n * values[leaf]
        after = np.log(chance * _chance_neither_child_splits(tree, node, cuts, alpha, beta))
        after += _leaf_log_likelihood(right_rows, right_total, variance)
        after += _leaf_log_likelihood(rows[node] - right_rows, total[node] - right_total, variance)

    # The chance of proposing the way back, over that of proposing this.
    back = 1.0
    if grows:
        twigs_after = twig_count + (node == 1 or tree[node ^ 1, 0] != LEAF)
        back = (PRUNE / twigs_after) / ((GROW if twig_count else 1.0) / leaf_count)
    elif prunes:
        back = ((GROW if node > 1 else 1.0) / (leaf_count - 1)) / (PRUNE / twig_count)
    if -rng.standard_exponential() >= after - before + np.log(back):
        tree[node, 0], tree[node, 1], tree[node, 2] = old_column, old_cut, old_top
        return False

    if not grows:  # First merge the children, at the left one's value.
        _shift(where, right, values[right] - values[left], residual)
        values[node], parent = values[left], np.uint8(node)
        for i in range(len(where)):
            where[i] = parent if np.uint8(where[i] >> np.uint8(1)) == parent else where[i]
    if prunes:
        tree[node, 0], tree[left, 0], tree[right, 0] = LEAF, ABSENT, ABSENT
        return True
    code, low, high = codes[tree[node, 0]], np.uint8(tree[node, 1]), np.uint8(tree[node, 2])
    parent, to_left, to_right = np.uint8(node), np.uint8(left), np.uint8(right)
    for i in range(len(where)):
        child = to_right if (code[i] > low) & (code[i] <= high) else to_left
        where[i] = child if where[i] == parent else where[i]
    tree[left, 0] = tree[right, 0] = LEAF
    values[left] = values[right] = values[node]
    rows[left], total[left] = rows[node] - right_rows, total[node] - right_total
    rows[right], total[right] = right_rows, right_total
    return True
