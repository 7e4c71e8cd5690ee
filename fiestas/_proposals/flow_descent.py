"""The loss of a flow on weighted points, and its descent by L-BFGS.

The loss is the cross-entropy, with a control variate: the flow's own integral, estimated from the
same points. The noise in the two cancels as the flow nears the integrand, so the fit uses the values
of f as well as the places of the points, and needs fewer of them.
"""

from typing import NamedTuple

import numpy as np

from fiestas._numbers import Array
from fiestas._proposals._flow import features, log_terms, pull_back
from fiestas._proposals.flow import LOG_SCALE, SHIFT, SKEW, TAIL, Flow, in_blocks
from fiestas._weights import effective_size, log_total

CONTROL = 0.8  # of the control variate: at 1, nothing keeps the flow's mass among the points
STEPS = 25
TOLERANCE = 1e-5
MIN_TAIL, USUAL_TAIL = 0.12, 0.25  # always heavier than normal, so that the weights stay bounded
PRECISION: type = np.float32  # of the points: three times as fast as double
MIN_PULL = 1e-12  # of a point on the fit; less would make slow, subnormal numbers
# The changes that raise the loss about equally, by which the parameters are scaled.
BEND_UNIT, SCALE_UNIT, TAIL_UNIT, SKEW_UNIT = 0.6, 0.7, 2.0, 1.5


class Target(NamedTuple):
    """Points that stand for a density."""

    x: Array  # (n, D)
    weights: Array  # they sum to one
    log_rate: Array  # of the density from which each was drawn, up to a constant


def cross_entropy(log_density: Array, weights: Array, log_rate: Array) -> float:
    return CONTROL * log_total(log_density - log_rate) - float((weights * log_density).sum())


def covariance(x: Array, weights: Array) -> Array:
    blocks = in_blocks((x - weights @ x) * np.sqrt(weights)[:, None])
    return _summed(blocks, blocks)


def descended(flow: Flow, target: Target, bends_only: bool) -> tuple[Flow, float]:
    """A flow of lower loss, and that loss. Its coordinates should have a spread of about one."""
    from scipy.optimize import minimize

    loss = Loss(flow, target, bends_only)
    options = {"maxiter": STEPS, "maxfun": 2 * STEPS, "ftol": TOLERANCE}
    start = np.zeros(loss.start.size + flow.linear.size)
    best = minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    turn, rest = loss.unpacked(best.x)
    new = Flow(flow.centre, flow.linear @ turn, *_parts(rest))
    return new, best.fun - (1 - CONTROL) * np.linalg.slogdet(flow.linear)[1]


class Loss:
    """The loss and its gradient, as a function of scaled changes to a flow.

    The parameters are a turn of y, and the rest: the shifts, scales and marginals, stacked. A prior
    keeps bends and scales sparse, and the marginals near normal.
    """

    def __init__(self, flow: Flow, target: Target, bends_only: bool) -> None:
        ndim, y = len(flow.centre), (target.x - flow.centre) @ flow.linear
        self.y: Array = in_blocks(y).astype(PRECISION)
        self.size = effective_size(target.weights)
        self.weights = in_blocks(target.weights[:, None])[:, 0]
        self.log_rate = in_blocks(target.log_rate[:, None], np.inf)[:, 0]
        marginals = flow.marginals.copy()
        marginals[TAIL] = np.log((marginals[TAIL] - MIN_TAIL) / (USUAL_TAIL - MIN_TAIL))
        self.start = np.vstack([flow.shifts, flow.scales, marginals])

        width, earlier = np.exp(marginals[LOG_SCALE]), np.triu(np.ones((ndim, ndim)), 1)
        variances, directions = np.linalg.eigh(covariance(y, target.weights))
        self.whiten = directions / np.sqrt(variances) @ directions.T
        self.turn_units = 1 / np.linalg.norm(
            [1 / width, *(2 * flow.shifts[ndim:] / width).T], axis=0
        )
        free, ones = not bends_only, np.ones(ndim)
        couplings = [earlier * width, BEND_UNIT * earlier * width, SCALE_UNIT * free * earlier]
        shapes = np.outer([SCALE_UNIT, TAIL_UNIT * free, SKEW_UNIT * free], ones)
        self.units = np.vstack([*couplings, width, shapes])
        self.sparse = np.vstack([0 * earlier, earlier / width, earlier, 0 * marginals])

    def unpacked(self, changes: Array) -> tuple[Array, Array]:
        turn, rest = np.split(changes.reshape(-1, len(self.whiten)), [len(self.whiten)])
        turn = np.eye(len(turn)) + self.whiten @ turn * self.turn_units
        return turn, self.start + self.units * rest

    def __call__(self, changes: Array) -> tuple[float, Array]:
        turn, rest = self.unpacked(changes)
        value, by_turn, by_rest = self._of_points(turn, *_parts(rest))
        roots, shapes = np.sqrt(1 + self.size * (self.sparse * rest) ** 2), rest[TAIL - SKEW - 1 :]
        value += ((roots - 1).sum() + (shapes**2).sum() / 2) / self.size
        by_rest += self.sparse**2 * rest / roots
        by_rest[-len(shapes) :] += shapes / self.size
        by_turn = self.whiten @ by_turn * self.turn_units
        return value, np.vstack([by_turn, by_rest * self.units]).ravel()

    def _of_points(
        self, turn: Array, shifts: Array, scales: Array, marginals: Array
    ) -> tuple[float, Array, Array]:
        shifts, scales = shifts.astype(self.y.dtype), scales.astype(self.y.dtype)
        y: Array = turn.T.astype(self.y.dtype) @ self.y
        powers, damped = features(y)
        terms, _, slopes = log_terms(y, shifts.T @ powers, scales.T @ damped, marginals)
        terms = terms.astype(float) + np.linalg.slogdet(turn)[1]
        ratios = terms - self.log_rate
        pulls = CONTROL * np.exp(ratios - log_total(ratios)) - self.weights
        slopes *= np.where(np.abs(pulls) > MIN_PULL, pulls, 0).astype(y.dtype)[:, None]
        by_shift, by_scale = slopes[SHIFT], slopes[LOG_SCALE]
        by_y = pull_back(y, by_shift, shifts @ by_shift, scales @ by_scale)
        by_marginals = slopes.sum(axis=1).sum(axis=-1, dtype=float)
        by_marginals[TAIL] *= marginals[TAIL] - MIN_TAIL
        return (
            cross_entropy(terms, self.weights, self.log_rate),
            _summed(self.y, by_y) - (1 - CONTROL) * np.linalg.inv(turn).T,
            np.vstack([_summed(powers, by_shift), _summed(damped, by_scale), by_marginals]),
        )


def _parts(rest: Array) -> tuple[Array, Array, Array]:
    ndim = rest.shape[1]
    shifts, scales, marginals = np.split(rest.copy(), np.cumsum([2 * ndim, ndim]))
    marginals[TAIL] = MIN_TAIL + (USUAL_TAIL - MIN_TAIL) * np.exp(marginals[TAIL])
    return shifts, scales, marginals


def _summed(a: Array, b: Array) -> Array:
    return np.asarray((a @ b.swapaxes(1, 2)).sum(axis=0))
