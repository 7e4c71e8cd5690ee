import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import fiestas
from fiestas import Tessellation
from fiestas._kernels import _neighbors
from fiestas._kernels.threads import in_parts, resolve_threads, run_ranges, run_tasks


def run_script(code):
    script = f"import os, resource, numpy as np\nfrom fiestas import Tessellation\n{code}"
    return subprocess.check_output([sys.executable, "-c", script], text=True, timeout=120).split()


@pytest.mark.parametrize(
    ("limit", "expected"), [("", 6), ("2", 2), ("3,1", 3), ("99", 6), ("0", 6), ("many", 6)]
)
def test_default_threads_are_the_allowed_cores_within_the_limit(limit, expected, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(6)), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    assert resolve_threads(None) == expected
    assert resolve_threads(np.int64(8)) == 8


@pytest.mark.parametrize("threads", [0, -1, 1.5, "2", True])
def test_bad_threads_are_refused(threads):
    with pytest.raises((TypeError, ValueError), match="threads"):
        resolve_threads(threads)


@pytest.mark.parametrize("threads", [1, 4])
def test_tasks_and_their_offspring_each_run_once(threads):
    seen = []

    def work(k):
        seen.append(k)
        return [(2 * k,), (2 * k + 1,)] if k < 128 else None

    run_tasks(work, [(1,)], threads)
    assert sorted(seen) == list(range(1, 256))


def test_a_helpers_error_reaches_the_caller_and_no_thread_remains():
    caller, failed = threading.current_thread(), threading.Event()

    def work(start, stop):
        if threading.current_thread() is not caller:
            failed.set()
            raise MemoryError
        failed.wait(60)

    with pytest.raises(MemoryError):
        run_ranges(work, (), 100, 1, 3)
    assert "fiestas" not in [thread.name for thread in threading.enumerate()]


def test_work_goes_on_when_no_thread_can_start(monkeypatch):
    def refuse(self):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    seen = []
    run_ranges(lambda start, stop: seen.extend(range(start, stop)), (), 50, 3, 4)
    assert seen == list(range(50))


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_abandons_most_of_a_pass(threads, monkeypatch):
    x = np.random.default_rng(0).random((100_000, 8))
    t, kernel, done = Tessellation(x, threads=threads), _neighbors.reduce_neighbors, []

    def interrupted(*args):
        if args[-2] == 0:
            os.kill(os.getpid(), signal.SIGINT)
        kernel(*args)
        done.append(args[-1] - args[-2])

    monkeypatch.setattr(_neighbors, "reduce_neighbors", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            t.neighbor_mean(x[:, 0])
    finally:
        signal.signal(signal.SIGINT, previous)
    assert sum(done) < len(x) / 2


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_process_that_used_threads_can_fork():
    printed = run_script("""
x = np.random.default_rng(0).random((50_000, 3))
total = lambda: Tessellation(x, threads=2).neighbor_mean(x[:, 0]).sum()
before = total()
if (pid := os.fork()) == 0:
    os._exit(int(total() != before))
print(os.waitpid(pid, 0)[1])
""")
    assert printed == ["0"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_run_goes_on_in_a_child_that_was_forked_while_helpers_drew_ahead():
    printed = run_script("""
import fiestas
from fiestas._kernels import crew
def run(forks):
    pid, integrator = None, fiestas.Integrator([0] * 8, [1] * 8, min_evals=2e6, rng=1, threads=2)
    while not integrator.done:
        x = integrator.ask()
        if forks and pid is None and any(each.unfinished for each in crew._STARTED):
            pid = os.fork()
        integrator.tell(x.sum(axis=1))
    return pid, integrator.result().estimate
expected, (pid, estimate) = run(False)[1], run(True)
if pid == 0:
    os._exit(int(estimate != expected))
print(os.waitpid(pid, 0)[1], estimate == expected)
""")
    assert printed == ["0", "True"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_child_can_fork_though_another_thread_held_its_crew_at_the_fork():
    printed = run_script("""
import signal, threading
def hold():
    if os.getpid() == parent:
        (other := threading.Thread(target=busy.lock.acquire)).start()
        other.join()
os.register_at_fork(before=hold)  # which runs after those that are registered later
from fiestas._kernels.crew import Crew
parent, busy = os.getpid(), Crew(2)
busy.hire()
if (pid := os.fork()) == 0:
    signal.alarm(20)
    os._exit(os.fork() and 0)
print(os.waitpid(pid, 0)[1])
""")
    assert printed == ["0"]


@pytest.mark.parametrize("min_evals", [0, 10**6], ids=["sampling", "searching"])
def test_no_helper_outlives_a_run_that_ends_among_its_blocks(min_evals):
    def f(x):
        if len(x) > 10_000 and threading.active_count() > before:
            raise KeyboardInterrupt
        return np.abs(x.sum(axis=1) - 4)

    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        fiestas.integrate(f, [0] * 8, [1] * 8, rtol=0, min_evals=min_evals, rng=1, threads=2)
    assert threading.active_count() == before


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space as Linux does")
@pytest.mark.skipif("ASAN_OPTIONS" in os.environ, reason="the sanitizer needs that space")
def test_running_out_of_memory_raises_at_any_stage():
    printed = run_script("""
x = np.random.default_rng(0).random((200_000, 2))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
for megabytes in (1, 4, 7, 10, 13, 16, 500):
    resource.setrlimit(resource.RLIMIT_AS, (used + (megabytes << 20), resource.RLIM_INFINITY))
    try:
        Tessellation(x, threads=2).neighbor_mean(x[:, 0])
        print("done")
    except MemoryError:
        print("refused")
""")
    assert (printed[0], printed[-1]) == ("refused", "done")


@pytest.mark.parametrize(
    ("n", "n_parts", "threads"), [(0, 4, 2), (1, 4, 2), (9, 1, 3), (100, 7, 3)]
)
def test_parts_cover_the_rows_in_order(n, n_parts, threads):
    rows = np.arange(n)
    np.testing.assert_array_equal(in_parts(np.add, [rows, 2 * rows], n_parts, threads), 3 * rows)
