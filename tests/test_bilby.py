"""The plugin under the real bilby. Evidences must lie within five errors of the exact value."""

import os
import shutil
import signal
from functools import partial
from importlib.metadata import EntryPoint, version
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

import fiestas

bilby = pytest.importorskip("bilby")
prior = bilby.core.prior
Uniform = prior.Uniform
SamplerError = bilby.core.sampler.base_sampler.SamplerError
LOG_Z = -np.log(64)  # a normal density well inside a prior of area 64


class Normal(bilby.Likelihood):
    """A unit normal density in x and y, about (centre, centre)."""

    def __init__(self, on_call=None):
        super().__init__()
        self.calls, self.on_call = 0, on_call

    def log_likelihood(self, parameters=None):
        self.calls += 1
        if self.on_call:
            self.on_call(self.calls)
        x, y = (parameters[key] - parameters["centre"] for key in "xy")
        return -0.5 * (x * x + y * y) - np.log(2 * np.pi)

    def noise_log_likelihood(self):
        return -10.0


def box(**more):
    return {"x": Uniform(-3, 5), "centre": 1.0, "y": Uniform(-3, 5)} | more


def constrained(low=0.0, high=99.0, gap=lambda p: p["x"] - p["y"]):
    priors = box(gap=prior.Constraint(low, high))
    return prior.PriorDict(priors, conversion_function=lambda p: p | {"gap": gap(p)})


def log_z_beyond(gap):
    """The evidence under `constrained(gap)`, and the log of the share of the prior allowed."""
    t = np.linspace(-4 + gap, 4, 2001)
    mass = integrate.simpson(stats.norm.pdf(t) * (special.ndtr(t - gap) - special.ndtr(-4)), x=t)
    log_share = np.log((8 - gap) ** 2 / 128)
    return LOG_Z + np.log(mass) - log_share, log_share


def joint(dist, order="xy"):
    return {key: prior.MultivariateGaussian(dist, key) for key in order} | {"centre": 1.0}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """`bilby.run_sampler`, also in a checkout where the entry point is not installed."""
    samplers = bilby.core.sampler.IMPLEMENTED_SAMPLERS._samplers
    if "fiestas" not in samplers:
        plugin = EntryPoint("fiestas", "fiestas.bilby:Fiestas", "bilby.samplers")
        monkeypatch.setitem(samplers, "fiestas", plugin)
    monkeypatch.setattr(bilby.core.sampler, "env_package_list", lambda **_: None)  # runs pip

    def run(likelihood=None, priors=None, **kwargs):
        settings = {"sampler": "fiestas", "outdir": str(tmp_path), "save": False, "rtol": 0.03}
        settings["method"] = "paper"  # the fewest of bilby's dear calls, on so easy a problem
        return bilby.run_sampler(likelihood or Normal(), priors or box(), **settings | kwargs)

    return run


def assert_evidence(result, exact):
    assert abs(result.log_evidence - exact) < 5 * result.log_evidence_err < 0.16


@pytest.mark.parametrize(
    ("use_ratio", "save", "method"), [(False, "json", "hybrid"), (True, "hdf5", fiestas.Paper())]
)
def test_a_known_evidence_and_posterior_are_saved_and_read(run, tmp_path, use_ratio, save, method):
    run(seed=1, use_ratio=use_ratio, save=save, method=method, callback=lambda step: None)
    result = bilby.read_in_result(outdir=str(tmp_path), label="label", extension=save)
    assert_evidence(result, LOG_Z)
    assert result.log_bayes_factor == pytest.approx(result.log_evidence + 10)
    draws = result.posterior
    assert (draws.x.mean(), draws.y.std()) == pytest.approx((1, 1), abs=0.25)
    assert (draws.centre == 1).all()
    exact = stats.norm(1).logpdf(draws[["x", "y"]]).sum(axis=1) + 10 * use_ratio
    assert draws.log_likelihood.to_numpy() == pytest.approx(exact)
    assert result.nested_samples.weights.sum() == pytest.approx(1)
    assert result.information_gain == pytest.approx(-LOG_Z - np.log(2 * np.pi * np.e), abs=0.25)
    assert result.meta_data["fiestas"]["status"] == "converged"
    (mode,) = result.meta_data["fiestas"]["modes"].values()
    assert (mode["log_z"], mode["share"]) == pytest.approx((result.log_evidence, 1))
    assert mode["mean"] == pytest.approx([1, 1], abs=0.25)


