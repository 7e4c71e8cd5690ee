"""Test whether the integral diverges at a limit, or nearly so, which sampling is slow to show."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations
from fiestas._methods.protocol import Face
from fiestas._numbers import Array, Mask, Rows

GAPS = 2.0 ** np.array([-46, -41, -36])  # from a face; any nearer, and rounding bends the values
STEP = 2.0**-7  # of a gap: the least that the smallest can take


class Faces(NamedTuple):
    diverges: Face | None = None  # towards it |f| grows as a power, too steep to integrate
    pressed: tuple[Face, ...] = ()  # that power leaves some of the mass beyond the reach of doubles
    powers: tuple[float, ...] = ()  # of the gap, in the mass within it, at each of those


def probe_faces(start: Evaluations, log_mass: float, infinite: Mask) -> Coroutine[Faces]:
    """Follow |f| from `start` to each face, given a guess at the integral."""
    axis, side = np.divmod(np.arange(2 * start.u.size), 2)
    per_e_fold = np.empty((0, len(axis)))  # the logarithm of the mass in each e-fold of the gap
    for gap in GAPS:
        if not len(axis):
            return Faces()
        heights = yield from _envelope(start.u, axis, side, gap, infinite[axis, side])
        per_e_fold = np.vstack([per_e_fold, heights])
        matters = per_e_fold[-1] > start.log_f - settings.NEGLIGIBLE
        axis, side, per_e_fold = axis[matters], side[matters], per_e_fold[:, matters]
    powers = np.diff(per_e_fold, axis=0) / np.diff(np.log(GAPS))[:, None]
    diverges = np.maximum(powers.max(axis=0), np.ptp(powers, axis=0)) < settings.LEAST_POWER
    beyond = per_e_fold[1] - np.log(np.maximum(powers[0], settings.LEAST_POWER))
    pressed = beyond > log_mass + np.log(settings.MAX_ON_FACES)
    resolved = np.spacing(np.abs(per_e_fold[0])) < settings.LEAST_POWER  # or it is rounding
    faces = list(map(Face, axis.tolist(), side.tolist()))
    first = next(compress(faces, diverges & resolved), None)
    pressed &= resolved
    return Faces(first, tuple(compress(faces, pressed)), tuple(powers[0, pressed].tolist()))


def _envelope(start: Array, axis: Rows, side: Rows, gap: float, far: Mask) -> Coroutine[Array]:
    """ln(|f| gap) at each face. Where a far tail oscillates, the highest of a few points."""

    def heights(faces: Rows, gaps: Array) -> Coroutine[Array]:
        u = np.repeat(start, len(faces) * len(gaps), axis=0).reshape(len(faces), len(gaps), -1)
        u[np.arange(len(faces)), :, axis[faces]] = np.abs(side[faces, None] - gaps)
        log_f = yield u.reshape(-1, start.size)
        return np.asarray((log_f.reshape(len(faces), -1) + np.log(gaps)).max(axis=1))

    top = yield from heights(np.arange(len(axis)), np.array([gap]))
    if len(tails := np.flatnonzero(far & (top > -np.inf))):
        top[tails] = yield from heights(tails, gap * (1 + STEP * np.arange(settings.ENVELOPE)))
    return top
