"""`log_integrate`. A run must come within five errors: each test fails for one seed in thousands."""

import numpy as np
import pytest
from scipy import stats

import fiestas

INF = np.inf


def assert_right(result, log_z):
    assert result.converged
    assert abs(result.log_z - log_z) < 5 * result.log_z_error


@pytest.mark.parametrize(
    ("ndim", "mean", "sd"), [(1, 0, 1), (2, 1e6, 1), (3, 0, 1e-12), (3, 0, 1e20), (12, 0, 10)]
)
def test_a_normal_at_any_scale(ndim, mean, sd):
    def log_density(x):
        return stats.norm.logpdf(x, mean, sd).sum(axis=1) - 1e4

    result = fiestas.log_integrate(log_density, [-INF] * ndim, [INF] * ndim, rng=1)
    assert_right(result, -1e4)
    assert result.n_evals < 100_000  # neither 2^D peaks, nor ripples on the far rungs
    (mode,) = result.modes
    np.testing.assert_allclose((mode.mean - mean) / sd, 0, atol=0.15)
    np.testing.assert_allclose(mode.cov / sd**2, np.eye(ndim), atol=0.2)


@pytest.mark.parametrize("method", ["hybrid", "paper"])
def test_every_kind_of_limit(method):
    def log_density(x):
        return np.log(x[:, 0]) - x[:, 0] + x[:, 1] - x[:, 2] ** 2

    a, b, names = [0, -INF, -20], [INF, 0, 20], ["rate", "depth", "offset"]
    result = fiestas.log_integrate(log_density, a, b, names, method=method, rng=1)
    assert result.log_z == pytest.approx(np.log(np.pi) / 2, abs=0.06)
    assert result.summary()["rate"].mean == pytest.approx(2, abs=0.2)
    np.testing.assert_allclose(result.log_likelihood, log_density(result.points), atol=1e-12)
    assert not result.log_prior.any()


def test_a_volume_beyond_double_precision():
    result = fiestas.log_integrate(lambda x: -x.sum(axis=1) / 1e200, [0, 0], [1e200] * 2, rng=1)
    assert_right(result, 2 * np.log(1e200 * (1 - np.exp(-1))))


def test_two_modes():
    def log_density(x):
        return np.logaddexp(*(stats.norm.logpdf(x, at, 0.3).sum(axis=1) for at in (-5, 8)))

    result = fiestas.log_integrate(log_density, [-INF] * 6, [INF] * 6, rng=1)
    assert_right(result, np.log(2))
    assert len(result.modes) == 2


def test_an_improper_density_is_named():
    with pytest.warns(fiestas.ConvergenceWarning, match="may diverge at flat = "):
        result = fiestas.log_integrate(
            lambda x: -(x[:, 0] ** 2), [-INF] * 2, [INF] * 2, ["x", "flat"], rng=1
        )
    assert result.status == "unreliable"


def test_an_overflow_further_out_leaves_the_verdict():
    with pytest.warns(fiestas.ConvergenceWarning, match="may diverge at x0 = inf"):
        result = fiestas.log_integrate(lambda x: np.where(x[:, 0] < 1e20, 0, INF), 0, INF, rng=1)
    assert "unreliable" in str(result)


@pytest.mark.parametrize(
    ("a", "b", "names", "message"),
    [
        (1, 0, None, "must be below"),
        ([0, 1], [1, 1], None, "must be below"),
        (0, 1, ["a", "b"], "2 names for 1"),
        ([0] * 129, [1] * 129, None, "1 to 128 dimensions"),
    ],
)
def test_bad_input(a, b, names, message):
    with pytest.raises(ValueError, match=message):
        fiestas.log_integrate(lambda x: -x[:, 0], a, b, names)


def test_a_checkpoint_of_a_plain_integral_is_refused(tmp_path):
    fiestas.integrate(lambda x: x[:, 0], 0, 1, checkpoint=tmp_path / "run")
    with pytest.raises(fiestas.CheckpointError, match="kind of problem"):
        fiestas.log_integrate(lambda x: x[:, 0], 0, 1, checkpoint=tmp_path / "run")
