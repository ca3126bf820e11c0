"""Wald tests of a GAM's terms (Kim and others, §2.1)."""

import numpy as np

from obligor.arrays import Floats
from obligor.documents import Document
from obligor.families.gam.smoothing import Estimate, Reduction
from obligor.families.gam.terms import Basis, Curve

LEAST_INFORMATION = 1e-3
"""A direction with less information than this is collinear with other terms, and is not tested."""


class Wald(Document):
    chi_square: float
    freedom: int
    p_value: float


class TermTest(Document):
    characteristics: tuple[str, ...]
    form: str
    freedom: float
    """Effective degrees of freedom."""
    joint: Wald
    non_linearity: Wald | None


def assess_terms(basis: Basis, reduction: Reduction, fit: Estimate) -> tuple[TermTest, ...]:
    """A test of each curve, and then of each table."""
    names, freedom, tests = basis.encoder.names, fit.freedom, []
    for j, (curve, block) in enumerate(zip(basis.curves, basis.blocks, strict=True)):
        bends = None
        if curve.functions > 1 + (curve.form == "spline"):
            bends = _wald(fit, basis.functions[j], _straight_line(curve))
        test = TermTest(
            characteristics=(names[j],),
            form=curve.form,
            freedom=freedom[block].sum(),
            joint=_wald(fit, block, None),
            non_linearity=bends,
        )
        tests.append(test)
    for (a, b), table in zip(basis.pairs, reduction.tables, strict=True):
        test = TermTest(
            characteristics=(names[a], names[b]),
            form="table",
            freedom=freedom[table].sum(),
            joint=_wald(fit, table, None),
            non_linearity=None,
        )
        tests.append(test)
    return tuple(tests)


def _straight_line(curve: Curve) -> Floats:
    """[functions, 1]: the coefficients that make the curve a straight line."""
    if curve.form == "quadratic":
        return np.array([[1.0], [0.0]])
    inner = np.array(curve.padded_knots[1:-1])
    greville = np.convolve(inner, np.ones(curve.degree) / curve.degree, "valid")
    line: Floats = (greville - greville[0]) / np.ptp(greville)
    return line[:, None]


def _wald(fit: Estimate, block: slice, allowed: Floats | None) -> Wald:
    """Test that a block's coefficients are zero, or a combination of the columns of `allowed`.

    A penalty pulls an estimate towards certain shapes, which a test would mistake for evidence. So
    the test uses the unpenalised estimate, approximated by one Newton step.
    """
    from scipy.special import chdtrc

    free = np.diag(fit.covariance)[block] > 0
    own = np.ix_(free, free)
    total = np.linalg.pinv(fit.covariance[block, block][own], rcond=1e-14, hermitian=True)
    sizes, axes = np.linalg.eigh(total - fit.precision[block, block][own])
    sizes, axes = sizes[sizes > LEAST_INFORMATION], axes[:, sizes > LEAST_INFORMATION]
    scores, rank = axes.T @ total @ fit.beta[block][free] / np.sqrt(sizes), len(sizes)
    if allowed is not None and rank:
        shapes = np.sqrt(sizes)[:, None] * axes.T @ allowed[free]
        along, _, taken, _ = np.linalg.lstsq(shapes, scores, rcond=1e-9)
        scores, rank = scores - shapes @ along, rank - int(taken)
    statistic = float(scores @ scores)
    return Wald(chi_square=statistic, freedom=rank, p_value=chdtrc(rank, statistic) if rank else 1)
