"""What a run gives back: plain data that can be pickled, and never holds the user's functions."""

from collections.abc import Callable, Sequence
from dataclasses import InitVar, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fiestas._methods.sample import Sample
from fiestas._numbers import Array, ArrayLike, NDArray, whole_number
from fiestas._results.format import (
    Table,
    Tabulated,
    Verbatim,
    abridged,
    component,
    headline,
    measurement,
    subscript,
)
from fiestas._weights import effective_size, log_total, resample

if TYPE_CHECKING:  # a run need not wait for these to be imported
    from fiestas._results.posterior import Expectation, Mode, Posterior, Summary
    from fiestas._results.variables import Variable

_PRINTED_ROWS = 10  # of components, or of modes


class ConvergenceWarning(UserWarning):
    """A run ended without an answer that meets the tolerance and can be trusted."""


@dataclass(frozen=True)
class Step:
    """The state of a run after one step: an item of ``result.steps``, and what `callback` gets.

    Attributes
    ----------
    n_evals : int
        Evaluations so far.
    estimate, error : float, complex or ndarray
        The integral and its error. For `evidence` they are `log_z` and `log_z_error`.
    phase : str
        A word for what the method was doing.
    log : bool
        Whether this is a step of `evidence`.
    """

    n_evals: int
    estimate: Any
    error: Any
    phase: str = "sample"
    log: bool = False

    @property
    def log_z(self) -> float:
        """The natural logarithm of the evidence."""
        return self._of_evidence(self.estimate)

    @property
    def log_z_error(self) -> float:
        """The error of `log_z`."""
        return self._of_evidence(self.error)

    def _of_evidence(self, value: float) -> float:
        if not self.log:
            raise AttributeError("a step of an integral has `estimate` and `error`, not `log_z`")
        return value


@dataclass(frozen=True)
class Search:
    """What the default method's search for peaks did, and what it ruled out: ``result.search``.

    Attributes
    ----------
    n_evals : int
        Evaluations that it took.
    n_peaks : int
        Local maxima that it found, however slight.
    basin : float
        A basin with this share of the domain, or of the prior's mass, is found 19 times in 20. A
        peak's basin is the region where it stands clear of the rest of the function.
    """

    n_evals: int
    n_peaks: int
    basin: float

    def _cell(self) -> str:
        peaks = f"{self.n_peaks:,} peak{'' if self.n_peaks == 1 else 's'}"
        return f"{peaks}; a basin of {self.basin:.2g} of the domain is found 19 times in 20"


@dataclass(kw_only=True, init=False, repr=False, eq=False)
class Result(Tabulated):
    """What the results of `integrate` and `evidence` have in common.

    Attributes
    ----------
    status : str
        "converged", "max_evals", "max_time", "stopped", "no_support" or "unreliable".
    message : str
        Why the run ended, and what to try.
    n_evals, n_search, n_nan : int
        Evaluations: in all, in looking for peaks, and that gave a NaN counted as zero.
    search : Search or None
        What the search for peaks found and ruled out; None if there was none.
    steps : sequence of Step
        The history of the run.
    integrand_time, overhead_time : float
        Seconds spent inside the user's functions, and outside them.
    method : Paper or Hybrid
        The method, with its settings.
    evaluated : ndarray, shape (m, D)
        The evaluated points, evenly thinned to a bounded number.
    """

    status: str
    message: str
    n_evals: int
    steps: Sequence[Step]
    integrand_time: float
    overhead_time: float
    method: Any
    n_nan: int
    n_search: int
    evaluated: Array
    search: Search | None = None

    @property
    def converged(self) -> bool:
        """Whether the error meets the tolerance and the diagnostics trust it."""
        return self.status == "converged"

    def table(self, max_rows: int | None = None) -> Table:
        """The steps as a table, to print or to show in a notebook.

        Of an array, each row shows the component with the largest relative error.

        Parameters
        ----------
        max_rows : int, optional
            Leave out the middle of a longer table.
        """

        def row(i: int) -> list[str]:
            step = self.steps[i]
            return [
                str(i + 1),
                step.phase,
                f"{step.n_evals:,}",
                headline(step.estimate, step.error),
            ]

        limit = None if max_rows is None else whole_number("max_rows", max_rows, least=1)
        name = "ln Z" if isinstance(self, EvidenceResult) else "estimate"
        return Table(abridged(len(self.steps), limit, row), ["step", "phase", "evaluations", name])

    def _facts(self) -> list[Sequence[str]]:
        evaluations = f"{self.n_evals:,}"
        if self.n_search:
            evaluations += f" ({self.n_search:,} in looking for peaks)"
        if self.n_nan:
            evaluations += f"; {self.n_nan:,} NaN counted as zero"
        times = f"{self.integrand_time:.3g} s in the function, {self.overhead_time:.3g} s overhead"
        status = self.status if self.converged else f"{self.status}: {self.message}"
        search = [("search", self.search._cell())] if self.search else []
        return [("status", status), ("evaluations", evaluations), *search, ("time", times)]


