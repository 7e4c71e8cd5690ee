"""The front doors: `integrate`, `evidence`, `log_integrate`, `load` and `Integrator`."""

import functools
import math
import os
from collections.abc import Callable, Iterable, Sequence
from time import perf_counter
from typing import Any, Literal, ParamSpec, Self, TypeVar, cast

from fiestas._driver.drive import drive, open_loop
from fiestas._driver.loop import warn_unless_ended_well
from fiestas._driver.options import parse_options, parse_path
from fiestas._methods.protocol import Method, batch_limit
from fiestas._numbers import Array, ArrayLike
from fiestas._problem.integral import Integral
from fiestas._results.result import EvidenceResult, IntegralResult, Result, Step

P = ParamSpec("P")
R = TypeVar("R")


def _suggesting(door: Callable[P, R]) -> Callable[P, R]:
    """Answer a misspelt keyword with the right one, as Python itself does only from 3.13."""
    code = door.__code__
    known = dict.fromkeys(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])

    @functools.wraps(door)
    def checked(*args: P.args, **keywords: P.kwargs) -> R:
        for name in keywords:
            if name not in known:
                import difflib

                close, names = difflib.get_close_matches(name, known, n=1), ", ".join(DEFAULTS)
                advice = f"did you mean {close[0]!r}?" if close else f"the options are {names}"
                raise TypeError(f"unknown option {name!r}; {advice}")
        return door(*args, **keywords)

    return checked


@_suggesting
def integrate(
    f: Callable[..., Any],
    a: ArrayLike,
    b: ArrayLike,
    *,
    rtol: float = 1e-2,
    atol: float = 0.0,
    min_evals: float = 0,
    max_evals: float = 10**7,
    max_time: float | None = None,
    method: str | Method = "hybrid",
    rng: Any = None,
    vectorized: bool = True,
    args: Any = (),
    hints: ArrayLike | None = None,
    periodic: Iterable[str | int] = (),
    nan_policy: Literal["raise", "zero"] = "raise",
    workers: Any = 1,
    threads: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    callback: Callable[[Step], Any] | None = None,
) -> IntegralResult:
    """Integrate a function over a box.

    Parameters
    ----------
    f : callable
        Takes points as the rows of an (n, D) array, and returns (n,) or (n, ...) values, real or
        complex, with at most 100,000 components for each point. Or a compiled function with a
        signature that `scipy.integrate.nquad` takes: a `scipy.LowLevelCallable`, a ctypes
        function or a numba ``cfunc``. It is never called on the boundary.
    a, b : float or array_like, shape (D,)
        The limits, for up to 128 dimensions. They may be infinite, reversed or equal.

    Returns
    -------
    IntegralResult
        Has `estimate`, `error` (one standard deviation), `status`, `message` and more.

    Other Parameters
    ----------------
    rtol, atol : float, default 1e-2 and 0
        Stop when ``error <= atol + rtol * abs(estimate)`` in every component.
    min_evals : int, default 0
        Spend at least this many evaluations. The hybrid method searches for peaks with them.
    max_evals : int, default 10**7
        Never spend more.
    max_time : float, optional
        Stop after this many seconds.
    method : {"hybrid", "paper"}, Hybrid or Paper, default "hybrid"
        A method by name, or an object with its settings.
    rng : optional
        Whatever `numpy.random.default_rng` takes. A seed gives the same result every time.
    vectorized : bool, default True
        If False, `f` takes one point of shape (D,).
    args : tuple
        Further arguments for `f`.
    hints : array_like, shape (m, D), optional
        Points near features. A bad hint costs time, never accuracy.
    periodic : sequence of int or str, optional
        Indices, or names, of the coordinates whose two ends are one point, such as angles.
    nan_policy : {"raise", "zero"}, default "raise"
        With "zero", NaN is no contribution, and the result's `n_nan` counts the points.
    workers : int, executor, pool, Dask client or map-like callable, default 1
        Where `f` runs. A number means processes, or threads if `f` is compiled; -1 takes all
        the cores.
    threads : int, optional
        For the library's own work. By default the cores allowed, or ``OMP_NUM_THREADS``.
    checkpoint : path, optional
        A file for the run's work and its result. A later call goes on from it, also with another
        budget or tolerance, or on another machine.
    progress : bool, optional
        Show a bar. By default only on a terminal or in a notebook, after two seconds.
    callback : callable, optional
        Called with each `Step`. If it returns True, the run stops.

    Warns
    -----
    ConvergenceWarning
        If the status is neither "converged" nor "stopped".

    Examples
    --------
    >>> import fiestas
    >>> result = fiestas.integrate(lambda x: x[:, 0] * x[:, 1], [0, 0], [2, 2], rng=1)
    >>> round(result.estimate)
    4
    """
    options = parse_options(locals())
    return drive(f, Integral(a, b, hints, nan_policy).with_periodic(periodic), options)