def test_the_sampling_time_is_in_seconds(run):
    start = os.times().elapsed
    result = run(seed=1)
    assert 0 < result.sampling_time < os.times().elapsed - start + 1


@pytest.mark.parametrize("gap", [0, 6])
def test_the_prior_is_normalised_over_what_a_constraint_allows(run, gap):
    result, (exact, log_share) = (
        run(priors=constrained(gap), seed=1, method="hybrid"),
        log_z_beyond(gap),
    )
    assert_evidence(result, exact)
    assert result.log_evidence_err <= 0.03
    assert (result.nested_samples.x > result.nested_samples.y + gap).all()
    facts = result.meta_data["fiestas"]
    assert abs(facts["log_allowed"] - log_share) < 7 * facts["log_allowed_error"]  # Student's t
    assert result.posterior.log_prior.to_numpy() == pytest.approx(LOG_Z - facts["log_allowed"])
    assert facts["modes"]["0"]["log_z"] == pytest.approx(result.log_evidence)


def test_a_constraint_that_takes_no_arrays(run):
    priors = constrained(
        gap=lambda p: np.max([p["x"] - p["y"], p["y"] - p["x"]]) + 0 * p["x"], low=3
    )
    assert_evidence(run(priors=priors, seed=1), log_z_beyond(3)[0])


def test_a_share_that_is_poorly_known_shows_in_the_error_and_the_status(run, monkeypatch):
    monkeypatch.setattr("fiestas._bilby.constraints.SIZE", 2**6)
    monkeypatch.setattr("fiestas._bilby.constraints.MAX_REPLICATES", 64)
    with pytest.warns(fiestas.ConvergenceWarning, match="constraints allow"):
        result = run(priors=constrained(7), seed=1, method="hybrid")
    assert result.meta_data["fiestas"]["status"] == "max_evals"
    assert result.log_evidence_err > 0.05
    assert abs(result.log_evidence - log_z_beyond(7)[0]) < 5 * result.log_evidence_err


@pytest.mark.parametrize("priors", [box, lambda: constrained(3)], ids=["free", "constrained"])
def test_the_evidence_is_that_of_dynesty(run, tmp_path, priors):
    """Four errors, which chance passes once in 16,000. The constraint's share is ten of them."""
    if tuple(map(int, version("dynesty").split(".")[:2])) >= (3, 2):
        pytest.skip("bilby 2.8 cannot run dynesty 3.2: install the extra `test`")
    settings = {"nlive": 250, "sample": "unif", "bound": "single", "print_progress": False}
    settings |= {"check_point": False, "check_point_plot": False, "save": False, "seed": 1}
    theirs = bilby.run_sampler(Normal(), priors(), outdir=str(tmp_path), label="theirs", **settings)
    ours = run(priors=priors(), seed=1, method="hybrid")
    error = np.hypot(ours.log_evidence_err, theirs.log_evidence_err)
    assert abs(ours.log_evidence - theirs.log_evidence) < 4 * error < 0.7
    assert ours.posterior.log_prior[0] == pytest.approx(theirs.posterior.log_prior[0], abs=0.1)


CHANGES = {
    "slight": lambda: constrained(high=7.999),
    "gone": box,
    "converted": lambda: constrained(gap=lambda p: p["x"] - p["y"] + 1e-6),
    "in a corner": lambda: constrained(gap=lambda p: (p["x"] - p["y"]) * (p["x"] - p["y"] < 7)),
}


def test_a_changed_constraint_is_refused(run):
    first = run(priors=constrained(), seed=1)
    for priors in CHANGES.values():
        with pytest.raises(fiestas.CheckpointError, match="constraints or priors have changed"):
            run(priors=priors(), seed=1)
    assert run(priors=constrained(), seed=1).log_evidence == first.log_evidence


