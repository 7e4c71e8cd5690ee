"""Ways to scatter points in the hope that one lands in a new basin."""

import numpy as np

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Peaks
from fiestas._numbers import Array, Rows
from fiestas._proposals.gaussian_mixture import along, principal_axes
from fiestas._proposals.points import MARGIN, Points, clipped, folded, inside

WIDEST = 0.25  # the standard deviation of a cloud that fills the cube


def explore(size: int, peaks: Peaks, origin: Array, rng: np.random.Generator) -> Array:
    """Points of every kind that the known peaks lead."""
    if not len(peaks) or not size:
        return at_every_scale(size, origin[None], rng)
    parts = [
        about_peaks(int(settings.ABOUT_SHARE * size), peaks, rng),
        across_peaks(int(settings.ACROSS_SHARE * size), peaks, rng),
        within_peaks(int(settings.WITHIN_SHARE * size), peaks, rng),
    ]
    return np.concatenate([*parts, at_every_scale(size - sum(map(len, parts)), origin[None], rng)])


def about_hints(hints: Array, remaining: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The hints that the budget affords, and clouds about them, for a hint may be a near miss."""
    affordable = int(settings.SURVEY_SHARE * remaining) // 2
    hints = hints[:affordable]
    size = min(settings.POINTS_PER_HINT * len(hints), settings.SURVEY, affordable)
    return hints, around(size, hints, rng) if size else hints


def about_peaks(size: int, peaks: Peaks, rng: np.random.Generator) -> Array:
    """Clouds in the shapes of the peaks, at every scale from twice theirs to that of the cube."""
    which = rng.integers(len(peaks), size=size)
    axes = principal_axes(peaks.cov)
    widths = np.linalg.norm(axes, axis=2)[which]
    scale = 2 * np.maximum(WIDEST / (2 * widths[:, :1]), 1) ** rng.random((size, 1))
    offsets = np.minimum(scale, WIDEST / widths) * rng.standard_normal(widths.shape)
    return folded(peaks.u[which] + along(axes, which, offsets))


def within_peaks(size: int, peaks: Peaks, rng: np.random.Generator) -> Array:
    """Clouds narrower than the peaks: in many dimensions, no sample comes near their centres."""
    which, ndim = rng.integers(len(peaks), size=size), peaks.u.shape[1]
    radii = rng.uniform(*settings.WITHIN, (size, 1))
    offsets = radii / ndim**0.5 * rng.standard_normal((size, ndim))
    return folded(peaks.u[which] + along(peaks.gaussians.root.swapaxes(1, 2), which, offsets))


def by_differences(size: int, peaks: Peaks, rng: np.random.Generator) -> Array:
    """High peaks moved by the gap between two neighbours: aliases tend to form a lattice.

    This is the step of differential evolution.
    """
    base, one = favouring_high(size, peaks, rng), favouring_high(size, peaks, rng)
    by_distance = np.argsort(peaks.gaussians.distances(peaks.points), axis=1, kind="stable")
    other = by_distance[one, 1 + _ranks(size, len(peaks) - 1, rng)]
    steps = rng.choice([-1, 1], (size, 1)) * (peaks.u[one] - peaks.u[other])
    u = np.unique(peaks.u[base] + steps, axis=0)
    u = u[inside(u)]
    return u[peaks.gaussians.highest(Points(u), np.zeros(len(peaks)))[1] > 1]


def favouring_high(size: int, peaks: Peaks, rng: np.random.Generator) -> Rows:
    """The rows of random peaks, with as many among the highest few as among all the rest."""
    return peaks.highest(len(peaks))[_ranks(size, len(peaks), rng)]


def _ranks(size: int, count: int, rng: np.random.Generator) -> Rows:
    return np.asarray((count + 1) ** rng.random(size) ** 2, dtype=np.intp) - 1


def across_peaks(size: int, peaks: Peaks, rng: np.random.Generator) -> Array:
    """The peaks with some coordinates drawn afresh: rival solutions often share the others."""
    u = peaks.u[rng.integers(len(peaks), size=size)]
    fresh = rng.random(u.shape) < settings.MAX_REDRAWN * rng.random((size, 1))
    fresh[np.arange(size), rng.integers(u.shape[1], size=size)] = True
    return clipped(np.where(fresh, rng.random(u.shape), u))


def at_every_scale(size: int, centres: Array, rng: np.random.Generator) -> Array:
    """Half about the centres, and half near the faces, where infinite limits put far mass."""
    n_near = size // 2
    reach = -np.log(MARGIN) * rng.random((n_near, 1)) ** 2
    logits = reach * rng.uniform(-1, 1, (n_near, centres.shape[1]))
    return np.concatenate([clipped(1 / (1 + np.exp(logits))), around(size - n_near, centres, rng)])


def around(size: int, centres: Array, rng: np.random.Generator) -> Array:
    """Round clouds about the centres, at every scale up to that of the cube."""
    scale = WIDEST * settings.FINEST_SCALE ** rng.random((size, 1))
    at = centres[rng.integers(len(centres), size=size)]
    return folded(at + scale * rng.standard_normal(at.shape))
