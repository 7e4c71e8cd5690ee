"""Fit a power of the distance from a face, and judge how far it can be extrapolated.

Part of a pole's mass lies nearer to the face than any point can. No sampling shows an error there,
so that is estimated from how fast the power drifts on the way.
"""

from typing import NamedTuple

import numpy as np

from fiestas._interpolation.panels import NOISE, Panels
from fiestas._numbers import Array

POWERS = (-0.96, 3.0)  # below, most of the mass would be extrapolated; above, nothing is gained


class PowerLaw(NamedTuple):
    """The errors are those of the panel's integral."""

    power: float = 0.0
    error: float = 0.0
    curable: float = 0.0  # of that, what no rounding explains, so that a narrower panel has less


def power_law(panels: Panels, at_nodes: Array, side: int) -> PowerLaw:
    """That of the largest of the (nodes, functions) values in an outer panel, if it has one."""
    values = np.abs(at_nodes[:, np.abs(at_nodes[-side]).argmax()])
    if len(panels) == 1 or not values.all():
        return PowerLaw()
    fits, logs = panels.rule.power_fits[side], np.log(values)
    power, other = (fits * (logs - logs.mean())).sum(axis=1).tolist()
    if not POWERS[0] < power < 0:
        return PowerLaw(power if 0 < power < POWERS[1] else 0.0)
    x = panels.points[-side]
    # The two fits are about an e-fold apart, and this mass lies 1 / (1 + power) e-folds beyond them.
    mass = values[-side] * abs(side - x[-side]) / (1 + power)
    lever = float(mass / (1 + power) ** 2)
    drift, noises = abs(power - other), np.abs(fits[0] - fits[1])
    blurs = -power * noises * panels.blur(x)
    curable, blur = drift - blurs.sum() - NOISE * noises.sum(), float(np.linalg.norm(blurs)) / 2
    return PowerLaw(power, lever * max(drift, blur), lever * max(curable, 0))
