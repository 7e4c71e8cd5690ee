import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fiestas._tessellation import CellSampler, Tessellation

pytestmark = pytest.mark.kernels

ALMOST_ONE = 1 - 2.0**-53


@pytest.mark.parametrize("kind", ["uniform", "clustered", "lattice", "repeated"])
@pytest.mark.parametrize(("n", "ndim"), [(1, 2), (60, 1), (200, 3)])
def test_each_cell_gets_its_share_of_evenly_spaced_numbers(kind, n, ndim):
    rng, m = np.random.default_rng(0), 10_000
    x = oracles.make_points(kind, n, ndim)
    t = Tessellation(x, 0, 1)
    owner = t.locate(x)
    weights = (rng.random(n) * (np.arange(n) % 3 != 1))[owner]
    mass = weights * t.volumes * (owner == np.arange(n))
    uniforms = np.column_stack([np.arange(m) / m, rng.random((m, ndim))])

    sampler = CellSampler(t, weights)
    points, g = sampler.draw(uniforms)

    cells = t.locate(points)
    assert_allclose(np.bincount(cells, minlength=n), m * mass / mass.sum(), atol=1.001)
    assert np.count_nonzero(np.diff(cells)) == len(set(cells)) - 1  # each cell is one stretch
    assert_allclose(points, t.lower[cells] + uniforms[:, 1:] * (t.upper - t.lower)[cells])
    assert_allclose(g, weights[cells] / mass.sum())
    assert_array_equal(sampler.density(points), g)


@pytest.mark.parametrize("kind", oracles.KINDS)
@pytest.mark.parametrize("u", [0, ALMOST_ONE])
def test_extreme_numbers_stay_inside_and_off_empty_cells(kind, u):
    t = Tessellation(oracles.make_points(kind, 40, 2), 0, 1)
    for weights in np.eye(40):
        points, g = CellSampler(t, weights).draw(np.full((1, 3), float(u)))
        assert ((points > 0) & (points < 1)).all()
        assert g[0] > 0


@pytest.mark.parametrize("weight", [0, 5e-324, 1.7e308])
def test_equal_weights_of_any_size_are_uniform(weight):
    t = Tessellation(oracles.make_points("uniform", 30, 2), 0, 4)
    assert_allclose(CellSampler(t, np.full(30, weight)).density([[1, 1], [5, 1]]), [1 / 16, 0])


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf])
def test_bad_weights_are_refused(bad):
    with pytest.raises(ValueError, match="weights"):
        CellSampler(Tessellation([0, 1]), [1, bad])
