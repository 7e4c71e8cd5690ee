"""Test whether the integral diverges at a limit, which sampling would take for ever to show."""

import numpy as np

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations
from fiestas._methods.protocol import Face

GAPS = 2.0 ** np.array([-46, -41, -36])  # from a face; any nearer, and rounding bends the values


def diverging_face(start: Evaluations) -> Coroutine[Face | None]:
    """A face towards which |f| grows from `start` as a power of the gap, too steep to integrate."""
    axis, side = np.divmod(np.arange(2 * start.u.size), 2)
    per_e_fold = np.empty((0, len(axis)))  # the logarithm of the mass in each e-fold of the gap
    for gap in GAPS:
        if not len(axis):
            return None
        u = np.repeat(start.u, len(axis), axis=0)
        u[np.arange(len(axis)), axis] = np.abs(side - gap)
        per_e_fold = np.vstack([per_e_fold, (yield u) + np.log(gap)])
        matters = per_e_fold[-1] > start.log_f - settings.NEGLIGIBLE
        axis, side, per_e_fold = axis[matters], side[matters], per_e_fold[:, matters]
    powers = np.diff(per_e_fold, axis=0) / np.diff(np.log(GAPS))[:, None]
    diverges = np.maximum(powers.max(axis=0), np.ptp(powers, axis=0)) < settings.LEAST_POWER
    return next((Face(int(axis[i]), int(side[i])) for i in np.flatnonzero(diverges)), None)
