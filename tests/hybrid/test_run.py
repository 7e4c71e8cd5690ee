"""What only the run can do: act on what one stage finds, in the records of the others."""

from itertools import takewhile

import numpy as np
import pytest
from random_proposals import KINDS
from stages import drive, normal, summed

import fiestas
from fiestas._methods.hybrid import adaptation, fringe
from fiestas._methods.hybrid.records import Evaluations
from fiestas._methods.protocol import Estimate, Task
from fiestas._proposals.mixture import Mixture
from fiestas._record import replace

NO_POINTS = np.empty((0, 2))


def start(seed=0, max_evals=10**6, known=None):
    task = Task(
        2, True, np.random.default_rng(seed), 1, 0, max_evals, NO_POINTS, np.zeros(2), known
    )
    return fiestas.Hybrid().start(task)


def estimates(run, log_f):
    steps, reply = run.steps(), None
    while True:
        try:
            asked = steps.send(reply)
        except StopIteration:
            return
        reply = None if isinstance(asked, Estimate) else log_f(asked)[:, None]
        if reply is None:
            yield asked


def first_ready(run, log_f):
    ready = next(each for each in estimates(run, log_f) if each.ready)
    return ready.value[0] * np.exp(ready.log_scale)


def with_needle(sd, mass=1.0):
    return summed(normal(0.3, 0.05), normal(0.8, sd, mass))


def test_a_known_point_leads_to_a_peak_that_the_search_would_miss():
    log_f, u = with_needle(1e-7), np.full((1, 2), 0.8 + 2e-7)
    assert first_ready(start(), log_f) == pytest.approx(1, rel=0.05)
    assert first_ready(start(known=(u, log_f(u)[:, None])), log_f) == pytest.approx(2, rel=0.05)


def at_needle(*_):
    u = np.full((1, 2), 0.8)
    return Evaluations(u, (yield u))


@pytest.mark.parametrize("mass", [1, 0.005])
def test_mass_that_only_the_audit_finds_voids_the_estimate_and_then_joins_it(mass, monkeypatch):
    """The needle turns up among the points of a fringe, once the run has been ready."""
    log_f, run = with_needle(1e-7, mass), start()
    history = estimates(run, log_f)
    next(each for each in history if each.ready)
    monkeypatch.setattr(fringe, "explore", at_needle)
    void = next(each for each in history if each.phase == "audit")
    assert not void.ready
    assert void.error[0] / void.value[0] > 0.7 * mass
    after = next(history)
    assert (len(run.combined.iterations), after.doubt) == (1, "")
    assert not after.ready
    ready = next(each for each in history if each.ready)
    assert ready.value[0] * np.exp(ready.log_scale) == pytest.approx(1 + mass, rel=0.05)


def test_the_search_goes_on_from_a_peak_that_dwarfs_the_ones_it_found(monkeypatch):
    log_f, run = with_needle(1e-5, mass=1e4), start()
    history = estimates(run, log_f)
    before = next(each for each in history if each.ready)
    monkeypatch.setattr(fringe, "explore", at_needle)
    next(each for each in history if each.phase == "audit")
    monkeypatch.undo()
    after = next(each for each in history if each.ready)
    assert (before.n_peaks, after.n_peaks) == (1, 2)


@pytest.mark.parametrize("kind", ["flow", "sheet"])
def test_a_pass_of_the_audit_lapses_when_a_flow_or_a_sheet_goes(kind, monkeypatch):
    run = start()
    history = estimates(run, with_needle(0.02))
    next(each for each in history if each.ready and each.phase == "audit")
    parts = {**run.fit.proposal.parts, kind: KINDS[kind](np.random.default_rng(0), 2)}
    with_shape = Mixture(parts, np.append(0.99 * run.fit.proposal.shares, 0.01))
    without, run.audited_at = run.fit, [10**9]
    run.fit = replace(run.fit, proposal=with_shape)
    monkeypatch.setattr(adaptation, "refit", lambda *_: without)
    assert "audit" in [next(history).phase for _ in range(3)]


def test_a_good_proposal_is_audited_as_it_is_and_then_refitted_once(monkeypatch):
    refit, run, refitted = adaptation.refit, start(), []
    monkeypatch.setattr(
        adaptation, "refit", lambda *a: refitted.append(a[0].recent[-1]) or refit(*a)
    )
    history = estimates(run, normal(0.3, 0.05))
    next(each for each in history if each.phase == "audit" and run.fit.efficiency > 0.7)
    latest = run.fit.recent[-1]
    assert latest not in refitted
    next(each for each in history if each.n_search < run.budget.spent - 9000)
    assert refitted.count(latest) == 1


def test_a_spike_that_one_sampled_point_hits_is_not_forgotten():
    """The spike is put under a point of the first iteration after the search."""
    run, spikes = start(), []

    def log_f(u):
        if run.budget.spent > run.budget.searched and not spikes and len(u) > 100:
            spikes.append(normal(u[len(u) // 2], 1e-6))
        return summed(normal(0.3, 0.05), *spikes)(u)

    assert first_ready(run, log_f) == pytest.approx(2, rel=0.05)


def test_a_long_search_does_not_leave_the_run_without_an_error():
    def log_f(u):
        return np.where(abs(u - 0.3).max(axis=1) < 0.01, normal(0.3, 0.003)(u), -np.inf)

    history = takewhile(lambda each: not each.ready, estimates(start(), log_f))
    late = [each.error[0] / each.value[0] for each in history if each.n_search > 30_000]
    assert 0 < max(late) < 0.3


def test_looking_at_the_sample_does_not_change_the_course(monkeypatch):
    monkeypatch.setattr("fiestas._methods.sample.room_for.__defaults__", (100,))
    plain, watched = start(max_evals=20_000), start(max_evals=20_000)
    both = zip(*(estimates(run, with_needle(0.02)) for run in (plain, watched)), strict=True)
    for one, other in both:
        assert len(watched.sample().points) == 100
        assert one.value == other.value


def test_the_budget_is_spent_in_full_and_accounted_for():
    sizes, run = [], start(max_evals=9000)

    def log_f(u):
        sizes.append(len(u))
        assert ((u > 0) & (u < 1)).all()
        return with_needle(0.02)(u)

    *_, last = estimates(run, log_f)
    assert 0 < last.n_search < 0.9 * 9000 < sum(sizes) == run.budget.spent <= 9000


def test_the_points_that_fill_a_batch_do_not_keep_it_in_memory():
    run, log_f = start(), normal(0.3, 0.05)
    next(estimates(run, log_f))
    asked, own = [], np.random.default_rng(0).uniform(0.1, 0.9, (5, 2))
    run.unfiled = []
    drive(run._probe(u for u in [own]), lambda u: log_f(u)[:, None], asked)
    (filler,), (batch,) = run.unfiled, asked
    np.testing.assert_array_equal(filler.u, batch[5:])
    assert not np.shares_memory(filler.u, batch)


def test_a_batch_has_a_bounded_number_of_coordinates():
    ndim, asked = 128, []
    rng = np.random.default_rng(0)
    task = Task(ndim, True, rng, 1, 0, 10**6, np.empty((0, ndim)), np.zeros(ndim), None)
    u = rng.uniform(0.1, 0.9, (20_000, ndim))
    seen = drive(fiestas.Hybrid().start(task)._look(u), lambda u: u[:, :1], asked)
    np.testing.assert_array_equal(seen.log_f, u[:, 0])
    assert max(batch.size for batch in asked) == 2**21
