"""All that the search knows."""

from collections.abc import Sequence

import numpy as np

from fiestas._kernels._arrays import take
from fiestas._kernels._vector import maximum
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Evaluations, Peaks
from fiestas._methods.hybrid.search._rows import occur
from fiestas._methods.hybrid.search.archive import Archive
from fiestas._methods.hybrid.search.census import Census
from fiestas._methods.hybrid.search.scans import RuggedAxis
from fiestas._numbers import Array, Mask, Rows
from fiestas._record import Record


class Findings(Record):
    archive: Archive
    census: Census
    peaks: Peaks
    hints: Evaluations  # not yet tested as starts
    origin: Array  # the point of the cube nearest to the user's zero
    infinite: Mask  # (D, 2): the faces that stand for an infinite limit
    gentle_below: float = -np.inf  # the height up to which even points sample a peak well
    # What was last learnt at the highest peak.
    examined: float = -np.inf  # its height then
    noise: float = 0.0  # the standard deviation of ln|f|
    rugged: Sequence[RuggedAxis] = ()
    n_redrawn: int = 0  # points along those axes since
    symmetries: Rows = np.empty((0, 0), dtype=np.intp)

    @property
    def rise(self) -> float:
        """The least difference in height that counts."""
        return settings.CLEAR_RISE + settings.NOISE_RISE * self.noise

    @property
    def is_gentle(self) -> bool:
        """Whether the maxima are mere ripples, which need no more than even points."""
        return maximum(self.peaks.log_f) < self.gentle_below

    @property
    def has_new_top(self) -> bool:
        return maximum(self.peaks.log_f) > self.examined + self.rise

    def are_on_plateau(self, at: Evaluations) -> Mask:
        """Which points are on a flat top, as an indicator has. Sampling finds its extent."""
        tops = self.peaks.log_f
        return occur(at.log_f, take(tops, occur(tops, self.census.kept.log_f, 2)))

    def depth(self, log_mass: float) -> float:
        """The e-folds of volume between the cube and a peak that is as high as any point seen."""
        return maximum(self.archive.log_f) - log_mass if log_mass > -np.inf else 0.0
