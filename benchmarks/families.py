"""Random problems with exact answers, for measuring how often a run is right.

Each family is a function of the number of dimensions and a random generator. A density is posed as
a likelihood under a uniform prior on a box that holds all but 1e-5 of it, or less.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from likelihoods import Likelihood
from problems import GENZ_FAMILIES, PEAK_CENTRES, PEAK_WIDTHS, Array, Problem, genz
from scipy import optimize, special

LOG_2PI = math.log(2 * math.pi)
LogDensity = Callable[[Array], Array]
Family = Callable[[int, np.random.Generator], Problem | Likelihood]


def _orthogonal(ndim: int, rng: np.random.Generator) -> Array:
    q, r = np.linalg.qr(rng.normal(size=(ndim, ndim)))
    return q * np.sign(np.diag(r))


def _standard_normal(z: Array) -> Array:
    return -0.5 * (np.einsum("nd,nd->n", z, z) + z.shape[1] * LOG_2PI)


def _placed(
    shape: LogDensity, ndim: int, rng: np.random.Generator, widest: float, ratio: float = 5
) -> LogDensity:
    """A standardised density, stretched, rotated and moved at random in the box from -1 to 1."""
    scales = widest / ratio ** rng.random(ndim)
    to_standard, centre = _orthogonal(ndim, rng) / scales, rng.uniform(-0.5, 0.5, ndim)
    return lambda x: shape((x - centre) @ to_standard) - np.log(scales).sum()


def _posed(log_density: LogDensity, ndim: int, log_mass: float = 0.0) -> Likelihood:
    box = np.ones(ndim)
    return Likelihood("", log_density, -box, box, log_mass - ndim * math.log(2))


def normal(ndim: int, rng: np.random.Generator) -> Likelihood:
    """One normal, with axes up to a hundred times apart."""
    return _posed(_placed(_standard_normal, ndim, rng, 0.08, ratio=100), ndim)


def student(ndim: int, rng: np.random.Generator) -> Likelihood:
    """Student's t, with 4 to 8 degrees of freedom."""
    nu = rng.uniform(4, 8)
    norm = math.lgamma((nu + ndim) / 2) - math.lgamma(nu / 2) - ndim / 2 * math.log(nu * math.pi)

    def shape(z: Array) -> Array:
        return norm - (nu + ndim) / 2 * np.log1p(np.einsum("nd,nd->n", z, z) / nu)

    return _posed(_placed(shape, ndim, rng, 0.008), ndim)


def gumbel(ndim: int, rng: np.random.Generator) -> Likelihood:
    """Gumbel's skewed density along each of the rotated axes."""
    return _posed(_placed(lambda z: -(z + np.exp(-z.clip(-500))).sum(1), ndim, rng, 0.02), ndim)


def cone(ndim: int, rng: np.random.Generator) -> Likelihood:
    """A normal that is zero outside a wedge, whose edge passes through its summit."""
    angle = rng.uniform(0.5, math.pi)

    def shape(z: Array) -> Array:
        within = np.abs(np.arctan2(z[:, 1], z[:, 0])) < angle / 2
        return np.where(within, _standard_normal(z), -np.inf)

    return _posed(_placed(shape, ndim, rng, 0.05), ndim, math.log(angle / (2 * math.pi)))


def wave(ndim: int, rng: np.random.Generator) -> Likelihood:
    """A normal whose second axis follows a sine of the first."""
    swing, phase = rng.uniform(2, 6), rng.uniform(0, 2 * math.pi)

    def shape(z: Array) -> Array:
        z[:, 1] -= swing * np.sin(z[:, 0] + phase)
        return _standard_normal(z)

    return _posed(_placed(shape, ndim, rng, 0.03), ndim)


