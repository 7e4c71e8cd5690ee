"""Look where a symmetry would put a copy of a peak, or the rest of one.

Components of a model can be relabelled, which exchanges their coordinates. An axis may be an angle,
and then a peak that one face cuts goes on at the other. A few points test for each.
"""

from functools import lru_cache

import numpy as np

from fiestas._kernels._arrays import take
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Peaks
from fiestas._methods.hybrid.search._flanks import are_on_top, flanks
from fiestas._methods.hybrid.search._limits import opposite
from fiestas._methods.hybrid.search._rows import over, under, unmarked
from fiestas._methods.hybrid.search.ascent import ascend
from fiestas._methods.hybrid.search.peaks import off_top, with_maxima
from fiestas._numbers import Array, Rows


@lru_cache
def exchanges(ndim: int) -> Rows:
    """Orders of the axes that swap two components: their parameters side by side, or by kind."""
    orders, longest = [], 2 * settings.MAX_EXCHANGES // ndim**2
    for first in range(ndim):
        for gap in range(1, ndim - first):
            room = ndim - first - gap
            blocks = [np.arange(length) for length in range(1, min(gap, room, longest) + 1)]
            combs = [
                np.arange(0, room, stride) for stride in range(gap + 1, min(room, 2 * longest))
            ]
            for rows in (first + each for each in blocks + combs):
                order = np.arange(ndim)
                order[rows], order[rows + gap] = rows + gap, rows
                orders.append(order)
    return np.array(orders, dtype=np.intp).reshape(-1, ndim)


def exchanged(top: Peaks) -> tuple[Rows, Array]:
    """The exchanges that move `top` off itself, and where they take it."""
    orders = exchanges(top.u.shape[1])
    images = Evaluations(top.u.take(orders), top.log_f.repeat(len(orders)))
    apart = unmarked(are_on_top(images, top, settings.CLEAR_RISE))
    return take(orders, apart), take(images.u, apart)


def is_on_ridge(top: Peaks, orders: Rows, rise: float) -> Coroutine[bool]:
    """Whether `top` and its images are mere points of one ridge, such as a round shell.

    Between true copies lies a valley: the points that an exchange leaves in place are all lower.
    So it ascends among those, from halfway to the farthest image.
    """
    order = orders[np.abs(top.u[0, orders] - top.u).sum(axis=1).argmax()]
    halfway = (top.u + top.u[:, order]) / 2
    values = yield halfway
    if values[0] == -np.inf:
        return False
    ascent = ascend(Evaluations(halfway, values), top[:0], rise)
    try:
        u = next(ascent)
        while True:
            u = ascent.send((yield (u + u[:, order]) / 2))
    except StopIteration as end:
        return bool(end.value.log_f[0] > top.log_f[0] - rise)


def with_copies(known: Peaks, new: Peaks, orders: Rows, rise: float) -> Coroutine[Peaks]:
    """The `known` peaks, and after them the images of the `new` ones, and the images of those."""
    while len(new) and len(orders) and len(known) < settings.MAX_PEAKS:
        n_known = len(known)
        for order in orders:
            images = Peaks(new.u[:, order], new.log_f, new.cov[:, order][:, :, order])
            images = off_top(images, known, rise)
            if len(images):
                images = images[np.abs((yield images.u) - images.log_f) < rise]
                known = with_maxima(known, images, rise)
        new = known[n_known:]
    return known


def across_faces(new: Peaks, known: Peaks) -> Coroutine[Evaluations]:
    """High points that no known peak explains, opposite to where the `new` ones meet a face."""
    if not len(new):
        return new
    u, least = opposite(new)
    if not len(u):
        return new[:0]
    seen = Evaluations(u, (yield u))
    return seen[under(flanks(known, seen)[1], 0.5, over(seen.log_f - least, 0))]
