"""Fit a flow to weighted points: choose the order of its coordinates, and then descend its loss."""

import numpy as np

from fiestas._numbers import Array, Rows
from fiestas._proposals._flow import features
from fiestas._proposals.flow import LOG_SCALE, SHIFT, SKEW, TAIL, Flow
from fiestas._proposals.flow_descent import USUAL_TAIL, Target, covariance, descended
from fiestas._record import replace
from fiestas._weights import effective_size

BEND_ROUNDS = 5  # the most descents of the bends alone
MIN_GAIN = 0.05  # in the loss, for another of those, or for a new order
CLEAR_BEND = 4  # errors, for a bend to start from: noise bends every coordinate
BROAD_TAIL, BROAD_VARIANCE = 0.4, 1.5  # of a flow that covers a sheet: its corners are missed
RIDGE = 1e-10


def fitted(target: Target) -> Flow:
    """A new flow, from the better of two starts.

    A coordinate that goes with the squares of others may be bent by them, or may set their scale.
    The two need opposite orders, and no descent leads from one to the other.
    """
    starts = _bent(target), _funnel(target)
    fits = [descended(start, target, bends_only=False) for start in starts]
    return refitted(min(fits, key=lambda fit: fit[1])[0], target)


def refitted(flow: Flow, target: Target) -> Flow:
    start = _reordered(_standardised(flow, target), target, MIN_GAIN)
    return descended(start, target, bends_only=False)[0]


def broad(x: Array, weights: Array) -> Flow:
    """A straight flow, wider than the points."""
    variances, axes = np.linalg.eigh(BROAD_VARIANCE * covariance(x, weights))
    return Flow.straight(weights @ x, axes / np.sqrt(variances), BROAD_TAIL)


def _bent(target: Target) -> Flow:
    """Fit the bends alone: a skewed marginal can mimic one, in a local minimum."""
    ndim = target.x.shape[1]
    flow, loss = Flow.straight(np.zeros(ndim), np.eye(ndim), USUAL_TAIL), np.inf
    for step in range(BEND_ROUNDS):
        start = _reordered(_standardised(flow, target), target, MIN_GAIN if step else -np.inf)
        before, (flow, loss) = loss, descended(start, target, bends_only=True)
        if loss > before - MIN_GAIN:
            break
    return _reordered(_standardised(flow, target), target, MIN_GAIN)


def _funnel(target: Target) -> Flow:
    """A straight flow, with those coordinates first that say most of the others' scales."""
    centre, weights = target.weights @ target.x, target.weights
    cov = _ridged(covariance(target.x, weights))
    precision, x, ndim = np.linalg.inv(cov), target.x - centre, len(cov)
    # Of what the other coordinates leave unexplained in each.
    squares = (x @ precision) ** 2 / precision.diagonal()
    slopes = covariance(np.hstack([x / np.sqrt(cov.diagonal()), squares]), weights)[:ndim, ndim:]
    np.fill_diagonal(slopes, 0)
    order = np.argsort(-(slopes**2).sum(axis=1), kind="stable")
    whiten = np.linalg.inv(np.linalg.cholesky(cov[np.ix_(order, order)])).T
    return Flow.straight(centre, whiten[np.argsort(order)], USUAL_TAIL)


def _standardised(flow: Flow, target: Target) -> Flow:
    """The same flow, but for its scales, with y of mean 0 and variance 1 over the points."""
    centre = target.weights @ target.x
    spread = np.sqrt(target.weights @ ((target.x - centre) @ flow.linear) ** 2)
    moved, marginals = (centre - flow.centre) @ flow.linear, flow.marginals.copy()
    slopes, bends = np.split(flow.shifts, 2)
    marginals[SHIFT] = (marginals[SHIFT] + moved @ slopes + moved**2 @ bends - moved) / spread
    marginals[LOG_SCALE] -= np.log(spread)
    slopes, bends = (slopes + 2 * moved[:, None] * bends), bends * spread[:, None]
    shifts = np.vstack([slopes, bends]) * np.tile(spread, 2)[:, None] / spread
    return Flow(centre, flow.linear / spread, shifts, flow.scales, marginals)