def test_a_mixture_prior_whose_rescale_is_random(run):
    means, weights = [[2, 0], [-4, -3], [0, 3]], [0.2, 0.5, 0.3]
    covs = np.array([[[1, 0.6], [0.6, 1]], np.eye(2), [[2, -0.5], [-0.5, 0.5]]])
    dist = prior.MultivariateGaussianDist(["x", "y"], 3, means, covs=list(covs), weights=weights)
    result = run(priors=joint(dist, "yx"), seed=1, method="hybrid")
    parts = [stats.multivariate_normal(m, c + np.eye(2)).pdf([1, 1]) for m, c in zip(means, covs)]
    assert_evidence(result, np.log(np.dot(weights, parts)))
    centres = [1 + np.linalg.solve(c + np.eye(2), np.subtract(m, 1)) for m, c in zip(means, covs)]
    exact, points = np.average(centres, 0, np.multiply(weights, parts)), result.nested_samples
    assert points.weights @ points[["x", "y"]].to_numpy() == pytest.approx(exact, abs=0.15)


@pytest.mark.parametrize("chance", [0.5, 1e-6])
def test_any_other_random_rescale_is_refused(run, chance):
    class Mirrored(Uniform):
        def rescale(self, val):
            flip = bilby.core.utils.random.rng.random() < chance
            return super().rescale(1 - val if flip else val)

    with pytest.raises(SamplerError, match="draws random numbers"):
        run(priors=box(y=Mirrored(-3, 5)))


def test_the_bounds_of_a_joint_prior_hold(run):
    bounds = [(1, np.inf), (-np.inf, np.inf)]
    dist = prior.MultivariateGaussianDist(["x", "y"], mus=[1, 1], covs=np.eye(2) * 3, bounds=bounds)
    result = run(priors=joint(dist), seed=1)
    assert_evidence(result, 2 * stats.norm(0, 2).logpdf(0))
    assert result.nested_samples.x.min() >= 1


def test_a_conditional_prior(run):
    about_x = lambda reference, x: {"mu": x, "sigma": 1}
    y = prior.ConditionalGaussian(condition_func=about_x, mu=0, sigma=1)
    priors = prior.ConditionalPriorDict({"y": y, "x": prior.Gaussian(0, 1), "centre": 1.0})
    exact = stats.multivariate_normal([0, 0], [[2, 1], [1, 3]]).logpdf([1, 1])
    assert_evidence(run(priors=priors, seed=1, save="json"), exact)
    from fiestas._bilby.priors import as_transform

    assert as_transform(priors, ["y", "x"]).function.is_vectorized


class Phase(bilby.Likelihood):
    def log_likelihood(self, parameters=None):
        return 50 * (np.cos(parameters["phase"]) - 1)


@pytest.mark.parametrize(("boundary", "n_modes"), [("periodic", 1), (None, 2)])
def test_a_periodic_boundary_joins_the_ends(run, boundary, n_modes):
    priors = {"phase": Uniform(0, 2 * np.pi, boundary=boundary)}
    result = run(Phase(), priors, seed=1, method="hybrid")
    assert_evidence(result, np.log(special.i0e(50)))
    modes = result.meta_data["fiestas"]["modes"]
    assert len(modes) == n_modes
    assert modes["0"]["cov"] < 0.16**2


def test_categories_are_no_circle(run):
    result = run(priors=box(k=prior.Categorical(3)), seed=1)
    assert_evidence(result, LOG_Z)
    modes = result.meta_data["fiestas"]["modes"].values()
    assert sum(mode["share"] * mode["mean"][2] for mode in modes) == pytest.approx(1, abs=0.2)


def test_rng_repeats_the_posterior(run):
    first, second = (run(rng=1, check_point=False) for _ in range(2))
    assert first.posterior.equals(second.posterior)
    assert run(rng=2, check_point=False).log_evidence != first.log_evidence


def test_a_joint_prior(run):
    joint = bilby.core.prior.MultivariateGaussianDist(["x", "y"], mus=[1, 2], covs=np.eye(2) * 3)
    priors = box(**{key: bilby.core.prior.MultivariateGaussian(joint, key) for key in "xy"})
    assert_evidence(run(priors=priors, seed=1), stats.norm([1, 2], 2).logpdf(1).sum())


def test_npool_uses_other_processes_and_gives_the_same_result(run):
    serial, likelihood = run(seed=1, label="serial"), Normal()
    parallel = run(likelihood, seed=1, npool=2, likelihood_benchmark=True)
    assert parallel.posterior.equals(serial.posterior)
    assert parallel.log_evidence == serial.log_evidence
    assert likelihood.calls < 150  # bilby's own trials


