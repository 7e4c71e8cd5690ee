"""Test whether the integral diverges at a limit, or nearly so, which sampling is slow to show."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from fiestas._kernels._arrays import rows_where, take
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations
from fiestas._methods.hybrid.search._limits import beside, envelope
from fiestas._methods.hybrid.search._rows import over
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
    numbers, far = np.arange(2 * start.u.size), infinite.ravel()  # 2 axis + side
    heights: list[Array] = []
    for i in range(len(GAPS)):
        if not len(numbers):
            break
        heights.append((yield from _envelope(start.u, numbers, GAPS[i : i + 1], far)))
        matter = over(heights[-1], start.log_f.item(0) - settings.NEGLIGIBLE)
        numbers, heights = take(numbers, matter), [take(each, matter) for each in heights]
    return _judged(numbers, np.array(heights), log_mass) if len(numbers) else Faces()


def _judged(numbers: Rows, per_e_fold: Array, log_mass: float) -> Faces:
    """From the logarithm of the mass in an e-fold of each gap, at each face."""
    powers = np.diff(per_e_fold, axis=0) / np.diff(np.log(GAPS))[:, None]
    diverges = np.maximum(powers.max(axis=0), np.ptp(powers, axis=0)) < settings.LEAST_POWER
    beyond = per_e_fold[1] - np.log(np.maximum(powers[0], settings.LEAST_POWER))
    pressed = beyond > log_mass + np.log(settings.MAX_ON_FACES)
    resolved = np.spacing(np.abs(per_e_fold[0])) < settings.LEAST_POWER  # or it is rounding
    faces = [Face(*divmod(number, 2)) for number in numbers.tolist()]
    first = next(compress(faces, diverges & resolved), None)
    pressed &= resolved
    return Faces(first, tuple(compress(faces, pressed)), tuple(powers[0, pressed].tolist()))


def _envelope(start: Array, numbers: Rows, gap: Array, far: Mask) -> Coroutine[Array]:
    """ln(|f| gap) at each face. Where a far tail oscillates, the highest of a few points."""
    top = envelope((yield beside(start, numbers, gap)), gap)
    if len(tails := over(top, -np.inf, rows_where(take(far, numbers)))):
        gaps = gap * (1 + STEP * np.arange(settings.ENVELOPE))
        top[tails] = envelope((yield beside(start, take(numbers, tails), gaps)), gaps)
    return top
