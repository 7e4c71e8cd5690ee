"""One iteration of importance sampling."""

import numpy as np
import pytest
from scipy import special, stats
from stages import drive, fit_to, iterate, normal, patch, uniform

from fiestas._methods.hybrid import magnitude, sampling, settings

BLOB = normal(0.5, 0.1)


def test_an_iteration_matches_naive_sums():
    proposal, asked = fit_to(patch([0.4, 0.5], 0.2)).proposal, []

    def answer(u):
        return np.column_stack([np.exp(BLOB(u)), u[:, 0] - 0.5]), BLOB(u)

    done = drive(sampling.iterate(proposal, 8, 64, False, np.random.default_rng(0)), answer, asked)
    sample = done.sample
    np.testing.assert_array_equal(sample.u, np.concatenate(asked))
    assert len(sample) < 512  # some fell outside the cube, and count as zeros
    weights = answer(sample.u)[0] / np.exp(done.proposal.log_density(sample.points))[:, None]
    means = [weights[sample.replicate == i].sum(axis=0) / 64 for i in range(8)]
    np.testing.assert_allclose(done.value, np.mean(means, axis=0))
    np.testing.assert_allclose(done.error, stats.sem(means), rtol=0.1)
    np.testing.assert_allclose(done.magnitude, abs(weights).sum(axis=0) / 512)
    np.testing.assert_allclose(np.exp(sample.log_weights), weights[:, 0] / 512)
    assert done.ess == pytest.approx(weights[:, 0].sum() ** 2 / (weights[:, 0] ** 2).sum())


def test_the_caller_may_answer_in_pieces_and_in_logarithms_of_any_size():
    def answer(u):
        log_f = BLOB(u[:50]) - 1e5
        return log_f[:, None], log_f

    pieces = drive(sampling.iterate(uniform(2), 8, 128, True, np.random.default_rng(0)), answer)
    whole = iterate(BLOB, uniform(2))
    scale = np.exp(pieces.log_scale + 1e5)
    np.testing.assert_allclose(
        scale * np.r_[pieces.value, pieces.error], [*whole.value, *whole.error]
    )


def test_a_large_iteration_keeps_few_points_and_all_its_mass():
    done = iterate(BLOB, uniform(2), size=2**14)
    assert len(done.sample) <= settings.MAX_KEPT < done.n_drawn
    assert done.value[0] == pytest.approx(1, abs=1e-3)
    assert special.logsumexp(done.sample.log_weights) == pytest.approx(0, abs=0.02)


def test_replicates_that_agree_by_chance_still_have_an_error():
    def step(u):
        return np.where(u[:, 0] < 0.500001, 0, -np.inf)

    done = iterate(step, uniform(1), size=16)
    assert done.value[0] == pytest.approx(0.5)
    assert done.error[0] > 1e-3


def test_a_constant_has_no_error_and_one_replicate_no_error_to_tell():
    assert iterate(lambda u: 0 * u[:, 0], uniform(1)).error[0] < 1e-8
    assert iterate(BLOB, uniform(1), count=1).error[0] == np.inf


@pytest.mark.parametrize("log", [False, True])
def test_nothing_but_zeros(log):
    done = iterate(lambda u: np.full(len(u), -np.inf), uniform(2), log=log)
    assert (done.value[0], done.ess, done.log_mass, len(done.sample)) == (0, 0, -np.inf, 0)


def test_a_small_component_counts_as_much_as_a_large_one():
    values = np.array([[1e9, 0, 0], [0, -1e-9, 0]])
    units = magnitude.completed(np.zeros(0), values)
    np.testing.assert_allclose(magnitude.log_magnitude(values, units), np.log(2))
    assert not magnitude.is_skewed(units, 100 * units)
    assert magnitude.is_skewed(units, units * [1, 100, 1])


@pytest.mark.parametrize("log", [False, True])
def test_threads_change_no_bit_of_a_large_iteration(log):
    proposal = fit_to(patch([0.4, 0.5], 0.2, efficiency=0.1)).proposal

    def answer(u):
        return (BLOB(u) if log else np.exp(BLOB(u)))[:, None], BLOB(u)

    one, other = (
        drive(sampling.iterate(proposal, 9, 2**13, log, np.random.default_rng(0), threads), answer)
        for threads in (1, 3)
    )
    assert (one.value, one.error, one.ess) == (other.value, other.error, other.ess)
    np.testing.assert_array_equal(one.sample.log_weights, other.sample.log_weights)
