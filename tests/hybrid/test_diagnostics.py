"""Each reason to withhold "converged" does so alone, from a run that is sound in all else."""

import numpy as np
import pytest
from stages import iterate, normal, uniform

from fiestas._methods.hybrid.budget import Budget
from fiestas._methods.hybrid.diagnostics import Standing, judge
from fiestas._methods.hybrid.estimator import combine
from fiestas._methods.hybrid.search.stopping import Progress
from fiestas._record import replace


def combined(log_f, size=128, first=0):
    return combine([iterate(log_f, uniform(1), size=size, seed=first + i) for i in (0, 1)])


BROAD = normal(0.5, 0.1)
SOUND = Standing(
    combined(BROAD),
    Progress(ndim=1, log=False, thoroughness=1, goal=2000, n_rounds=3),
    Budget(0, 10**6, spent=5000, searched=3000),
    support=True,
    missed=0.0,
    audited=True,
)
SPENT = Budget(0, 5000, spent=5000, searched=3000)
DOUBTS = [
    ("ended the search for peaks", {"budget": SOUND.budget.refused()}),
    ("ended the search for peaks", {"budget": SPENT, "search": replace(SOUND.search, n_rounds=1)}),
    ("still turning up", {"budget": SPENT, "search": replace(SOUND.search, last_find=2900)}),
    ("turned up after", {"missed": 0.01}),
    ("basin that was asked", {"budget": SPENT, "search": replace(SOUND.search, basin=1e-6)}),
    ("small or many", {"budget": SPENT, "search": replace(SOUND.search, even_owed=9000)}),
    ("few points", {"combined": combined(normal(0.5, 0.005))}),
    ("too small", {"combined": combined(lambda u: BROAD(u) - 720)}),
    ("against a limit", {"combined": replace(SOUND.combined, share_on_faces=0.01)}),
    ("heavy tail", {"combined": combined(lambda u: -0.65 * np.log(u[:, 0]), size=2**12)}),
    ("disagree", {"combined": replace(SOUND.combined, contradicts=True)}),
    ("accounted for", {"budget": SPENT, "audited": False}),
]
UNFINISHED = {
    "search": {"search": replace(SOUND.search, goal=4000)},
    "second round": {"search": replace(SOUND.search, n_rounds=1)},
    "audit": {"audited": False},
    "second iteration": {"combined": combine(SOUND.combined.iterations[:1])},
    "posterior": {"search": replace(SOUND.search, log=True)},
    "support": {"support": False},
}


def verdict(**changes):
    return judge(replace(SOUND, **changes), "sample", 1)


def test_a_sound_run_is_ready_even_when_its_budget_has_ended():
    for estimate in (verdict(), verdict(budget=SPENT)):
        assert (estimate.ready, estimate.doubt) == (True, "")


@pytest.mark.parametrize(("words", "changes"), DOUBTS, ids=[words for words, _ in DOUBTS])
def test_a_doubt(words, changes):
    assert not verdict(**changes).ready
    assert words in verdict(**changes).doubt


@pytest.mark.parametrize("owed", UNFINISHED)
def test_work_that_is_owed_casts_no_doubt(owed):
    estimate = verdict(**UNFINISHED[owed])
    assert (estimate.ready, estimate.doubt) == (False, "")


def test_a_very_heavy_tail_widens_the_error_and_one_with_no_mean_voids_it():
    heavy = [combined(lambda u: -0.9 * np.log(u[:, 0]), 2**12, 2 * i) for i in range(15)]
    assert 1.5 < np.median([verdict(combined=c).error[0] / c.error[0] for c in heavy]) < np.inf
    wild = combined(lambda u: -2 * np.log(u[:, 0]), size=2**12)
    assert verdict(combined=wild).error[0] == np.inf


def test_missed_mass_joins_the_error_unless_there_is_much():
    assert verdict(missed=0.03).error[0] == pytest.approx(0.03, rel=0.1)
    assert verdict(missed=1.0).error[0] == np.inf
