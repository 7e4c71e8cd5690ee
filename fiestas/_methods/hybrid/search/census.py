"""Measure the peaks' basins, by the number of even points that fall in each."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from fiestas._kernels._arrays import concatenated, take
from fiestas._kernels._vector import maximum
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Evaluations, Peaks
from fiestas._methods.hybrid.search._flanks import are_nested, flanks
from fiestas._methods.hybrid.search._rows import nonzero, others, over, subset, unmarked
from fiestas._methods.hybrid.search._standing import least_of_each
from fiestas._numbers import Array, Rows
from fiestas._record import Record, replace


class Census(Record):
    """Even points, and the separate peaks that share them out."""

    n_even: int
    kept: Evaluations  # of those above the floor: the first, and enough in each basin
    peaks: Peaks
    log_masses: Array  # of their patches; -inf for a peak too slight to have one

    @classmethod
    def of(cls, even: Evaluations, n_even: int) -> Self:
        none = Peaks.none(even.u.shape[1])
        return cls(n_even, nonzero(even), none, none.log_f)

    def with_peaks(self, new: Peaks, log_masses: Sequence[float] | Array) -> Self:
        if not len(new):
            return self
        peaks = Peaks.joined([self.peaks, new]) if len(self.peaks) else new
        log_masses = concatenated([self.log_masses, np.asarray(log_masses, dtype=float)])
        return replace(self, peaks=peaks, log_masses=log_masses)

    def without(self, rows: Rows) -> Self:
        rest = others(rows, len(self.peaks))
        return replace(self, peaks=subset(self.peaks, rest), log_masses=take(self.log_masses, rest))

    def with_points(self, even: Evaluations) -> Self:
        kept = Evaluations.joined([self.kept, nonzero(even)])
        if len(kept) > settings.MAX_ARCHIVE and len(self.peaks):
            # The points of a peak that is still unknown stand out from the flanks of the others.
            owner, descent = flanks(self.peaks, kept)
            rows = least_of_each(owner, len(self.peaks), descent, settings.HITS, settings.SURVEY)
            kept = kept[rows]
        return replace(self, n_even=self.n_even + len(even), kept=kept)

    def fewest_hits(self, log_mass: float) -> int:
        """The even points in the smallest basin among the peaks that hold a fair share.

        A peak on top of a broader one is left out: it is found from there.
        """
        if len(self.peaks) < 2:
            return len(self.kept)
        scale = min(log_mass, max(maximum(self.log_masses), 0))
        rows = over(self.log_masses, scale - settings.WEIGHTY)
        if not len(rows):
            return len(self.kept)
        weighty = subset(self.peaks, rows)
        hits = np.bincount(self._owners(rows, weighty), minlength=len(self.peaks))
        return int(min(take(hits, take(rows, unmarked(are_nested(weighty)))).tolist()))

    def _owners(self, rows: Rows, weighty: Peaks) -> Rows:
        """A heavy tail reaches far beyond its Gaussian, so no peak owns a point above its top."""
        owner = flanks(self.peaks, self.kept)[0]
        if weighty is not self.peaks:
            above = over(self.kept.log_f - take(self.peaks.log_f, owner), settings.CLEAR_RISE)
            owner[above] = take(rows, flanks(weighty, self.kept[above])[0])
        return owner
