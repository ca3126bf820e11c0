"""Cutting wide data down to as many curves as a GAM can fit together, and a person can read."""

from collections.abc import Set

import numpy as np

from obligor.families.sample import Sample
from obligor.features.binning import Outcomes
from obligor.features.characteristic import Dropped
from obligor.features.forward_selection import select_forward
from obligor.metrics.regression import cross_products

MOST_CURVES = 80
WHY = f"a GAM takes {MOST_CURVES} characteristics, and others tell more. To keep it, mark it keep"


def screened(sample: Sample, needed: Set[str]) -> tuple[Sample, tuple[Dropped, ...]]:
    """Those `needed`, those that forward selection adds, and then the strongest of the rest.

    The last add little one by one, but the priors shrink them, and together they average out noise.
    """
    characteristics, woe = sample.encoder.characteristics, sample.woe
    share = sample.own_weight / sample.own_weight.sum()
    woe -= share @ woe
    unchosen = select_forward(
        characteristics,
        cross_products(woe, np.sqrt(share)),
        Outcomes(sample.bad, sample.own_weight).evidence,
        given=[j for j, each in enumerate(characteristics) if each.name in needed],
        most=MOST_CURVES,
        choices=len(characteristics),
    )
    room = max(MOST_CURVES - len(characteristics) + len(unchosen), 0)
    left_out = sorted(unchosen, key=lambda j: -characteristics[j].iv)[room:]
    kept = sorted({*range(len(characteristics))} - {*left_out})
    dropped = tuple(Dropped(name=characteristics[j].name, why=WHY) for j in sorted(left_out))
    return sample.restricted_to(kept), dropped
