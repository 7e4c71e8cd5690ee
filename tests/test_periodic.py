"""Parameters whose two ends are one point.

Answers must lie within five errors of the exact ones, which chance fails once in a million.
"""

import pickle

import numpy as np
import pytest
from plain import Spy, assert_identical
from scipy import special, stats

import fiestas

TAU = 2 * np.pi
CIRCLE = 0, TAU
WIDTH = 0.14


def log_bump(angle, width=WIDTH):
    """A von Mises density, times the length of the circle: its mean is one."""
    return (np.cos(angle) - 1) / width**2 - np.log(special.i0e(width**-2))


def on_seam(x):
    return log_bump(x[..., 0]) + log_bump(x[..., 1] - 2)


def off(angle, exact):
    return np.abs(np.angle(np.exp(1j * (angle - exact))))


def assert_log_z(result, exact=0.0):
    assert result.converged
    assert abs(result.log_z - exact) < 5 * result.log_z_error


RUNS = {
    "ranges": lambda **k: fiestas.evidence(on_seam, [CIRCLE] * 2, **k),
    "distribution": lambda **k: fiestas.evidence(on_seam, [stats.uniform(0, TAU), CIRCLE], **k),
    "transform": lambda **k: fiestas.evidence(on_seam, lambda u: TAU * (1 - u), 2, **k),
    "hints": lambda **k: fiestas.evidence(on_seam, [CIRCLE] * 2, hints=[TAU, 2], **k),
    "paper": lambda **k: fiestas.evidence(on_seam, [CIRCLE] * 2, method="paper", **k),
    "density": lambda **k: fiestas.log_integrate(
        lambda x: on_seam(x) - 2 * np.log(TAU), [0, 0], [TAU, TAU], **k
    ),
}


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_a_peak_on_the_seam_is_one_mode_with_a_circular_summary(run):
    result = pickle.loads(pickle.dumps(run(periodic=["x0"], rng=1)))
    assert_log_z(result)
    assert result.periodic == {"x0": pytest.approx(CIRCLE)}
    assert 0 <= result.points.min() < result.points.max() <= TAU
    assert result.log_likelihood == pytest.approx(
        on_seam(result.points), abs=2 * np.log(TAU) + 1e-9
    )
    (mode,), angle = result.modes, result.summary()["x0"]
    assert mode.mean[0] == pytest.approx(angle.mean)
    assert np.sqrt(np.diag(mode.cov)) == pytest.approx(WIDTH, rel=0.1)
    assert 0 <= angle.mean < TAU
    assert off(angle.mean, 0) < 6 * angle.mean_error < 0.05
    spreads = angle.std, angle.upper - angle.median, angle.median - angle.lower
    assert spreads == pytest.approx([WIDTH] * 3, rel=0.15)


def test_without_the_option_the_ends_are_apart():
    result = RUNS["ranges"](rng=1)
    assert (len(result.modes), result.periodic) == (2, {})


@pytest.mark.parametrize("centre", [0, 0.1])
def test_a_peak_in_the_corners_costs_little_more_than_one_in_the_middle(centre):
    def run(centre):
        f = lambda x: log_bump(x - centre, 0.1).sum(axis=1)
        return fiestas.evidence(f, [CIRCLE] * 6, periodic=range(6), rng=1)

    result = run(centre)
    assert_log_z(result)
    assert len(result.modes) == 1
    assert result.n_evals < 3 * run(np.pi).n_evals


@pytest.mark.parametrize(
    ("turns", "n_modes"), [((1, 1), 1), ((1, -2), 1), ((3, 2), 1), ((2, 2), 2)]
)
def test_a_ridge_that_winds_about_the_torus_is_one_mode(turns, n_modes):
    f = lambda x: log_bump(x @ turns, 0.2)
    result = fiestas.evidence(f, [CIRCLE] * 2, periodic=(0, 1), rng=1)
    assert_log_z(result)
    assert len(result.modes) == n_modes
    flat = result.summary()["x0"]
    assert flat.std == pytest.approx(np.pi / 3**0.5, rel=0.1)
    assert 0.05 < flat.mean_error <= np.pi / 3**0.5 + 1e-9


def test_modes_that_are_apart_stay_apart():
    def f(x):
        return np.logaddexp(np.log(0.7) + on_seam(x), np.log(0.3) + on_seam(x - 2))

    result = fiestas.evidence(f, {"a": CIRCLE, "b": CIRCLE}, periodic=("a", "b"), rng=1)
    assert_log_z(result)
    assert [mode.share for mode in result.modes] == pytest.approx([0.7, 0.3], abs=0.04)
    assert off(np.array([mode.mean for mode in result.modes]), [[0, 2], [2, 4]]).max() < 0.05


@pytest.mark.parametrize(
    ("f", "a", "b", "exact"),
    [
        (lambda x: np.exp(on_seam(x)), [TAU, 0], [0, TAU], -(TAU**2)),
        (
            lambda x: np.exp(log_bump(x[:, 0], 1e-3) - x[:, 1] / 1e9),
            [0, 0],
            [TAU, np.inf],
            TAU * 1e9,
        ),
        (lambda x: np.sin(x[:, 0] / 2) ** -0.5, [0], [TAU], 2 * special.beta(0.25, 0.5)),
        (lambda x: np.exp(-20 * x[:, 0]), [0], [1], 0.05),
    ],
    ids=["reversed", "far", "singular", "jump"],
)
def test_integrals(f, a, b, exact):
    result = fiestas.integrate(f, a, b, periodic=[0], rng=1, rtol=1e-3)
    assert result.converged
    assert abs(result.estimate - exact) < 5 * result.error + 1e-8 * abs(exact)


@pytest.mark.parametrize("prior", [[CIRCLE] * 2, lambda u: TAU * u], ids=["ranges", "transform"])
def test_a_run_resumes_after_its_seam_has_moved(prior, tmp_path):
    def run(f, **options):
        return fiestas.evidence(f, prior, 2, periodic=[0], rng=1, **options)

    whole, f, path = run(on_seam), Spy(on_seam), tmp_path / "run"
    part = run(on_seam, checkpoint=path, callback=lambda step: step.phase != "search")
    assert_identical(run(f, checkpoint=path), whole)
    assert f.count < whole.n_evals - part.n_evals + 200
    loaded = fiestas.load(path)
    assert (loaded.periodic, loaded.summary()) == (whole.periodic, whole.summary())


@pytest.mark.parametrize(
    ("prior", "periodic", "text"),
    [
        ([CIRCLE], ["phi"], "'phi', which is none of x0"),
        ([CIRCLE], [1], "only 1 dimensions"),
        ([CIRCLE], [True], "names or indices"),
        ([CIRCLE], [0.5], "names or indices"),
        ([CIRCLE], {"x0": CIRCLE}, "names or indices"),
        ([stats.norm()], [0], "x0 cannot be periodic"),
        ([stats.randint(0, 4)], [0], "x0 cannot be periodic"),
        (lambda u: u.cumsum(axis=1), [1], "x1 cannot be periodic"),
        (lambda u: u[:, ::-1], [1], "x1 cannot be periodic"),
    ],
)
def test_what_cannot_be_periodic_is_refused(prior, periodic, text):
    f = Spy(on_seam)
    with pytest.raises((TypeError, ValueError), match=text):
        fiestas.evidence(f, prior, 2 if callable(prior) else 1, periodic=periodic)
    assert not f.calls
