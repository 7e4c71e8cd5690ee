"""Measure the peaks' basins, by the number of even points that fall in each."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Evaluations, Peaks
from fiestas._methods.hybrid.search.peaks import flanks, reach
from fiestas._numbers import Array, Mask, Rows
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
        return cls(n_even, even[even.log_f > -np.inf], none, none.log_f)

    def with_peaks(self, new: Peaks, log_masses: Sequence[float] | Array) -> Self:
        peaks = Peaks.joined([self.peaks, new])
        return replace(self, peaks=peaks, log_masses=np.append(self.log_masses, log_masses))

    def without(self, rows: Rows) -> Self:
        rest = np.delete(np.arange(len(self.peaks)), rows)
        return replace(self, peaks=self.peaks[rest], log_masses=self.log_masses[rest])

    def with_points(self, even: Evaluations) -> Self:
        kept = Evaluations.joined([self.kept, even[even.log_f > -np.inf]])
        if len(kept) > settings.MAX_ARCHIVE and len(self.peaks):
            # The points of a peak that is still unknown stand out from the flanks of the others.
            owner, descent = flanks(self.peaks, kept)
            order = np.lexsort((descent, owner))
            rank = np.arange(len(kept)) - np.searchsorted(owner[order], owner[order])
            kept = kept[np.union1d(order[rank < settings.HITS], np.arange(settings.SURVEY))]
        return replace(self, n_even=self.n_even + len(even), kept=kept)

    def fewest_hits(self, log_mass: float) -> int:
        """The even points in the smallest basin among the peaks that hold a fair share.

        A peak on top of a broader one is left out: it is found from there.
        """
        weighty = self.log_masses > min(log_mass, self.log_masses.max(initial=0)) - settings.WEIGHTY
        if not weighty.any():
            return len(self.kept)
        peaks, owner = self.peaks[weighty], self._owners(self.kept, weighty)
        hits = np.bincount(owner, minlength=len(self.peaks))[weighty]
        volumes = peaks.gaussians.log_volume
        holds = peaks.gaussians.distances(peaks.points) < 2 * reach(peaks)
        return int(hits[~(holds & (volumes[:, None] > volumes)).any(axis=0)].min())

    def _owners(self, at: Evaluations, weighty: Mask) -> Rows:
        """A heavy tail reaches far beyond its Gaussian, so no peak owns a point above its top."""
        owner = flanks(self.peaks, at)[0]
        above = at.log_f > self.peaks.log_f[owner] + settings.CLEAR_RISE
        owner[above] = np.flatnonzero(weighty)[flanks(self.peaks[weighty], at[above])[0]]
        return owner
