"""Parameters whose two ends are one point."""

import math

import numpy as np

from fiestas._numbers import Array

CUTS = np.arange(256) / 256  # the places at which a circle may be opened; the first is its seam


def wrapped(offsets: Array, period: float = 1.0) -> Array:
    """The shorter way round."""
    return offsets - period * np.rint(offsets / period)


def log_exposure(centres: Array, widths: Array | float, log_shares: Array) -> Array:
    """How much a cut at each of `CUTS` would take from the worst hit of these normal peaks."""
    distances = wrapped(CUTS[:, None] - centres) / widths
    return np.asarray((log_shares - distances**2 / 2).max(axis=1))


def circular_mean(x: Array, weights: Array, low: float, high: float) -> float:
    """The direction of the mean of points on a circle, between the ends (Fisher 1993, ch. 2)."""
    origin, scale = x[weights.argmax()], math.tau / (high - low)
    angles = scale * (x - origin)  # from a typical point, so that a narrow peak keeps its digits
    mean = origin + math.atan2(weights @ np.sin(angles), weights @ np.cos(angles)) / scale
    return float(mean if low <= mean < high else low + (mean - low) % (high - low))
