"""Moved maps of the cube, against finite differences and the first maps."""

import numpy as np
import pytest
from scipy import special, stats

from fiestas._methods.protocol import Face, Mass
from fiestas._problem.domain import Box
from fiestas._problem.frame import Frame
from fiestas._problem.priors import parse_prior
from fiestas._problem.spans import REACH, first_span

INF = np.inf
LIMITS = [(-INF, INF), (0, INF), (-INF, 0), (-50, INF), (-INF, 7), (3, INF), (0, 2), (-2, 0)]


def box(low, high):
    return Box(np.array([low], float), np.array([high], float))


def prior(item, ndim=None):
    return parse_prior(item, ndim, None, True)[0]


def moved_at_random(domain, rng):
    frame = Frame(domain).centred(rng.uniform(-60, 60), [0])
    return frame.widened(Face(0, 0)).widened(Face(0, 1))


def mass_at(logits, is_hard=False, ess=INF, pressed=()):
    u = special.expit(np.array(logits, float))[:, None]
    return Mass(u, np.zeros(len(u)), u[:0], pressed, is_hard, ess)


@pytest.mark.parametrize("limits", LIMITS)
def test_logits_give_the_first_map(limits):
    domain, t = box(*limits), np.linspace(-12, 12, 49)
    x = domain.from_cube(special.expit(t)[:, None])[:, 0]
    np.testing.assert_allclose(domain.axis(0).at(t), x, rtol=1e-9, atol=1e-14)
    np.testing.assert_allclose(domain.axis(0).logit(x), t, atol=1e-8)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("limits", LIMITS)
def test_a_moved_box_has_its_jacobian_and_its_inverse(limits, seed):
    rng, domain = np.random.default_rng(seed), box(*limits)
    frame, u = moved_at_random(domain, rng), rng.uniform(0.05, 0.95, (50, 1))
    assert frame.moved
    x = frame.from_cube(u)
    slope = abs(frame.from_cube(u + 1e-6) - frame.from_cube(u - 1e-6))[:, 0] / 2e-6
    log_jacobian = domain.log_jacobian(frame.unmoved(u)) + frame.log_jacobian(u)
    np.testing.assert_allclose(np.exp(log_jacobian), slope, rtol=1e-3)
    np.testing.assert_allclose(frame.to_cube(x, u * 0), u, atol=1e-9)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("limits", LIMITS)
def test_a_move_stays_inside_and_gives_up_no_ground(limits, seed):
    domain, faces = box(*limits), special.expit([[-REACH], [REACH]])
    x = np.sort(moved_at_random(domain, np.random.default_rng(seed)).from_cube(faces)[:, 0])
    first = np.sort(domain.from_cube(special.expit([[1 - REACH], [REACH - 1]]))[:, 0])
    assert limits[0] < x[0] <= first[0] < first[1] <= x[1] < limits[1]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("source", [stats.norm(1, 2), stats.expon(), stats.t(30)])
def test_a_moved_prior_keeps_its_measure(source, seed):
    rng = np.random.default_rng(seed)
    frame, u = moved_at_random(prior([source]), rng), rng.uniform(0.05, 0.95, (50, 1))
    x = frame.from_cube(u)
    slope = (frame.from_cube(u + 1e-6) - frame.from_cube(u - 1e-6)) / 2e-6
    expected = (np.log(slope) + source.logpdf(x))[:, 0]
    np.testing.assert_allclose(frame.log_jacobian(u), expected, atol=1e-4)
    for other in (frame, Frame(frame.domain)):
        np.testing.assert_allclose(other.from_quantiles(frame.to_quantiles(u))[1], x, rtol=1e-10)
    np.testing.assert_allclose(frame.from_quantiles(frame.to_quantiles(u))[0], u, atol=1e-9)


@pytest.mark.parametrize(
    ("domain", "side"),
    [
        (box(0, 1), 1),
        (box(1, INF), 0),
        (prior([stats.poisson(3)]), 1),
        (prior(special.ndtri, 1), 0),
    ],
)
def test_a_face_that_doubles_cannot_resolve_stays(domain, side):
    frame = Frame(domain)
    assert frame.widened(Face(0, side)) is frame
    assert frame.following(mass_at([(-30, 30)[side]])) is frame


def test_both_faces_keep_their_distance_from_the_middle():
    span = first_span(box(0, INF).axis(0)).centred(15)
    assert (span.low, span.high) == (-REACH, 15 + REACH)


def test_only_mass_that_is_mostly_far_out_is_followed():
    frame = Frame(box(0, INF))
    assert frame.following(mass_at([10, 10, 10])) is frame
    assert frame.following(mass_at([0, 20, 20])) is frame
    assert frame.following(mass_at([19, 20, 21])).moved[0].middle == pytest.approx(20)


def test_a_line_is_widened_only_on_good_evidence_that_it_matters():
    frame, broad = Frame(box(-INF, INF)), [-2, 2]
    assert frame.following(mass_at(broad)) is frame
    assert frame.following(mass_at(broad, is_hard=True, ess=1)) is frame
    wider = frame.following(mass_at(broad, is_hard=True))
    assert np.exp(wider.moved[0].middle) == pytest.approx(10 * np.sinh(2) / 2)
