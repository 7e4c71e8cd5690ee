"""The size and kind of each iteration."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from stages import fit_to, iterate, normal, patch, uniform

from fiestas._methods.hybrid import schedule
from fiestas._proposals.mixture import Mixture
from fiestas._proposals.sobol import MAX_SIZE
from fiestas._record import replace

FIT = fit_to(patch([0.5, 0.5], 0.1))
FIRST = schedule.start(2, 64, None)


@settings(deadline=None, derandomize=True, database=None)
@given(remaining=st.integers(1, 10**8), doublings=st.floats(0, 16), wanted=st.integers(64, 10**9))
def test_no_shape_overruns_the_budget(remaining, doublings, wanted):
    count, size = schedule.survey_shape(wanted, remaining)
    assert 0 < count * size <= min(remaining, MAX_SIZE)
    now = replace(FIRST, doublings=doublings)
    if schedule.has_room(now, remaining):
        count, size = schedule.shape(now, FIT, remaining)
        assert count >= 2
        assert schedule.MIN_SIZE <= size <= MAX_SIZE
        assert count * size <= remaining


def test_replicates_are_powers_of_two_until_the_last_takes_what_is_left():
    count, size = schedule.shape(replace(FIRST, doublings=2.5), FIT, 10**6)
    assert size.bit_count() == 1
    assert 8 <= count <= 16
    assert 1500 - count < np.prod(schedule.shape(replace(FIRST, doublings=2.5), FIT, 1500)) <= 1500


def test_a_scrap_of_budget_buys_no_iteration():
    assert not schedule.has_room(replace(FIRST, last_drawn=10_000), 1000)
    assert schedule.has_room(replace(FIRST, last_drawn=10_000), 5000)


def test_iterations_grow_the_faster_the_better_the_proposal():
    done = iterate(normal(0.5, 0.1), FIT.proposal)
    poor, good = (replace(done, ess=share * done.n_drawn) for share in (0.05, 0.9))
    assert 0 < schedule.after(FIRST, poor, False).doublings < 1
    assert schedule.after(FIRST, good, False).doublings == 1


def prefers_uniform(log_f):
    now = schedule.start(2, 64, iterate(log_f, uniform(2)))
    assert not schedule.prefers_uniform(now, 256)
    return schedule.prefers_uniform(schedule.after(now, iterate(log_f, FIT.proposal), False), 256)


def test_plain_sobol_points_take_over_only_where_the_integrand_is_gentle():
    assert prefers_uniform(lambda u: np.log(1 + u.prod(axis=1)))
    assert not prefers_uniform(normal(0.5, 0.1))
    assert not prefers_uniform(lambda u: -0.4 * np.log(u[:, 0]))


def test_the_last_replicates_have_room_for_every_part():
    fit = replace(FIT, proposal=Mixture.of(**{str(k): (uniform(2), 1) for k in range(14)}))
    assert schedule.shape(FIRST, fit, remaining=70)[1] >= 14
