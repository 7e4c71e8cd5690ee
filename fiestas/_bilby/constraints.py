"""The region of the prior that bilby's constraints allow, and its share of the whole."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from bilby.core.prior import MultivariateGaussian
from bilby.core.sampler.base_sampler import SamplerError

from fiestas._bilby.bulk import N_TRIALS, Bulk, fixed_points
from fiestas._kernels._random import Random
from fiestas._numbers import Array
from fiestas._problem.transform import Transform
from fiestas._proposals.points import clipped
from fiestas._proposals.sobol import replicates

SIZE, SIZE_SINGLY = 2**15, 2**10  # of a replicate, if the priors take arrays and if they do not
MIN_REPLICATES, MAX_REPLICATES = 16, 1024
N_COUNTED, N_DERIVED = 2**12, 16  # points that identify the constraints


class Share(NamedTuple):
    """The logarithm of the allowed part of the prior's mass, and its error."""

    log: float = 0.0
    error: float = 0.0


class Region:
    """Where the constraints hold, within the bounds that a joint normal's `rescale` ignores."""

    def __init__(self, priors: Any, keys: Sequence[str]) -> None:
        self._priors, self._keys = priors, list(keys)
        normals = [key for key in keys if isinstance(priors[key], MultivariateGaussian)]
        ends = {key: (priors[key].minimum, priors[key].maximum) for key in normals}
        self._bounds = {key: pair for key, pair in ends.items() if np.isfinite(pair).any()}
        self._limited = [*priors.constraint_keys, *self._bounds]

    def holds(self, x: Array) -> Array:
        """1 or 0, for (D,) or (D, n) parameters."""
        if not self._limited:
            return np.ones(x.shape[1:])
        sample = dict(zip(self._keys, x, strict=True))
        allowed = np.asarray(self._priors.evaluate_constraints(dict(sample))) != 0
        for key, (low, high) in self._bounds.items():
            allowed = allowed & (low <= sample[key]) & (sample[key] <= high)
        return np.reshape(allowed, x.shape[1:]).astype(float)

    def share(self, transform: Transform, seed: int, tolerance: float) -> Share:
        """From scrambled Sobol points of the prior, to within `tolerance` if it can be afforded."""
        if not self._limited:
            return Share()
        holds, rng, ndim = self._in_bulk(transform), Random(seed), len(self._keys)
        is_fast = holds.is_vectorized and getattr(transform.function, "is_vectorized", True)
        size, error = SIZE if is_fast else SIZE_SINGLY, math.inf
        means: list[float] = []
        while len(means) < MAX_REPLICATES and error > tolerance:
            means.append(holds(transform.from_cube(clipped(replicates(rng, 1, size, ndim)))).mean())
            if len(means) >= MIN_REPLICATES and any(means):
                error = float(np.std(means, ddof=1) / np.mean(means)) / math.sqrt(len(means))
        if not any(means):
            raise SamplerError(
                f"none of {size * len(means):,} points of the prior meets the constraints on "
                f"{', '.join(self._limited)}; narrow the priors to the region that they allow"
            )
        return Share(math.log(np.mean(means)), error)

    def describe(self, transform: Transform) -> dict[str, list[float]]:
        """Numbers that change with the limits, the conversion function or a constraint's class."""
        if not self._limited:
            return {}
        x = transform.from_cube(fixed_points(N_COUNTED, len(self._keys)))
        samples = [dict(zip(self._keys, point, strict=True)) for point in x[:N_DERIVED]]
        samples = [self._priors.conversion_function(sample) for sample in samples]
        facts = {"the allowed region": [self._in_bulk(transform)(x).sum()]}
        for key in self._limited:
            facts[f"the limits of {key}"] = [self._priors[key].minimum, self._priors[key].maximum]
            facts[f"the values of {key}"] = [sample[key] for sample in samples if key in sample]
        return {name: np.ravel(values).astype(float).tolist() for name, values in facts.items()}

    def _in_bulk(self, transform: Transform) -> Bulk:
        return Bulk(self.holds, transform.from_cube(fixed_points(4 * N_TRIALS, len(self._keys))))