def _reordered(flow: Flow, target: Target, least_gain: float) -> Flow:
    """Make y uncorrelated, and put last those that the others predict, if that gains enough."""
    y, weights = (target.x - flow.centre) @ flow.linear, target.weights
    before = _moments(y, weights)
    whiten = np.linalg.inv(np.linalg.cholesky(before[::2, ::2])).T
    moments = _moments(y @ whiten, weights)
    order = _best_order(moments)
    moments, whiten = _among(moments, order), whiten[:, order]
    if _bend_gain(moments) < _bend_gain(before) + _scale_gain(flow, y, weights) + least_gain:
        return flow
    y, shifts = y @ whiten, _regression(moments, effective_size(weights))
    residuals = y - np.hstack([y, y * y]) @ shifts
    mean, marginals = weights @ residuals, flow.marginals[:, order].copy(order="C")
    log_spread = np.log(weights @ (residuals - mean) ** 2) / 2
    marginals[SHIFT] = mean - marginals[TAIL] * np.tanh(marginals[SKEW]) * np.exp(log_spread) / 2
    marginals[LOG_SCALE] = log_spread - marginals[TAIL] ** 2 / 2
    linear, scales = flow.linear @ whiten, np.zeros_like(flow.scales)
    return replace(flow, linear=linear, shifts=shifts, scales=scales, marginals=marginals)


def _moments(y: Array, weights: Array) -> Array:
    """The covariance of y_0, y_0^2, y_1, y_1^2 and so on."""
    return _ridged(covariance(np.stack([y, y * y], axis=2).reshape(len(y), -1), weights))


def _ridged(cov: Array) -> Array:
    return cov + RIDGE * np.diag(cov.diagonal())


def _among(moments: Array, axes: list[int] | Rows) -> Array:
    rows = (2 * np.asarray(axes)[:, None] + [0, 1]).ravel()
    return moments[np.ix_(rows, rows)]


def _best_order(moments: Array) -> list[int]:
    """From the last place on, the coordinate that those still unplaced predict best."""
    left, order = list(range(len(moments) // 2)), []
    while left:
        inverse = np.linalg.inv(_among(moments, left))
        own = inverse.diagonal()
        precisions = own[::2] - inverse.diagonal(1)[::2] ** 2 / own[1::2]  # without its own square
        order.append(left.pop(int(precisions.argmax())))
    return order[::-1]


def _bend_gain(moments: Array) -> float:
    """The e-folds of volume that the squares of earlier coordinates explain."""
    straight, bent = np.linalg.cholesky(moments[::2, ::2]), np.linalg.cholesky(moments)
    return float(np.log(straight.diagonal() / bent.diagonal()[::2]).sum())


def _scale_gain(flow: Flow, y: Array, weights: Array) -> float:
    """The e-folds of volume that its scales explain, which a new order would lose."""
    log_scales = features(y[None])[1][0] @ flow.scales
    return float((weights @ (log_scales - weights @ log_scales) ** 2).sum())


def _regression(moments: Array, size: float) -> Array:
    """The shifts by least squares, with only the bends that stand out from the noise."""
    found = np.zeros((len(moments), len(moments) // 2))
    for j in range(2, len(moments), 2):
        inverse, cross = np.linalg.inv(moments[:j, :j]), moments[:j, j]
        every = inverse @ cross
        variances = (moments[j, j] - every @ cross) * inverse.diagonal() / size
        rows = np.flatnonzero((every**2 > CLEAR_BEND**2 * variances) | (np.arange(j) % 2 == 0))
        found[rows, j // 2] = np.linalg.solve(moments[np.ix_(rows, rows)], cross[rows])
    return np.vstack([found[::2], found[1::2]])
