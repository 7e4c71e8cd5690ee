"""Of more points than the archive can take, keep those that stand out most."""

from typing import Self

import numpy as np

from fiestas._kernels._arrays import concatenated, take
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Evaluations, Peaks
from fiestas._methods.hybrid.search._flanks import flanks
from fiestas._methods.hybrid.search._standing import outstanding, passing
from fiestas._numbers import Array
from fiestas._record import Record


class Shortlist(Record):
    """It takes points block by block. Once it is full, few pass its bars."""

    peaks: Peaks
    blocks: tuple[Evaluations, ...] = ()
    descents: tuple[Array, ...] = ()  # of the blocks, once there are bars
    bars: tuple[float, ...] = ()

    def extended(self, seen: Evaluations) -> Self:
        descents = self.descents
        if self.bars:
            descent = self._descent(seen)
            rows = passing(seen.log_f, descent, self.bars)
            seen, descents = seen[rows], (*descents, take(descent, rows))
        longer = type(self)(self.peaks, (*self.blocks, seen), descents, self.bars)
        return longer._cut(2 * settings.SHORTLIST)

    def points(self) -> tuple[Evaluations, ...]:
        return self._cut(settings.SHORTLIST).blocks

    def _cut(self, most: int) -> Self:
        if sum(map(len, self.blocks)) <= most:
            return self
        seen = Evaluations.joined(self.blocks)
        descent = concatenated(list(self.descents)) if self.bars else self._descent(seen)
        rows, bars = outstanding(seen.log_f, descent, settings.SHORTLIST)
        return type(self)(self.peaks, (seen[rows],), (take(descent, rows),), bars)

    def _descent(self, at: Evaluations) -> Array:
        return flanks(self.peaks, at)[1] if len(self.peaks) else np.full(len(at), np.inf)
