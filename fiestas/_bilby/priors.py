"""bilby's priors as a fixed map from the unit cube, which their `rescale` need not be."""

import pickle
from collections.abc import Sequence
from typing import Any

import numpy as np
from bilby.core.prior import ConditionalPriorDict, JointPrior, MultivariateGaussianDist, PriorDict
from bilby.core.sampler.base_sampler import SamplerError
from bilby.core.utils import random
from scipy.special import ndtr, ndtri, softmax

from fiestas._bilby.bulk import N_TRIALS, Bulk, fixed_points
from fiestas._numbers import Array
from fiestas._problem.transform import Transform

BISECTIONS = 64


def as_transform(priors: Any, keys: Sequence[str]) -> Transform:
    """The map to the sampled parameters."""
    rescale, trials = _Rescale(priors, keys), fixed_points(N_TRIALS, len(keys))
    before = _random_states()
    first, second = (np.array([rescale(u.copy()) for u in trials]) for _ in range(2))
    differ = ~np.isclose(first, second, rtol=1e-9, atol=0, equal_nan=True).all(axis=0)
    if differ.any() or _random_states() != before:
        which = ", ".join(np.array(keys)[differ]) or "some parameter"
        raise SamplerError(
            f"the prior of {which} draws random numbers in its `rescale`. fiestas needs each point "
            "of the unit cube to stand for one set of parameters: make each random choice a "
            "parameter of its own"
        )
    return Transform(Bulk(rescale, trials), len(keys), vectorized=True)


def periodic_keys(priors: Any, keys: Sequence[str], transform: Transform) -> list[str]:
    """Those that are circles. bilby calls its discrete priors periodic too."""
    return [
        key
        for d, key in enumerate(keys)
        if priors[key].boundary == "periodic"
        and not hasattr(priors[key], "values")
        and np.isfinite([priors[key].minimum, priors[key].maximum]).all()
        and np.subtract(*transform.ends_of(d)) < 0
    ]


class _Rescale:
    """`PriorDict.rescale` on (D,) or (D, n) coordinates, with each joint prior taken as a whole.

    That of a `ConditionalPriorDict`, as all priors of gravitational waves are, mixes up arrays.
    """

    def __init__(self, priors: Any, keys: Sequence[str]) -> None:
        self._priors, self._keys = priors, list(keys)
        joint = [priors[key].dist for key in keys if isinstance(priors[key], JointPrior)]
        self._joint = {tuple(dist.names): dist for dist in joint}
        if joint and type(priors).rescale is PriorDict.rescale:
            self._priors = ConditionalPriorDict(dict(priors))

    def __call__(self, cube: Array) -> Array:
        is_conditional = type(self._priors).rescale is ConditionalPriorDict.rescale
        values = self._by_parts(cube) if is_conditional else self._priors.rescale(self._keys, cube)
        return np.concatenate([np.ravel(value) for value in values], dtype=float).reshape(
            cube.shape
        )

    def _by_parts(self, cube: Array) -> list[Any]:
        priors, u = self._priors, dict(zip(self._keys, cube, strict=True))
        x: dict[str, Any] = {}
        for names, dist in self._joint.items():
            part = np.column_stack([u[name] for name in names])
            is_mixture = (
                type(dist)._rescale is MultivariateGaussianDist._rescale and dist.nmodes > 1
            )
            values = _mixture_quantiles(dist, part) if is_mixture else dist.rescale(part)
            x.update(zip(names, np.reshape(values, (*cube.shape[1:], len(names))).T, strict=True))
        for key in priors.sorted_keys_without_fixed_parameters:
            if key not in x:
                x[key] = priors[key].rescale(u[key], **priors.get_required_variables(key))
            priors[key].least_recently_sampled = x[key]
        return [x[key] for key in self._keys]


def _mixture_quantiles(dist: Any, cube: Array) -> Array:
    """Rosenblatt's (1952) map to a mixture of normals, whose mode bilby would draw at random.

    Each parameter is the quantile of its distribution given those before it.
    """
    centres, roots = np.array(dist.mus, dtype=float), np.linalg.cholesky(dist.covs)
    with np.errstate(divide="ignore"):
        log_weights = np.tile(np.log(dist.weights), (len(cube), 1))
    x, normals = np.empty(cube.shape), np.zeros((len(cube), *centres.shape))
    for d, u in enumerate(cube.T):
        means, widths = centres[:, d] + (normals * roots[:, d]).sum(axis=2), roots[:, d, d]
        sign = np.where(u > 0.5, -1.0, 1.0)  # each tail from its own side, to keep its digits
        weights, tail = softmax(log_weights, axis=1), np.minimum(u, 1 - u)
        x[:, d] = sign * _quantile(tail, weights, sign[:, None] * means, widths)
        normals[:, :, d] = (x[:, [d]] - means) / widths
        log_weights -= normals[:, :, d] ** 2 / 2 + np.log(widths)
    return x


def _quantile(level: Array, weights: Array, means: Array, widths: Array) -> Array:
    """That of a mixture of normals on a line, which lies between those of its components."""
    each = means + widths * ndtri(level)[:, None]
    low, high = each.min(axis=1), each.max(axis=1)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_low = (weights * ndtr((middle[:, None] - means) / widths)).sum(axis=1) < level
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return np.asarray(high)


def _random_states() -> bytes:
    """They show a random choice that is too rare to show in the values."""
    return pickle.dumps((random.rng.bit_generator.state, np.random.get_state()))
