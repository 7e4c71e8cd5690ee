"""The default method. docs/method.md describes it; `run.py` is the place to start reading."""

from dataclasses import dataclass
from numbers import Integral, Real

from fiestas._methods.hybrid.run import HybridRun
from fiestas._methods.hybrid.settings import DEFAULT_BATCH
from fiestas._methods.protocol import Run, Task

MAX_BATCH = 2**14
MIN_BASIN = 1e-15


@dataclass(frozen=True, kw_only=True)
class Hybrid:
    """The default method: search for peaks, then sample a mixture fitted to them.

    Parameters
    ----------
    search : float, default 1
        Multiplies the length of the search for peaks. Raise it if a narrow peak may be hiding;
        lower it if the integrand is costly and known to have one peak.
    batch : int, default 64
        The width that batches are filled up to, in multiples. Set it to the number of workers,
        when there are more than 64: they then search where they would have stood idle.
    basin : float, optional
        Search until `result.search.basin` is at most this share of the domain. That takes about
        ``25 / basin`` evaluations, and the run does not converge without them.
    """

    search: float = 1.0
    batch: int = DEFAULT_BATCH
    basin: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.search, Real) or isinstance(self.search, bool):
            raise TypeError(f"search must be a number, not {self.search!r}")
        if not 0 < self.search <= 1e6:
            raise ValueError(f"search must be above 0 and at most 1e6, not {self.search!r}")
        if not isinstance(self.batch, Integral) or isinstance(self.batch, bool):
            raise TypeError(f"batch must be an integer, not {self.batch!r}")
        if not 1 <= self.batch <= MAX_BATCH:
            raise ValueError(f"batch must be from 1 to {MAX_BATCH}, not {self.batch!r}")
        if self.basin is not None:
            if not isinstance(self.basin, Real) or isinstance(self.basin, bool):
                raise TypeError(f"basin must be a number or None, not {self.basin!r}")
            if not MIN_BASIN <= self.basin <= 1:
                raise ValueError(f"basin must be from {MIN_BASIN} to 1, not {self.basin!r}")

    def start(self, task: Task) -> Run:
        """Begin a run. For the library's own use."""
        settings = float(self.search), int(self.batch), float(self.basin or 1)
        if not task.rests:
            return HybridRun(task, *settings)
        from fiestas._methods.hybrid.resuming import ResumableRun

        return ResumableRun(task, *settings)
