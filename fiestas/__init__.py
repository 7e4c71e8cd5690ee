"""Multidimensional integrals and Bayesian evidence by FiEstAS sampling."""

from importlib.util import find_spec as _find_spec

if _find_spec("fiestas._tree") is None:
    raise ImportError(
        "fiestas has not been built: its compiled modules are missing. In the checkout, run "
        "`make build` or `pip install -e .`; to use an installed copy, leave that directory."
    )

from fiestas import export, plot
from fiestas._api import Integrator, evidence, integrate, log_integrate
from fiestas._driver.checkpoint import CheckpointError
from fiestas._methods.hybrid import Hybrid
from fiestas._methods.paper import Paper
from fiestas._results.posterior import Mode
from fiestas._results.result import ConvergenceWarning, EvidenceResult, IntegralResult, Search, Step
from fiestas._tessellation import Tessellation

__version__ = "0.1.0"

__all__ = [
    "CheckpointError",
    "ConvergenceWarning",
    "EvidenceResult",
    "Hybrid",
    "IntegralResult",
    "Integrator",
    "Mode",
    "Paper",
    "Search",
    "Step",
    "Tessellation",
    "evidence",
    "export",
    "integrate",
    "log_integrate",
    "plot",
]
