import io
import sys
import threading
import time
from types import SimpleNamespace

import pytest

from fiestas._driver.progress import open_progress
from fiestas._results.result import Step


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(enabled, stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    bar = open_progress(enabled)
    if bar is None:
        return stream.getvalue()
    if bar._bar is not None:
        bar._bar.mininterval = 0
    bar.update(100)
    bar.update(12_345, Step(12_345, -4.1536, 0.012, log=True))
    bar.close()
    return stream.getvalue()


def test_the_bar_shows_the_running_estimate_and_leaves_no_thread(monkeypatch):
    threads = set(threading.enumerate())
    last = shown(True, io.StringIO(), monkeypatch).split("\r")[-1]
    assert "12,345 evaluations" in last
    assert "ln Z = -4.154 +/- 0.012" in last
    assert set(threading.enumerate()) <= threads


def test_a_short_run_shows_nothing_unasked(monkeypatch):
    assert shown(None, Terminal(), monkeypatch) == ""


@pytest.mark.parametrize(
    ("enabled", "stream", "notebook", "visible"),
    [
        (None, Terminal, False, True),
        (None, io.StringIO, True, True),
        (None, io.StringIO, False, False),
        (False, Terminal, True, False),
    ],
)
def test_a_long_run_shows_a_bar_if_it_is_watched(enabled, stream, notebook, visible, monkeypatch):
    shell = SimpleNamespace(kernel=object()) if notebook else None
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr("fiestas._driver.progress._DELAY", 0)
    assert bool(shown(enabled, stream(), monkeypatch)) == visible


def test_a_late_bar_counts_from_the_start_and_shows_the_last_step(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr("fiestas._driver.progress._DELAY", 0.5)
    bar = open_progress(None)
    bar.update(100, Step(100, -4.1536, 0.012, log=True))
    time.sleep(1.05)
    bar.update(200)
    text = sys.stderr.getvalue()
    bar.close()
    assert "200 evaluations [00:0" in text
    assert "00:00" not in text
    assert "ln Z = -4.154" in text
