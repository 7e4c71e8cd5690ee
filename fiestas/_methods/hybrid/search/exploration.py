"""Ways to scatter points in the hope that one lands in a new basin."""

import numpy as np

from fiestas._kernels._arrays import concatenated, take
from fiestas._kernels._random import Random
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Peaks
from fiestas._methods.hybrid.search import _clouds
from fiestas._methods.hybrid.search._rows import over
from fiestas._numbers import Array, Rows
from fiestas._proposals.points import Points, inside


def explore(size: int, peaks: Peaks, origin: Array, rng: Random) -> list[Array]:
    """The points of each kind that the known peaks lead."""
    if not len(peaks) or not size:
        return [at_every_scale(size, origin[None], rng)]
    parts = [
        _clouds.about_peaks(int(settings.ABOUT_SHARE * size), peaks, rng),
        _clouds.across_peaks(int(settings.ACROSS_SHARE * size), peaks, rng),
        _clouds.within_peaks(int(settings.WITHIN_SHARE * size), peaks, rng),
    ]
    return [*parts, at_every_scale(size - sum(map(len, parts)), origin[None], rng)]


def about_hints(hints: Array, remaining: int, rng: Random) -> tuple[Array, Array]:
    """The hints that the budget affords, and clouds about them, for a hint may be a near miss."""
    affordable = int(settings.SURVEY_SHARE * remaining) // 2
    hints = hints[:affordable]
    size = min(settings.POINTS_PER_HINT * len(hints), settings.SURVEY, affordable)
    return hints, _clouds.around(size, hints, rng) if size else hints


def by_differences(size: int, peaks: Peaks, rng: Random) -> Array:
    """High peaks moved by the gap between two neighbours: aliases tend to form a lattice.

    This is the step of differential evolution.
    """
    base, one = favouring_high(size, peaks, rng), favouring_high(size, peaks, rng)
    u = _clouds.differences(peaks, base, one, _clouds.ranks(size, len(peaks) - 1, rng), rng)
    u = take(u, inside(u))
    return take(u, over(peaks.gaussians.highest(Points(u), np.zeros(len(peaks)))[1], 1))


def favouring_high(size: int, peaks: Peaks, rng: Random) -> Rows:
    """The rows of random peaks, with as many among the highest few as among all the rest."""
    return take(peaks.highest(len(peaks)), _clouds.ranks(size, len(peaks), rng))


def at_every_scale(size: int, centres: Array, rng: Random) -> Array:
    """Half about the centres, and half near the faces, where infinite limits put far mass."""
    near = _clouds.near_faces(size // 2, centres.shape[1], rng)
    return concatenated([near, _clouds.around(size - len(near), centres, rng)])
