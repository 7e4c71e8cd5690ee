"""The choice of the points from which the residual's peaks are sought."""

import numpy as np
from stages import drive, fit_to, iterate, normal, patch, seen

from fiestas._methods.hybrid import flaws


def test_the_points_looked_at_again_are_the_heaviest_of_all_those_seen():
    residual, rng = normal(0.4, 0.1), np.random.default_rng(0)
    latest = iterate(residual, fit_to(patch([0.4, 0.4], 0.05)).proposal)
    known, asked = seen(residual, rng.random((3000, 2))), []
    drive(flaws.suspects(known, np.empty((0, 2)), latest, 4), residual, asked)
    log_weights = known.log_f - latest.proposal.log_density(known.points)
    np.testing.assert_array_equal(asked[0], known.u[np.argsort(-log_weights)[:4]])
