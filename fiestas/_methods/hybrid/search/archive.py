"""The points that the search has seen, and the FiEstAS tree over them."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Evaluations
from fiestas._numbers import Mask, Rows
from fiestas._record import replace
from fiestas._tessellation import local_maxima


class Archive(Evaluations):
    tried: Mask  # as the start of an ascent

    @classmethod
    def of(cls, new: Evaluations, tried: bool = False) -> Self:
        return cls(new.u, new.log_f, np.full(len(new), tried))

    def extended(self, new: Sequence[Evaluations], tried: bool = False) -> Self:
        parts = [self.of(each, tried) for each in new if len(each)]
        return self.joined([self, *parts]) if parts else self

    def thinned(self, rng: np.random.Generator) -> Self:
        """A bounded number. Points already tried stay, or their neighbours would pass for maxima."""
        if len(self) <= settings.MAX_ARCHIVE:
            return self
        lots = rng.random(len(self)) - (self.tried & (self.log_f > -np.inf))
        lots[self.highest(settings.SHORTLIST)] -= 1
        return self[np.sort(np.argpartition(lots, settings.MAX_ARCHIVE)[: settings.MAX_ARCHIVE])]

    def marked(self, rows: Rows) -> Self:
        """With these rows tried."""
        tried = self.tried.copy()
        tried[rows] = True
        return replace(self, tried=tried)

    def local_maxima(self) -> Mask:
        """The points that no touching cell overtops."""
        return local_maxima(self.u, self.log_f)