@_suggesting
def evidence(
    log_likelihood: Callable[..., Any],
    prior: Any,
    ndim: int | None = None,
    names: Sequence[str] | None = None,
    *,
    rtol: float = 1e-2,
    atol: float = 0.0,
    min_evals: float = 0,
    max_evals: float = 10**7,
    max_time: float | None = None,
    method: str | Method = "hybrid",
    rng: Any = None,
    vectorized: bool = True,
    args: Any = (),
    hints: ArrayLike | None = None,
    periodic: Iterable[str | int] = (),
    nan_policy: Literal["raise", "zero"] = "raise",
    workers: Any = 1,
    threads: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    callback: Callable[[Step], Any] | None = None,
) -> EvidenceResult:
    """Compute the Bayesian evidence of a model, and a weighted sample of its posterior.

    Parameters
    ----------
    log_likelihood : callable
        Takes parameters as the rows of an (n, D) array, and returns (n,) natural logarithms of
        any size. Values of -1e299 and below mean a likelihood of zero, as -inf does.
    prior : callable, sequence or dict
        A function from the unit cube to the parameters, (n, D) to (n, D). Or, for each parameter,
        a ``(low, high)`` pair or a `scipy.stats` distribution: in order, or in a dict by name.
    ndim : int, optional
        The number of parameters, up to 128. A function needs it, unless there are `names`.
    names : sequence of str, optional
        The names of the parameters; by default the dict's keys, or "x0", "x1" and so on.
    rtol, atol, min_evals, max_evals, max_time, method, rng, vectorized, args, hints, periodic, \
nan_policy, workers, threads, checkpoint, progress, callback
        As for `integrate`. The run stops when ``log_z_error <= rtol + atol``. `vectorized`
        holds for a prior's function too, `args` go to the likelihood alone, and `hints` are
        given as parameters.

    Returns
    -------
    EvidenceResult
        Has `log_z`, `log_z_error`, `points`, `log_weights`, `modes`, `status` and more.

    Warns
    -----
    ConvergenceWarning
        If the status is neither "converged" nor "stopped".

    Examples
    --------
    >>> import fiestas
    >>> result = fiestas.evidence(lambda x: -x[:, 0] ** 2 / 2, {"mu": (-9, 9)}, rng=1)
    >>> round(result.log_z)
    -2
    """
    from fiestas._problem.logarithmic import Evidence
    from fiestas._problem.priors import parse_prior

    options = parse_options(locals())
    problem = Evidence(*parse_prior(prior, ndim, names, options.vectorized), hints, nan_policy)
    return drive(log_likelihood, problem.with_periodic(periodic), options)


@_suggesting
def log_integrate(
    log_density: Callable[..., Any],
    a: ArrayLike,
    b: ArrayLike,
    names: Sequence[str] | None = None,
    *,
    rtol: float = 1e-2,
    atol: float = 0.0,
    min_evals: float = 0,
    max_evals: float = 10**7,
    max_time: float | None = None,
    method: str | Method = "hybrid",
    rng: Any = None,
    vectorized: bool = True,
    args: Any = (),
    hints: ArrayLike | None = None,
    periodic: Iterable[str | int] = (),
    nan_policy: Literal["raise", "zero"] = "raise",
    workers: Any = 1,
    threads: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    callback: Callable[[Step], Any] | None = None,
) -> EvidenceResult:
    """Integrate a density that is given by its logarithm, and draw a weighted sample of it.

    Parameters
    ----------
    log_density : callable
        Takes points as the rows of an (n, D) array, and returns (n,) natural logarithms of any
        size. Values of -1e299 and below mean zero, as -inf does.
    a, b : float or array_like, shape (D,)
        The lower and the upper limits, for up to 128 dimensions. They may be infinite.
    names : sequence of str, optional
        The names of the coordinates; by default "x0", "x1" and so on.
    rtol, atol, min_evals, max_evals, max_time, method, rng, vectorized, args, hints, periodic, \
nan_policy, workers, threads, checkpoint, progress, callback
        As for `integrate`. The run stops when ``log_z_error <= rtol + atol``.

    Returns
    -------
    EvidenceResult
        `log_z` is the logarithm of the integral, which is not divided by the volume.
        `log_likelihood` holds the log density at `points`, and `log_prior` is zero.

    Warns
    -----
    ConvergenceWarning
        If the status is neither "converged" nor "stopped".

    Examples
    --------
    >>> import fiestas
    >>> result = fiestas.log_integrate(lambda x: 1000 - x[:, 0], 0, float("inf"), rng=1)
    >>> round(result.log_z)
    1000
    """
    from fiestas._problem.logarithmic import LogIntegral

    options = parse_options(locals())
    problem = LogIntegral(a, b, names, hints, nan_policy)
    return drive(log_density, problem.with_periodic(periodic), options)