def bent(ndim: int, rng: np.random.Generator) -> Likelihood:
    """A normal in which every odd axis follows the square of the one before."""
    swings = rng.uniform(1, 5, ndim // 2)

    def shape(z: Array) -> Array:
        z[:, 1::2] -= swings * z[:, : ndim - 1 : 2] ** 2
        return _standard_normal(z)

    return _posed(_placed(shape, ndim, rng, 0.003), ndim)


def sheet(ndim: int, rng: np.random.Generator) -> Likelihood:
    """The last coordinate is a ratio of sums of the others, to between 0.1% and 1% of the box."""
    width, above, below = 0.02 / 10 ** rng.random(), *rng.uniform(0, 1, (2, ndim - 1))

    def log_density(x: Array) -> Array:
        odds = ((1 + x[:, :-1]) @ above + 0.2) / ((1 - x[:, :-1]) @ below + 0.2)
        offsets = x[:, -1] - 0.85 * (odds - 1) / (odds + 1)
        return _standard_normal(offsets[:, None] / width) - math.log(width)

    return _posed(log_density, ndim, (ndim - 1) * math.log(2))


def resonant(ndim: int, rng: np.random.Generator) -> Problem:
    """Two tilted, bent Breit-Wigner sheets, between 0.03% and 0.3% of the box wide."""
    axes, widths = rng.integers(ndim, size=2), 0.006 / 10 ** rng.random(2)
    tilts, phases = rng.normal(0, 0.7 / ndim**0.5, (2, ndim - 1)), rng.uniform(-1, 1, 2)

    def line(x: Array, k: int) -> Array:
        pole = 0.6 * np.sin(np.delete(x, axes[k], axis=1) @ tilts[k] + phases[k])
        within = np.arctan2(2 * widths[k], widths[k] ** 2 + pole**2 - 1)
        return widths[k] / ((x[:, axes[k]] - pole) ** 2 + widths[k] ** 2) / within

    box = np.ones(ndim)
    return Problem("", lambda x: line(x, 0) + line(x, 1), -box, box, 2.0**ndim)


def shell(ndim: int, rng: np.random.Generator) -> Likelihood:
    """An ellipsoidal shell: the logarithm of the radius is normal."""
    width = rng.uniform(0.03, 0.1)
    log_sphere = math.log(2) + ndim / 2 * math.log(math.pi) - math.lgamma(ndim / 2)

    def shape(z: Array) -> Array:
        log_r = np.log(np.linalg.norm(z, axis=1, keepdims=True))
        return _standard_normal(log_r / width) - math.log(width) - ndim * log_r[:, 0] - log_sphere

    return _posed(_placed(shape, ndim, rng, 0.25, ratio=2), ndim)


def funnel(ndim: int, rng: np.random.Generator) -> Likelihood:
    """A normal whose first axis sets the scale of the others."""
    rate = rng.uniform(0.3, 0.7)

    def shape(z: Array) -> Array:
        log_scale = (rate * z[:, :1]).clip(-200, 200)
        z[:, 1:] /= np.exp(log_scale)
        return _standard_normal(z) - (ndim - 1) * log_scale[:, 0]

    return _posed(_placed(shape, ndim, rng, 0.008, ratio=2), ndim)


def angles(ndim: int, rng: np.random.Generator) -> Likelihood:
    """A normal in a box whose first two axes are angles, cut where their ends meet."""
    to_standard = _orthogonal(ndim, rng) / (0.05 / 5 ** rng.random(ndim))
    centre = np.append(rng.normal(1, 0.04, 2), rng.uniform(-0.5, 0.5, ndim - 2))

    def log_density(x: Array) -> Array:
        offsets = x - centre
        offsets[:, :2] = (offsets[:, :2] + 1) % 2 - 1
        return _standard_normal(offsets @ to_standard)

    return _posed(log_density, ndim, -np.linalg.slogdet(to_standard)[1])


def mixture(ndim: int, rng: np.random.Generator) -> Likelihood:
    """Two to five rotated normals of like size and equal mass, scattered over the box."""
    parts = [_placed(_standard_normal, ndim, rng, 0.05, ratio=2) for _ in range(rng.integers(2, 6))]

    def log_density(x: Array) -> Array:
        return np.logaddexp.reduce([part(x) for part in parts])

    return _posed(log_density, ndim, math.log(len(parts)))


def twins(ndim: int, rng: np.random.Generator) -> Likelihood:
    """Two normals that differ in three coordinates, and share all the others."""
    centres, sd = np.tile(rng.uniform(-0.6, 0.6, ndim), (2, 1)), rng.uniform(0.01, 0.04, ndim)
    differing = rng.permutation(ndim)[:3]
    centres[1, differing] -= 0.7 * np.sign(centres[0, differing])

    def log_density(x: Array) -> Array:
        return np.logaddexp(*(_standard_normal((x - centre) / sd) for centre in centres))

    return _posed(log_density, ndim, np.log(sd).sum() + math.log(2))


def islands(ndim: int, rng: np.random.Generator) -> Likelihood:
    """Three cubes of equal mass, each 1e-4 to 1e-3 of the box, with ln L = -1e20 between them."""
    halves = (1e-3 / 10 ** rng.random((3, 1))) ** (1 / ndim)
    centres = rng.uniform(halves - 1, 1 - halves, (3, ndim))

    def log_density(x: Array) -> Array:  # a product of tents
        tents = np.maximum(1 - np.abs(x[:, None] - centres) / halves, 0) / halves
        density = tents.prod(axis=2).sum(axis=1)
        return np.log(density, out=np.full(len(x), -1e20), where=density > 0)

    return _posed(log_density, ndim, math.log(3))


def period(ndim: int, rng: np.random.Generator) -> Likelihood:
    """A faint sinusoid in 40 points, with 100 to 1,000 aliases: its frequency, and two amplitudes."""
    n_cycles = 100 * 10 ** rng.random()
    phases = math.pi * n_cycles * rng.uniform(-0.5, 0.5, 40)

    def waves(frequency: Array) -> Array:
        angle = np.multiply.outer(frequency + 1, phases)
        return np.stack([np.cos(angle), np.sin(angle)], axis=-1)

    data = waves(rng.uniform(-0.9, 1)) @ (1.3 * _orthogonal(2, rng)[0]) + rng.normal(size=40)

    def log_l(x: Array) -> Array:  # the amplitudes have standard normal priors, cut at 6
        amplitudes = 6 * x[:, 1:]
        model = np.einsum("ntk,nk->nt", waves(x[:, 0]), amplitudes)
        return _standard_normal(data - model) + _standard_normal(amplitudes) + math.log(36)

    # The amplitudes are integrated exactly, and the frequency by the midpoint rule.
    size = int(40 * n_cycles)
    design = waves((2 * np.arange(size) + 1) / size - 1)
    precision, moment = design.swapaxes(1, 2) @ design + np.eye(2), data @ design
    fitted = np.einsum("nk,nkl,nl->n", moment, np.linalg.inv(precision), moment)
    gain = special.logsumexp((fitted - np.linalg.slogdet(precision)[1]) / 2) + math.log(2 / size)
    return _posed(log_l, ndim, float(gain + _standard_normal(data[None])[0]))


def five_peaks(arrangement: str, ndim: int, rng: np.random.Generator) -> Problem:
    """The paper's first test: in a plane of the axes, in a rotated plane, or in no plane."""
    centres = np.pad(PEAK_CENTRES, ((0, 0), (0, ndim - 2)))
    if arrangement == "rotated":
        centres = centres @ _orthogonal(ndim, rng)
    elif arrangement == "scattered":
        centres = rng.uniform(-0.5, 0.5, centres.shape)

    def f(x: Array) -> Array:
        peaks = zip(centres, PEAK_WIDTHS, strict=True)
        return sum(np.exp(_standard_normal((x - at) / sd)) / sd**ndim for at, sd in peaks)

    return Problem("", f, -np.ones(ndim), np.ones(ndim), 5.0)


def ball(ndim: int, rng: np.random.Generator) -> Problem:
    """The volume of a ball."""
    radius, centre = rng.uniform(0.3, 0.6), rng.uniform(-0.4, 0.4, ndim)
    volume = math.pi ** (ndim / 2) / special.gamma(ndim / 2 + 1) * radius**ndim

    def f(x: Array) -> Array:
        return 1.0 * (np.linalg.norm(x - centre, axis=1) < radius)

    return Problem("", f, -np.ones(ndim), np.ones(ndim), volume)


def poles(ndim: int, rng: np.random.Generator) -> Problem:
    """A product of integrable singularities, each at a random place along its axis."""
    power, at = rng.uniform(0.2, 0.5, ndim), rng.random(ndim)
    exact = np.prod((at ** (1 - power) + (1 - at) ** (1 - power)) / (1 - power))

    def f(x: Array) -> Array:
        return np.prod(np.maximum(np.abs(x - at), 1e-16) ** -power, axis=1)

    return Problem("", f, np.zeros(ndim), np.ones(ndim), float(exact))


def any_genz(ndim: int, rng: np.random.Generator) -> Problem:
    """One of Genz's six families."""
    return genz(int(rng.choice(list(GENZ_FAMILIES))), ndim, rng)


def with_needle(host: Likelihood, share: float, rng: np.random.Generator) -> Likelihood:
    """The host, and a normal of equal mass that outweighs it in that share of the box."""
    ndim, log_mass = len(host.low), host.log_z + len(host.low) * math.log(2)
    centre, x = rng.uniform(-0.8, 0.8, ndim), rng.uniform(-1, 1, (int(200 / share), ndim))
    squares, to_beat = ((x - centre) ** 2).sum(axis=1), host.log_l(x)

    def needle(squares: Array, log_sd: float) -> Array:
        return log_mass - squares / math.exp(2 * log_sd) / 2 - ndim * (log_sd + LOG_2PI / 2)

    def excess(log_sd: float) -> float:
        return float(np.mean(needle(squares, log_sd) > to_beat)) - share

    log_sd = optimize.bisect(excess, -20, -1, xtol=1e-3)
    within = special.ndtr(np.subtract.outer([1, -1], centre) / math.exp(log_sd))

    def log_l(x: Array) -> Array:
        return np.logaddexp(host.log_l(x), needle(((x - centre) ** 2).sum(axis=1), log_sd))

    return _posed(log_l, ndim, log_mass + math.log1p(np.prod(within[0] - within[1])))


# Each family, and the dimensions in which it is run.
FAMILIES: dict[str, tuple[Family, tuple[int, ...]]] = {
    "genz": (any_genz, (2, 5, 8)),
    "ball": (ball, (1, 3, 5)),
    "poles": (poles, (1, 2)),
    "normal": (normal, (3, 12)),
    "student": (student, (2, 8)),
    "gumbel": (gumbel, (3, 8)),
    "cone": (cone, (3, 6)),
    "wave": (wave, (2, 5)),
    "bent": (bent, (4, 10)),
    "sheet": (sheet, (3, 5)),
    "resonant": (resonant, (3, 6)),
    "shell": (shell, (2, 4)),
    "funnel": (funnel, (3, 6)),
    "angles": (angles, (3, 7)),
    "mixture": (mixture, (2, 5, 10)),
    "twins": (twins, (6, 16)),
    "islands": (islands, (2, 5)),
    "period": (period, (3,)),
    **{
        arrangement: (partial(five_peaks, arrangement), (2, 4, 8))
        for arrangement in ("aligned", "rotated", "scattered")
    },
}