@dataclass(repr=False, eq=False)
class IntegralResult(Result):
    """The result of `integrate`. `Result` lists the other attributes.

    Attributes
    ----------
    estimate : float, complex or ndarray
        The integral, in the shape of one value of the integrand.
    error : float or ndarray
        One standard deviation of each component.
    """

    estimate: Any
    error: Any

    def _tables(self) -> list[Table]:
        def row(i: int) -> list[str]:
            index = np.unravel_index(i, np.shape(self.estimate))
            return [f"estimate{subscript(index)}", component(self.estimate, self.error, index)]

        return [Table(abridged(np.size(self.estimate), _PRINTED_ROWS, row) + self._facts())]


@dataclass(repr=False, eq=False)
class EvidenceResult(Result):
    """The result of `evidence` or `log_integrate`. `Result` lists the other attributes.

    Attributes
    ----------
    log_z, log_z_error : float
        The natural logarithm of the evidence, and one standard deviation of that.
    names : sequence of str
        The names of the parameters.
    points : ndarray, shape (n, D)
        A weighted sample of the posterior, with a column for each of `names`.
    log_weights : ndarray, shape (n,)
        Logarithms of the weights, which sum to one.
    log_likelihood : ndarray, shape (n,)
        The log-likelihood at `points`.
    log_prior : ndarray, shape (n,), or None
        The log of the prior density at `points`; None if the prior is a transform.
    periodic : dict
        The two ends of each periodic parameter, by name.
    blobs : ndarray, shape (n, ...), or None
        With ``blobs=True``, what the function returned at `points` beside its values.
    """

    log_z: float
    log_z_error: float
    names: Sequence[str]
    points: Array
    sample: InitVar[Sample]
    log_prior: Array | None
    periodic: dict[str, tuple[float, float]] = field(default_factory=dict)
    blobs: Array | None = None
    _variables: "tuple[Variable, ...]" = field(default=(), init=False)  # if they are a model's

    def __post_init__(self, sample: Sample) -> None:
        self._sample = sample
        self.log_likelihood = sample.log_values

    @cached_property
    def log_weights(self) -> Array:
        """Logarithms of `weights`."""
        logs = self._sample.log_weights
        shifted = logs - logs.max(initial=-np.inf)  # exact, however large ln L is
        return shifted - log_total(shifted)

    @property
    def weights(self) -> Array:
        """The weights of `points`, which sum to one."""
        return np.exp(self.log_weights)

    @property
    def ess(self) -> float:
        """The effective sample size of the weighted points, by Kish's formula."""
        return effective_size(self.weights)

    @cached_property
    def modes(self) -> "list[Mode]":
        """The separate modes of the posterior, largest first. Found when first asked for."""
        if not len(self.points):
            return []
        posterior, labels = self._posterior(), self._labels
        return [
            posterior.mode(labels == k, self.log_z, self.log_z_error) for k in np.unique(labels)
        ]

    @cached_property
    def _labels(self) -> NDArray[np.intp]:
        """The number of each point's mode."""
        from fiestas._results.modes import label_modes

        labels = label_modes(self._sample)
        ranks = np.argsort(np.argsort(-np.bincount(labels, self.weights), kind="stable"))
        return ranks[labels]

    def resample(self, n: int | None = None, rng: Any = None) -> Array:
        """Draw posterior points of equal weight, in random order.

        Parameters
        ----------
        n : int, optional
            How many; by default `ess`. More than that adds repeats, not information.
        rng : optional
            Whatever `numpy.random.default_rng` takes.

        Returns
        -------
        ndarray, shape (n, D)
        """
        return self.points[self._draw(n, rng)]

    def expectation(
        self, function: Callable[[Array], ArrayLike], *, vectorized: bool = True
    ) -> "Expectation":
        """The posterior mean of a function of the parameters, with its Monte Carlo error.

        Parameters
        ----------
        function : callable
            Takes (n, D) points and returns (n,) or (n, ...) values.
        vectorized : bool
            If False, `function` takes one point of shape (D,).

        Returns
        -------
        estimate, error : float or ndarray
            A named tuple. The error is that of the mean, not the spread of the posterior.
        """
        posterior = self._posterior()
        points = self.points.copy()  # the function may overwrite its argument
        values = np.asarray(function(points) if vectorized else [function(x) for x in points])
        return posterior.mean(_checked(values, self.points))

    def summary(self, probability: float = 0.68) -> "Summary":
        """The posterior of each parameter, in a dict by name that prints as a table.

        Parameters
        ----------
        probability : float
            The mass within the central credible interval.

        Returns
        -------
        dict
            Each item has `mean`, `mean_error`, `std`, `median`, `lower` and `upper`.
        """
        from fiestas._results.posterior import Summary

        if not 0 < probability < 1:
            raise ValueError(f"probability must be between 0 and 1, not {probability!r}")
        posterior = self._posterior()
        marginals = {name: posterior.marginal(i, probability) for i, name in enumerate(self.names)}
        return Summary(marginals, probability)

    def _posterior(self) -> "Posterior":
        from fiestas._results.posterior import Posterior

        with_posterior(self)
        periodic = getattr(self, "periodic", {})  # a pickle from an earlier release has none
        circles = {self.names.index(name): ends for name, ends in periodic.items()}
        return Posterior(self.points, self.log_weights, self._sample.groups, circles)

    def _draw(self, n: int | None, rng: Any) -> NDArray[np.intp]:
        size = round(self.ess) if n is None else whole_number("n", n, least=0)
        return resample(with_posterior(self).weights, size, np.random.default_rng(rng))

    def _tables(self) -> list[Table]:
        facts = [("ln Z", measurement(self.log_z, self.log_z_error)), *self._facts()]
        if not self.modes:
            return [Table(facts)]
        facts.append(("posterior", f"{len(self.points):,} points, effectively {self.ess:,.0f}"))
        rows = abridged(
            len(self.modes), _PRINTED_ROWS, lambda i: [str(i + 1), *self.modes[i]._cells()]
        )
        header = ["mode", "ln Z", "share", Verbatim(f"mean of ({', '.join(self.names)})")]
        return [Table(facts), Table(rows, header)]


def with_posterior(result: object) -> EvidenceResult:
    """`result`, once it is known to hold posterior points."""
    if not isinstance(result, EvidenceResult):
        raise TypeError(f"only the result of evidence has a posterior, not {type(result).__name__}")
    if not len(result.points):
        raise ValueError(f"there is no posterior sample: the run ended with {result.status!r}")
    return result


def _checked(values: NDArray[Any], points: Array) -> NDArray[Any]:
    """What the function given to `expectation` returned, as finite floats."""
    if values.dtype.kind not in "biufc":
        raise TypeError(f"the function must return numbers, not values of type {values.dtype}")
    if values.shape[:1] != points.shape[:1]:
        raise ValueError(
            f"the function returned shape {values.shape} for points of shape {points.shape}; "
            "if it takes one point, pass vectorized=False"
        )
    bad = np.argwhere(~np.isfinite(values))
    if len(bad):
        raise ValueError(f"the function returned {values[bad[0, 0]]} at {points[bad[0, 0]]}")
    return values.astype(np.result_type(values, float), copy=False)
