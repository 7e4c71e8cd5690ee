"""Priors, as maps from the unit cube to the parameters."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fiestas._numbers import Array, real_array, whole_number
from fiestas._problem.axes import FARTHEST, Axis, Bounded, gap
from fiestas._problem.domain import Box, check_dimensions
from fiestas._problem.transform import Transform


class Distribution(Bounded):
    """One parameter's `scipy.stats` distribution: frozen, or a random-variable object."""

    farthest = 2 * FARTHEST  # only its probabilities get so small

    def __init__(self, name: str, source: Any) -> None:
        self._survival = getattr(source, "sf", None) or getattr(source, "ccdf", None)
        self._from_above = getattr(source, "isf", None) or getattr(source, "iccdf", None)
        self._quantile = source.icdf if hasattr(source, "icdf") else source.ppf
        self.cdf = source.cdf
        try:
            median = self._quantile(0.5)
        except TypeError as error:
            raise TypeError(f"the prior of {name} lacks its parameters: {error}") from None
        if np.ndim(median) != 0 or not np.isfinite(median):
            raise ValueError(
                f"the prior of {name} must be a valid distribution of one variable, "
                f"but its median is {median}"
            )
        self.low, self.high = map(float, source.support())
        self.is_discrete = hasattr(source, "pmf") and source.pmf(median) > 0
        if self.is_discrete:
            self.log_density, self._inner = source.logpmf, (self.low, self.high)
        else:
            self.log_density = source.logpdf
            self._inner = math.nextafter(self.low, self.high), math.nextafter(self.high, self.low)

    def from_cube(self, u: Array) -> Array:
        return np.minimum(np.maximum(self._quantile(u), self._inner[0]), self._inner[1])

    def at(self, t: Array) -> Array:
        x, upper = np.empty(len(t)), t > 0
        x[~upper] = self._quantile(gap(t[~upper]))
        above = gap(t[upper])
        x[upper] = self._from_above(above) if self._from_above else self._quantile(1 - above)
        return np.clip(x, *self._inner)

    def logit(self, x: Array) -> Array:
        below = self.cdf(x)
        return np.log(below) - np.log(self._survival(x) if self._survival else 1 - below)


class Independent:
    """A range or a distribution for each parameter."""

    has_axes = True
    seconds = 0.0  # spent in the user's code

    def __init__(self, items: list[Any], names: tuple[str, ...]) -> None:
        self._distributions: dict[int, Distribution] = {}
        limits = np.array([[0.0] * len(items), [1.0] * len(items)])
        for d, (name, item) in enumerate(zip(names, items, strict=True)):
            if _is_distribution(item):
                self._distributions[d] = Distribution(name, item)
            else:
                limits[:, d] = _range(name, item)
        self._box = Box(*limits)  # leaves a distribution's coordinate as it is

    @property
    def origin(self) -> Array:
        """The point of the closed cube whose image is nearest to zero."""
        origin = self._box.origin
        for d, distribution in self._distributions.items():
            origin[d] = distribution.cdf(0.0)
        return origin

    def axis(self, d: int) -> Axis:
        """The map of one parameter."""
        return self._distributions.get(d) or self._box.axis(d)

    def ends_of(self, d: int) -> tuple[float, float]:
        """The limits of one parameter; NaN if it is discrete."""
        if (source := self._distributions.get(d)) is None:
            return self._box.ends_of(d)
        return (math.nan, math.nan) if source.is_discrete else (source.low, source.high)

    def from_cube(self, cube: Array) -> Array:
        """The parameters at points of the cube."""
        x = self._box.from_cube(cube)
        for d, distribution in self._distributions.items():
            x[:, d] = distribution.from_cube(x[:, d])
        return x

    def locate(self, hints: Array) -> Array:
        """Where the user's hints are in the cube."""
        hints = hints.copy()
        for d, distribution in self._distributions.items():
            low, high = distribution.low, distribution.high
            if ((hints[:, d] < low) | (hints[:, d] > high)).any():
                raise ValueError(f"column {d} of hints must lie between {low} and {high}")
            hints[:, d] = distribution.cdf(hints[:, d])
        return self._box.locate(hints)

    def log_density(self, x: Array) -> Array:
        """The logarithm of the prior density."""
        total = np.full(len(x), -self._box.log_volume)
        for d, distribution in self._distributions.items():
            total += distribution.log_density(x[:, d])
        return total


Prior = Independent | Transform


def parse_prior(
    prior: Any, ndim: Any, names: Any, vectorized: bool
) -> tuple[Prior, tuple[str, ...]]:
    """The prior in any of its forms, and the names of the parameters."""
    if ndim is not None:
        ndim = whole_number("ndim", ndim, least=1)
    if names is not None:
        names = _names(names)
    if isinstance(prior, Transform):  # a plugin's, which may be vectorized when its function is not
        return prior, _complete(names, len(prior.origin))
    if _is_distribution(prior):
        prior = [prior]
    if isinstance(prior, Mapping):
        if names not in (None, tuple(prior)):
            raise ValueError(f"names {names} differ from the keys of prior, {tuple(prior)}")
        names, prior = _names(prior), prior.values()
    if callable(prior):
        if ndim is None and names is None:
            raise TypeError("a prior given as a transform needs ndim, the number of parameters")
        names = _complete(names, len(names) if ndim is None else ndim)
        return Transform(prior, len(names), vectorized), names
    if isinstance(prior, str) or not isinstance(prior, Iterable):
        raise TypeError(
            "prior must be a function of the unit cube, or a sequence or dict of (low, high) "
            f"pairs and scipy.stats distributions, not {prior!r}"
        )
    items = list(prior)
    if ndim not in (None, len(items)):
        raise ValueError(f"ndim is {ndim}, but prior has {len(items)} parameters")
    names = _complete(names, len(items))
    return Independent(items, names), names


def parameter_names(names: Any, ndim: int) -> tuple[str, ...]:
    """The user's names for so many parameters, or the default ones."""
    return _complete(None if names is None else _names(names), ndim)


def _is_distribution(item: Any) -> bool:
    quantile = hasattr(item, "ppf") or hasattr(item, "icdf")
    return quantile and hasattr(item, "cdf") and hasattr(item, "support")


def _range(name: str, item: Any) -> Array:
    if not isinstance(item, tuple | list | np.ndarray) or len(item) != 2:
        raise TypeError(
            f"the prior of {name} must be a (low, high) pair or a scipy.stats distribution of "
            f"one variable, not {item!r}; a prior looks like [(0, 1), scipy.stats.norm(0, 2)]"
        )
    pair = real_array(f"the prior of {name}", item)
    if pair.shape != (2,) or not -math.inf < pair[0] < pair[1] < math.inf:
        raise ValueError(f"the prior of {name} must be a finite range, low < high, not {item!r}")
    return pair


def _names(given: Any) -> tuple[str, ...]:
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else None
    if names is None or not all(isinstance(name, str) for name in names):
        raise TypeError(f"names must be a sequence of strings, not {names or given!r}")
    if len(set(names)) < len(names):
        raise ValueError(f"names must differ from one another: {names}")
    return tuple(map(str, names))


def _complete(names: tuple[str, ...] | None, ndim: int) -> tuple[str, ...]:
    check_dimensions(ndim)
    if names is None:
        return tuple(f"x{d}" for d in range(ndim))
    if len(names) != ndim:
        raise ValueError(f"there are {len(names)} names for {ndim} parameters")
    return names
