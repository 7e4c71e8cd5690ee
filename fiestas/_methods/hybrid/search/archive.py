"""The points that the search has seen."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from fiestas._kernels._arrays import concatenated
from fiestas._kernels._random import Random
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Evaluations
from fiestas._methods.hybrid.search._rows import filled
from fiestas._methods.hybrid.search._standing import uppermost
from fiestas._numbers import Mask, Rows
from fiestas._record import replace


class Archive(Evaluations):
    tried: Mask  # as the start of an ascent

    @classmethod
    def of(cls, new: Evaluations, tried: bool = False) -> Self:
        return cls(new.u, new.log_f, filled(len(new), tried))

    def extended(self, new: Sequence[Evaluations], tried: bool = False) -> Self:
        if not any(map(len, new)):
            return self
        u = concatenated([self.u, *[each.u for each in new]])
        log_f = concatenated([self.log_f, *[each.log_f for each in new]])
        return type(self)(u, log_f, concatenated([self.tried, filled(len(u) - len(self), tried)]))

    def thinned(self, rng: Random) -> Self:
        """A bounded number. The highest points stay, and those that have been tried."""
        if len(self) <= settings.MAX_ARCHIVE:
            return self
        lots = rng.random(len(self)) - (self.tried & (self.log_f > -np.inf))
        lots -= uppermost(self.log_f, settings.SHORTLIST)
        return self[np.sort(np.argpartition(lots, settings.MAX_ARCHIVE)[: settings.MAX_ARCHIVE])]

    def marked(self, rows: Rows) -> Self:
        """With these rows tried."""
        if not len(rows):
            return self
        tried = self.tried.copy()
        tried[rows] = True
        return replace(self, tried=tried)
