"""The exploring points of a round: drawn block by block, counted, and sifted for the archive."""

from collections.abc import Callable
from contextlib import closing
from functools import partial

import numpy as np

from fiestas._kernels._arrays import concatenated
from fiestas._kernels._random import Random
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations
from fiestas._methods.hybrid.search import approach, exploration, peaks, scans
from fiestas._methods.hybrid.search._rows import over, unmarked
from fiestas._methods.hybrid.search.batching import prepared
from fiestas._methods.hybrid.search.census import Census
from fiestas._methods.hybrid.search.findings import Findings
from fiestas._methods.hybrid.search.shortlist import Shortlist
from fiestas._methods.hybrid.search.stopping import Plan
from fiestas._numbers import Array
from fiestas._proposals.sobol import Stream
from fiestas._record import replace

Sifted = tuple[Census, Shortlist, Evaluations]  # the last: the even points of the last block


def exploring_points(found: Findings, size: int, even: Stream) -> Array:
    """Points of every kind, to fill batches with."""
    return concatenated([*_led(found, size - size // 4, even.rng), even.take(size // 4)])


def scatter(
    found: Findings, plan: Plan, even: Stream, threads: int
) -> Coroutine[tuple[Findings, Evaluations]]:
    """Scatter points. Give also some of the even ones, to start from wherever they are."""
    wanted = plan.n_even, plan.n_led, plan.n_redrawn * bool(found.rugged)
    n_blocks = -(-sum(wanted) // settings.BLOCK)
    if not n_blocks:
        return found, found.hints[:0]
    n_even, n_led, n_redrawn = (each // n_blocks for each in wanted)
    n_moved = min(settings.DIFFERENCES * len(found.peaks), plan.allowance) // n_blocks
    if n_blocks == 1:
        u = _block(found, n_led, n_redrawn, n_moved, even.take(n_even), even.rng)
        seen = Evaluations(u, (yield u))
        random = seen[:n_even]
        census, explored = found.census.with_points(random), Shortlist(found.peaks).extended(seen)
    else:
        n_led += -(n_even + n_led + n_redrawn) % settings.DEFAULT_BATCH  # to pad it is to copy it
        draw = partial(_block, found, n_led, n_redrawn, n_moved)
        stage = _in_blocks(found, draw, n_blocks, n_even, even.rng, threads)
        census, explored, random = yield from stage
    archive, n_redrawn = found.archive.extended(explored.points()), found.n_redrawn + wanted[-1]
    found = replace(found, archive=archive, census=census, n_redrawn=n_redrawn)
    count = min(settings.RANDOM_STARTS, plan.allowance // approach.most_calls(len(found.origin)))
    if found.is_gentle:
        return found, random[:0]
    sloping = over(random.log_f, -np.inf, unmarked(found.are_on_plateau(random)))
    return found, random[sloping[:count]]


def _in_blocks(
    found: Findings,
    draw: Callable[[Array, Random], Array],
    n_blocks: int,
    n_even: int,
    rng: Random,
    threads: int,
) -> Coroutine[Sifted]:
    """While one block is evaluated, threads count and sift the last, and draw the next.

    They draw ahead of the batches, so they share no generator with the rest of the run.
    """
    from fiestas._methods.hybrid.pipeline import Pipeline, spawned  # for long runs alone

    def ready(u: Array, own: Random) -> Array:
        return prepared(draw(u, own), own)

    even = Stream(spawned(rng), len(found.origin))
    draws = (partial(ready, even.take(n_even), spawned(even.rng)) for _ in range(n_blocks))
    counted, sifted = (lambda: found.census), (lambda: Shortlist(found.peaks))
    with closing(Pipeline(draws, settings.BLOCK * even.ndim, threads)) as blocks:
        for u in blocks:
            seen = Evaluations(np.asarray(u), (yield u))
            counted = blocks.leave(partial(counted().with_points, seen[:n_even]))
            sifted = blocks.leave(partial(sifted().extended, seen))
        return counted(), sifted(), seen[:n_even]


def _block(
    found: Findings, n_led: int, n_redrawn: int, n_moved: int, even: Array, rng: Random
) -> Array:
    parts = [even, *_led(found, n_led, rng)]
    if n_redrawn:
        parts.append(scans.redrawn(n_redrawn, found.peaks, found.rugged, rng))
    if len(found.peaks) > 1:
        parts.append(exploration.by_differences(n_moved, found.peaks, rng))
    return concatenated(parts)


def _led(found: Findings, size: int, rng: Random) -> list[Array]:
    leads = peaks.significant(found.peaks, -np.inf)
    return exploration.explore(size, leads, found.origin, rng)