def load(path: str | os.PathLike[str]) -> IntegralResult | EvidenceResult:
    """Read the result of a finished run from its checkpoint, without the function or the prior.

    The file is only read, and nothing in it is executed.

    Parameters
    ----------
    path : path
        What the run was given as `checkpoint`.

    Returns
    -------
    IntegralResult or EvidenceResult
        What the last run returned, whatever its status. If its `method` was not one of the
        library's, that is the name of its class.

    Raises
    ------
    CheckpointError
        If the file is missing, damaged or in use, or its run has not finished.
    """
    from fiestas._driver.checkpoint import stored_result

    return stored_result.load(parse_path(path, "load takes the path of a checkpoint"))


DEFAULTS: dict[str, Any] = cast(Any, integrate).__wrapped__.__kwdefaults__


class Integrator:
    """An integral whose integrand the caller evaluates.

    With the same options and seed it gives the same result as `integrate`.

    Parameters
    ----------
    a, b : float or array_like, shape (D,)
        The limits.
    rtol, atol, min_evals, max_evals, max_time, method, rng, hints, periodic, nan_policy, \
threads, checkpoint, progress, callback
        As for `integrate`. A `checkpoint` is resumed without a check that the integrand is still
        the same.
    vectorized, args, workers
        Refused unless they have their defaults, as no function is called.

    Examples
    --------
    >>> import fiestas
    >>> run = fiestas.Integrator([0, 0], [2, 2], rng=1)
    >>> while not run.done:
    ...     run.tell(run.ask().prod(axis=1))
    >>> round(run.result().estimate)
    4
    """

    @_suggesting
    def __init__(
        self,
        a: ArrayLike,
        b: ArrayLike,
        *,
        rtol: float = 1e-2,
        atol: float = 0.0,
        min_evals: float = 0,
        max_evals: float = 10**7,
        max_time: float | None = None,
        method: str | Method = "hybrid",
        rng: Any = None,
        vectorized: bool = True,
        args: Any = (),
        hints: ArrayLike | None = None,
        periodic: Iterable[str | int] = (),
        nan_policy: Literal["raise", "zero"] = "raise",
        workers: Any = 1,
        threads: int | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        callback: Callable[[Step], Any] | None = None,
    ) -> None:
        options = parse_options(locals())
        for name in ("vectorized", "args", "workers"):
            if getattr(options, name) != DEFAULTS[name]:
                raise TypeError(f"an Integrator calls no function, so {name} does not apply")
        self._problem = Integral(a, b, hints, nan_policy).with_periodic(periodic)
        self._problem.shapes.advice = "tell() takes one row of values for each row from ask()."
        self._asked: slice | None = None  # the rows of the batch that are with the caller
        self._asked_at = self._seconds = 0.0
        self._stored: Result | None = None  # once the run has ended
        self._loop = open_loop(self._problem, options)
        self._go(self._loop.start)

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return self._loop.done

    def ask(self) -> Array:
        """The points to evaluate next, (n, D). They stay the same until `tell` has their values."""
        if self.done:
            raise RuntimeError("the run has ended: there is nothing more to ask; call result()")
        if self._asked is None:
            start, stop = self._loop.batch.gaps()[0]
            limit = batch_limit(math.prod(self._problem.shapes.row or ()))
            self._asked, self._asked_at = slice(start, min(stop, start + limit)), perf_counter()
        return self._loop.batch.points[self._asked].copy()

    def tell(self, values: ArrayLike) -> None:
        """Hand over the values at the points from `ask`. If they are refused, tell them again.

        Parameters
        ----------
        values : array_like, shape (n,) or (n, ...)
            Real or complex.
        """
        if self._asked is None or self.done:
            raise RuntimeError("no points are waiting for values: call ask() before each tell()")
        waited, loop, shapes = perf_counter() - self._asked_at, self._loop, self._problem.shapes
        row = shapes.row
        try:
            loop.tell(self._asked.start, shapes.tidy(values, loop.batch.points[self._asked].shape))
        except (TypeError, ValueError):
            shapes.row = row
            raise
        self._asked = None
        self._seconds += waited
        self._go(loop.advance)

    def result(self) -> IntegralResult:
        """The result. Before the end it is the result so far, with the status "stopped"."""
        result = self._stored or self._loop.result(self._seconds)
        warn_unless_ended_well(result, stacklevel=2)
        return cast(IntegralResult, result)

    def close(self) -> None:
        """End the run early, and release its checkpoint. A ``with`` block does the same."""
        self._loop.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _go(self, move: Callable[[], None]) -> None:
        try:
            move()
            if self.done:
                self._stored = self._loop.finish(self._seconds)
        except BaseException:  # a method that was interrupted cannot go on
            self.close()
            raise
        if self.done:
            self.close()
