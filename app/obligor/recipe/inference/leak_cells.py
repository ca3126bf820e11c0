"""The kernels of the search for leaks: cutting loans into cells, and scoring them by their cell."""

import numpy as np

from obligor.arrays import Bools, Floats, Ints
from obligor.kernels import kernel


@kernel
def equal_cells(values: Floats, order: Ints, weight: Floats, count: int) -> Ints:
    """[n]: a cell for each distinct value if there are few, else about `count` of equal weight.

    values: [n], where infinity stands for a missing value, which gets the cell `count`.
    order: [n], which sorts them. weight: [n], which sums to 1.
    """
    cells, mass, last = np.empty(len(values), np.int64), np.zeros(len(values)), 0
    for i in range(len(order)):
        last += i > 0 and values[order[i]] != values[order[i - 1]]
        cells[order[i]] = last
    if last > count:
        for i in range(len(cells)):
            mass[cells[i]] += weight[i]
        middle, below = np.empty(last + 1), 0.0
        for value in range(last + 1):
            below += mass[value]
            middle[value] = below - mass[value] / 2
        for i in range(len(cells)):
            cells[i] = count if values[i] == np.inf else int(middle[cells[i]] * count)
    return cells


@kernel
def left_out_rates(cells: Ints, bad: Bools) -> Floats:
    """[4, cells]: each cell's share of the goods and of the bads, and the odds of bad that a good
    and a bad see there when they are left out. cells, bad: [n]."""
    size, bads = 0, 0
    for i in range(len(cells)):
        size, bads = max(size, cells[i] + 1), bads + bad[i]
    goods, table = len(cells) - bads, np.zeros((4, size))
    for i in range(len(cells)):
        table[int(bad[i]), cells[i]] += 1
    prior = 0.5 / max(goods, bads)
    for cell in range(size):
        table[0, cell] = of_goods = table[0, cell] / goods
        table[1, cell] = of_bads = table[1, cell] / bads
        table[2, cell] = (of_bads + prior) / (max(of_goods - 1 / goods, 0) + prior)
        table[3, cell] = (max(of_bads - 1 / bads, 0) + prior) / (of_goods + prior)
    return table


@kernel
def left_out_auc(rates: Floats) -> float:
    """The AUC of the odds in `left_out_rates`. Within a cell, loans tie."""
    lead = 0.0
    for of_bad in range(rates.shape[1]):
        for of_good in range(rates.shape[1]):
            wins = int(rates[3, of_bad] > rates[2, of_good]) - int(
                rates[3, of_bad] < rates[2, of_good]
            )
            lead += (of_bad != of_good) * wins * rates[1, of_bad] * rates[0, of_good]
    return 0.5 + lead / 2
