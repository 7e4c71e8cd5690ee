import importlib
import subprocess
import sys

import pytest
from synthetic import posterior

import fiestas

LIBRARIES = {"matplotlib", "corner", "getdist", "anesthetic", "arviz", "bilby", "pandas", "tqdm"}
UNNEEDED = {
    *LIBRARIES,
    *("scipy", "numpy.ma", "numpy.polynomial", "loky", "cloudpickle", "sqlite3", "difflib", "html"),
    *("fiestas.plot", "fiestas.export", "fiestas._methods.paper", "fiestas._problem.priors"),
    *("fiestas._results.modes", "fiestas._results.posterior", "fiestas._evaluation.compiled"),
    *("numpy.random", "fiestas._interpolation", "fiestas._proposals.flow"),
    *("fiestas._problem.periodic", "fiestas._results.circles", "fiestas._integrator"),
    *("fiestas._problem.region", "fiestas._evaluation.blobs", "fiestas._methods.hybrid.pipeline"),
    "fiestas._methods.hybrid.search._trend",
}


def test_importing_fiestas_imports_no_optional_library():
    code = "import sys, fiestas; fiestas.plot.corner, fiestas.export.to_arviz; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, check=True, text=True
    )
    assert not LIBRARIES & set(loaded.stdout.split())


def test_an_easy_integral_waits_for_nothing_that_it_does_not_need():
    code = """
import sys, numpy.random
before = set(sys.modules)
import fiestas
sys.stderr.isatty = lambda: True
fiestas.integrate(lambda x: x.prod(1), [0] * 3, [1] * 3, rng=1)
print(*set(sys.modules) - before)
"""
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not UNNEEDED & set(loaded)


def test_public_names_are_there_before_they_are_imported():
    code = """
import pickle, fiestas
assert set(fiestas.__all__) <= set(dir(fiestas)) and not hasattr(fiestas, "nothing")
from fiestas import *
assert all(globals()[name] is getattr(fiestas, name) for name in fiestas.__all__)
assert pickle.loads(pickle.dumps(Paper())) == Paper()
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("use", "module", "extra"),
    [
        (fiestas.plot.convergence, "matplotlib.pyplot", "plot"),
        (fiestas.plot.corner, "corner", "plot"),
        (fiestas.export.to_getdist, "getdist", "getdist"),
        (fiestas.export.to_anesthetic, "anesthetic", "anesthetic"),
        (fiestas.export.to_arviz, "arviz", "arviz"),
        (lambda _: importlib.import_module("fiestas.bilby"), "bilby", "bilby"),
        (lambda _: importlib.import_module("fiestas.pymc"), "pymc", "pymc"),
        (lambda _: importlib.import_module("fiestas.cobaya"), "cobaya", "cobaya"),
    ],
)
def test_a_missing_library_names_its_extra(use, module, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    if extra in ("bilby", "pymc", "cobaya"):
        monkeypatch.delitem(sys.modules, f"fiestas.{extra}", raising=False)
    with pytest.raises(ImportError, match=rf"fiestas\[{extra}\]"):
        use(posterior())
