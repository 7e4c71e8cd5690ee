"""Split the panels of one axis until they resolve some functions along it.

A panel is judged by how it predicts the functions at witnesses, which are never nodes. Its own
edges are among them, so that no step can hide between an edge and the nearest node.
"""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from fiestas._interpolation.panels import NOISE, ORDER, Panels
from fiestas._interpolation.power_law import PowerLaw, power_law
from fiestas._numbers import Array, Mask, Rows
from fiestas._record import replace

INSET = 2.0**-9  # of an outer panel: its witness stands so far from the face, which may be a pole
# The spacings of doubles in a panel that is split. With fewer, an outer panel's witness is rounded
# onto the face, and the points that are drawn in an inner one may hit a pole exactly.
MIN_OUTER, MIN_INNER = 2.0**15, 2.0**28
CUT = (0.45, 0.55)  # where a panel is split: round numbers are where integrands are 0/0
GRADED = 0.2  # an outer panel below this width is cut nearer its face: poles take more calls
AT_ONCE = 10  # errors within this factor are split together: none are left for a pole

# Takes m places on the axis, yields points of the cube, and returns (m, functions) values.
Fibres = Callable[[Array], Generator[Array, Array, Array]]


class Known(NamedTuple):
    at_nodes: Array  # (panels, nodes, functions)
    witnesses: Array  # (m,)
    at_witnesses: Array  # (m, functions)


def refine(
    panels: Panels,
    at_nodes: Array | None,
    fibres: Fibres,
    places: Array,
    tolerance: float,
    splits: int,
    rng: np.random.Generator,
) -> Generator[Array, Array, tuple[Panels, Array]]:
    """Panels whose `errors` are each within `tolerance`, and the values on them.

    The values `at_nodes` are asked for unless given. `places` are further witnesses. There are
    at most so many `splits`, of the worst panels first.
    """
    witnesses = np.union1d(_own_witnesses(panels), places)
    if at_nodes is None:
        known = yield from _look(fibres, panels.points, witnesses)
    else:
        known = Known(at_nodes, witnesses, (yield from fibres(witnesses)))
    while True:
        panels = _with_powers(panels, known)
        errors = np.where(_may_split(panels), panels.errors, 0)
        count = np.count_nonzero(errors > max(tolerance, errors.max() / AT_ONCE))
        worst = np.argsort(-errors, kind="stable")[: min(count, splits)]
        if not len(worst):
            return panels, known.at_nodes
        finer = replace(panels, edges=np.union1d(panels.edges, _cuts(panels, worst, rng)))
        parents = panels.locate(finer.edges[:-1])
        is_new = np.isin(parents, worst)
        witnesses = np.setdiff1d(_own_witnesses(finer), known.witnesses)
        new = yield from _look(fibres, finer.points[is_new], witnesses)
        at_nodes = known.at_nodes[parents]
        at_nodes[is_new] = new.at_nodes
        known = Known(at_nodes, *map(np.concatenate, zip(known[1:], new[1:], strict=True)))
        panels, splits = finer, splits - len(worst)


def _look(fibres: Fibres, nodes: Array, witnesses: Array) -> Generator[Array, Array, Known]:
    values = yield from fibres(np.append(nodes, witnesses))
    return Known(values[: nodes.size].reshape(*nodes.shape, -1), witnesses, values[nodes.size :])


def _own_witnesses(panels: Panels) -> Array:
    return np.array([INSET * panels.widths[0], *panels.edges[1:-1], 1 - INSET * panels.widths[-1]])


def _may_split(panels: Panels) -> Mask:
    spacings = panels.widths / np.interp(panels.edges[1:], [0, 1], panels.resolution)
    allowed = spacings > MIN_INNER
    allowed[[0, -1]] = spacings[[0, -1]] > MIN_OUTER
    return np.asarray(allowed)


def _cuts(panels: Panels, rows: Rows, rng: np.random.Generator) -> Array:
    shares, widths = rng.uniform(*CUT, len(rows)), panels.widths[rows]
    shares[(rows == 0) & (widths < GRADED)] /= 2
    upper = (rows == len(panels) - 1) & (widths < GRADED)
    shares[upper] = 1 - shares[upper] / 2
    return panels.edges[rows] + shares * widths


def _with_powers(panels: Panels, known: Known) -> Panels:
    """The panels with their errors, and with a power at each face where that pays."""
    errors = _misfits(replace(panels, powers=(0.0, 0.0)), known)
    laws = [power_law(panels, known.at_nodes[-side], side) for side in (0, 1)]
    if any(law.power for law in laws):
        tried = _misfits(replace(panels, powers=(laws[0].power, laws[1].power)), known)
        for side, law in enumerate(laws):
            if law.power and tried[-side] < errors[-side]:
                errors[-side] = max(tried[-side], law.curable)
            else:
                laws[side] = PowerLaw()
    integrals = np.einsum("p,pnf->f", panels.widths / ORDER, np.abs(known.at_nodes))
    unit = max(integrals.max(), errors.max()) or 1
    lower, upper = laws
    return replace(
        panels,
        errors=errors / unit,
        powers=(lower.power, upper.power),
        beyond=math.hypot(lower.error, upper.error) / unit,
        floor=math.hypot(*(law.error for law in laws if not law.curable)) / unit,
    )


def _misfits(panels: Panels, known: Known) -> Array:
    """Each panel's largest misfit, times the length that it stands for."""
    x, seen = np.tile(known.witnesses, 2), np.tile(known.at_witnesses, (2, 1))
    which = np.append(
        panels.locate(known.witnesses), panels.edges.searchsorted(known.witnesses) - 1
    )
    predicted = panels.at(known.at_nodes[:, :, None], x, which, np.ones((len(x), 1)))
    noise = NOISE + panels.blur(x)
    misfits = np.abs(predicted - seen).max(axis=1) - noise * np.abs(seen).max(axis=1)
    lengths = np.minimum(panels.widths[which], np.minimum(x, 1 - x) / INSET)
    errors = np.zeros(len(panels))
    np.maximum.at(errors, which, misfits * lengths)
    return errors