def test_a_signal_exits_with_the_exit_code_and_the_same_call_resumes(run):
    bilby.core.utils.random.seed(1)
    whole = run(label="whole")
    stop_at = whole.num_likelihood_evaluations * 3 // 4
    handler = signal.getsignal(signal.SIGTERM)

    bilby.core.utils.random.seed(1)
    with pytest.raises(SystemExit) as exit_:
        run(Normal(lambda n: n == stop_at and signal.raise_signal(signal.SIGTERM)), exit_code=77)
    assert exit_.value.code == 77
    assert signal.getsignal(signal.SIGTERM) == handler

    likelihood = Normal()  # and bilby's generator has moved on, as in a script with no seed
    assert run(likelihood).log_evidence == whole.log_evidence
    assert likelihood.calls < whole.num_likelihood_evaluations


def test_a_job_goes_on_through_evictions_with_a_new_seed_each_time(run, tmp_path):
    """As under bilby_pipe and HTCondor, which copies a folder to a node and back over the old."""
    uninterrupted, run = Normal(), partial(run, rtol=0.01)
    whole = run(uninterrupted, constrained(), sampling_seed=1, label="whole")
    home = tmp_path / "home"
    home.mkdir()

    def attempt(seed, on_call=None):
        node = shutil.copytree(home, tmp_path / f"node{seed}")
        likelihood = Normal(lambda n: n == 250 and on_call and on_call(node))
        return likelihood, run(likelihood, constrained(), sampling_seed=seed, outdir=str(node))

    def copy_back(node):
        shutil.copytree(node, home, dirs_exist_ok=True)

    def kill(node):
        copy_back(node)
        assert (home / "fiestas_label/checkpoint-wal").stat().st_size
        raise SystemExit

    with pytest.raises(SystemExit):
        attempt(1, kill)
    for seed, number in ((2, signal.SIGALRM), (3, signal.SIGINT)):
        with pytest.raises(SystemExit, match="130"):
            attempt(seed, lambda node, number=number: signal.raise_signal(number))
        copy_back(tmp_path / f"node{seed}")
        assert not (home / "fiestas_label/checkpoint-wal").stat().st_size
    likelihood, result = attempt(4)
    assert result.log_evidence == whole.log_evidence
    assert result.posterior.equals(whole.posterior)
    assert likelihood.calls < uninterrupted.calls - 150


def test_a_changed_problem_needs_resume_false(run):
    run(seed=1)
    with pytest.raises(fiestas.CheckpointError):
        run(priors=box(centre=0.9), seed=1)
    assert_evidence(run(priors=box(centre=0.9), seed=1, resume=False), LOG_Z)


def test_the_expected_outputs_exist_with_or_without_a_checkpoint(run, tmp_path):
    run(seed=1, check_point=False)
    sampler = bilby.core.sampler.get_sampler_class("fiestas")
    files, (directory,) = sampler.get_expected_outputs(str(tmp_path), "label")
    assert files == list(Path(directory).iterdir()) == []


def test_a_run_that_ends_badly_says_so(run):
    with pytest.warns(fiestas.ConvergenceWarning):
        result = run(seed=1, max_evals=300, rtol=1e-6)
    assert result.meta_data["fiestas"]["status"] in ("max_evals", "unreliable")
    nowhere = Normal()
    nowhere.log_likelihood = lambda parameters: np.nan_to_num(-np.inf)
    with (
        pytest.warns(fiestas.ConvergenceWarning),
        pytest.raises(SamplerError, match="no posterior"),
    ):
        run(nowhere, seed=1, max_evals=300, label="nowhere")


def test_the_test_mode_of_bilby_makes_a_short_run(run, monkeypatch):
    monkeypatch.setattr(bilby.core.utils.command_line_args, "bilby_test_mode", True)
    with pytest.warns(fiestas.ConvergenceWarning):
        assert 0 < run(seed=1, rtol=1e-9).num_likelihood_evaluations <= 1000


def test_the_example_in_the_manual(run, tmp_path, monkeypatch):
    page = (Path(__file__).parents[1] / "docs/bilby.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    exec(page.split("```python")[1].split("```")[0], namespace)  # noqa: S102
    assert namespace["result"].posterior.slope.mean() == pytest.approx(0.7, abs=0.15)
