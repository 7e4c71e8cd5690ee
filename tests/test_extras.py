import importlib
import subprocess
import sys

import pytest
from synthetic import posterior

import fiestas

LIBRARIES = {"matplotlib", "corner", "getdist", "anesthetic", "arviz", "bilby", "pandas", "tqdm"}


def test_importing_fiestas_imports_no_optional_library():
    code = "import sys, fiestas; fiestas.plot.corner, fiestas.export.to_arviz; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, check=True, text=True
    )
    assert not LIBRARIES & set(loaded.stdout.split())


def test_an_easy_integral_does_not_wait_for_scipy_to_be_imported():
    code = "import sys, fiestas; fiestas.integrate(lambda x: x.prod(1), [0] * 3, [1] * 3, rng=1)"
    loaded = subprocess.check_output([sys.executable, "-c", f"{code}; print(*sys.modules)"])
    assert b"scipy" not in loaded.split()


@pytest.mark.parametrize(
    ("use", "module", "extra"),
    [
        (fiestas.plot.convergence, "matplotlib.pyplot", "plot"),
        (fiestas.plot.corner, "corner", "plot"),
        (fiestas.export.to_getdist, "getdist", "getdist"),
        (fiestas.export.to_anesthetic, "anesthetic", "anesthetic"),
        (fiestas.export.to_arviz, "arviz", "arviz"),
        (lambda _: importlib.import_module("fiestas.bilby"), "bilby", "bilby"),
    ],
)
def test_a_missing_library_names_its_extra(use, module, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delitem(sys.modules, "fiestas.bilby", raising=False)
    with pytest.raises(ImportError, match=rf"fiestas\[{extra}\]"):
        use(posterior())
