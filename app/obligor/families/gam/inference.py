"""Wald tests of a GAM's terms (Kim and others, §2.1; for penalised terms, after Wood, 2013)."""

import math

import numpy as np

from obligor.arrays import Floats
from obligor.documents import Document
from obligor.families.gam.smoothing import Estimate
from obligor.families.gam.terms import Basis, Curve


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


def assess_terms(basis: Basis, fit: Estimate) -> tuple[TermTest, ...]:
    names, freedom, tests = basis.encoder.names, fit.freedom, []
    for name, curve, functions, levels in zip(
        names, basis.curves, basis.functions, basis.levels, strict=True
    ):
        whole, bends = slice(functions.start, levels.stop), None
        if curve.functions > 1 + (curve.form == "spline"):
            bends = _wald(fit, functions, _straight_lines(curve), freedom[functions].sum() - 1)
        joint = _wald(fit, whole, None, freedom[whole].sum())
        tests.append(
            TermTest(
                characteristics=(name,),
                form=curve.form,
                freedom=freedom[whole].sum(),
                joint=joint,
                non_linearity=bends,
            )
        )
    for (a, b), table in zip(basis.pairs, basis.tables, strict=True):
        joint = _wald(fit, table, None, freedom[table].sum())
        tests.append(
            TermTest(
                characteristics=(names[a], names[b]),
                form="table",
                freedom=freedom[table].sum(),
                joint=joint,
                non_linearity=None,
            )
        )
    return tuple(tests)


def _straight_lines(curve: Curve) -> Floats:
    """[functions, 1 or 2]: the coefficients that make the curve a straight line."""
    if curve.form == "quadratic":
        return np.array([[1.0], [0.0]])
    inner = np.array(curve.padded_knots[1:-1])
    greville = np.convolve(inner, np.ones(curve.degree) / curve.degree, "valid")
    return np.column_stack((np.ones(len(greville)), greville))


def _wald(fit: Estimate, block: slice, allowed: Floats | None, freedom: float) -> Wald:
    """That the block's fitted values lie among those of `allowed`, or else are zero.

    The test looks in as many directions as the term has degrees of freedom, those in which its
    fitted values vary most. Without a penalty these are all, and it is the usual Wald test.
    """
    from scipy.special import chdtrc

    sizes, axes = np.linalg.eigh(fit.information[block, block])
    root = np.sqrt(np.maximum(sizes, 0))[:, None] * axes.T
    if allowed is not None:
        lines = np.linalg.qr(root @ allowed)[0]
        root = root - lines @ (lines.T @ root)
    variances, directions = np.linalg.eigh(root @ fit.covariance[block, block] @ root.T)
    rank = min(max(1, math.ceil(freedom - 0.05)), int((variances > 1e-12).sum()))
    if not rank:
        return Wald(chi_square=0, freedom=0, p_value=1)
    scores = directions[:, -rank:].T @ root @ fit.beta[block]
    statistic = float(np.sum(scores**2 / variances[-rank:]))
    return Wald(chi_square=statistic, freedom=rank, p_value=float(chdtrc(rank, statistic)))
