"""One iteration of importance sampling: independent replicates from a fixed proposal.

A large one is cut into blocks. Each has its own random generator, so threads can share the work.
"""

import math
from collections.abc import Generator
from contextlib import closing
from functools import partial
from typing import NamedTuple, TypeVar, cast

import numpy as np

from fiestas._kernels._arrays import concatenated, rows_where
from fiestas._kernels._random import Random
from fiestas._kernels._vector import minimum
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid._tally import Tally, replicates_of
from fiestas._methods.hybrid.records import Iteration, WeightedSample
from fiestas._methods.sample import room_for
from fiestas._numbers import Array, Rows
from fiestas._proposals.mixture import Mixture
from fiestas._proposals.points import inside
from fiestas._proposals.uniform import Uniform
from fiestas._record import Record
from fiestas._weights import log_total, log_total_and_size, pareto_tail

Outcome = TypeVar("Outcome")
Stage = Generator[Array, tuple[Array, Array], Outcome]  # is sent values and `log_f`


class Block(Record):
    """The points of some replicates that lie in the cube. f is zero at the others, at no cost."""

    u: Array
    log_density: Array
    replicate: Rows
    rng: Random


class Summary(NamedTuple):
    """Of a block, once it has values."""

    sample: WeightedSample
    log_mass: float
    ess: float


def iterate(
    proposal: Mixture,
    count: int,
    size: int,
    log: bool,
    rng: Random,
    threads: int = 1,
    min_ess: float = 0,
) -> Stage[Iteration]:
    """Estimate the integral from `count` replicates of `size` points, in bounded memory.

    It yields points, and is sent the values and `log_f` of as many of the first as suits the caller.
    With `log`, the values are logarithms.
    """
    proposal, tally = proposal.rounded(size), Tally(count, size, log)
    kept = room_for(min_ess, settings.MAX_KEPT)
    if count == 1 or count * size <= settings.BLOCK:
        block = _drawn(proposal, 0, count, size, rng)
        log_f = yield from _evaluated(block, tally)
        sample, log_mass, ess = _summary(block, log_f, count * size, kept)
    else:
        stage = _in_blocks(proposal, count, size, kept, tally, rng, threads)
        sample, log_mass, ess = yield from stage
    tail = pareto_tail(sample.log_weights, math.isqrt(len(sample)))
    value, error, moduli = tally.estimate(ess)
    return Iteration(
        proposal, count, size, value, error, moduli, tally.log_scale, log_mass, ess, sample, tail
    )


def _in_blocks(
    proposal: Mixture, count: int, size: int, kept: int, tally: Tally, rng: Random, threads: int
) -> Stage[Summary]:
    """While one block is evaluated, threads sum up the last, and draw the next."""
    from fiestas._methods.hybrid.pipeline import Pipeline, spawned  # for long runs alone

    at_once = max(1, settings.BLOCK // size)
    draws = [
        partial(_drawn, proposal, first, min(at_once, count - first), size, spawned(rng))
        for first in range(0, count, at_once)
    ]
    summaries = []
    ndim = cast(Uniform, proposal.parts["uniform"]).ndim  # every proposal of a run has that part
    most = kept * at_once // count
    with closing(Pipeline(iter(draws), at_once * size * ndim, threads)) as blocks:
        for block in blocks:
            log_f = yield from _evaluated(block, tally)
            summaries.append(blocks.leave(partial(_summary, block, log_f, count * size, most)))
        return _pooled([summary() for summary in summaries])


def _drawn(proposal: Mixture, first: int, count: int, size: int, rng: Random) -> Block:
    points = proposal.draw(rng, count, size)
    rows = rows_where(inside(points.u))
    points = points[rows] if len(rows) < len(points) else points
    return Block(points.u, proposal.log_density(points), replicates_of(rows, size, first), rng)


def _evaluated(block: Block, tally: Tally) -> Stage[Array]:
    """Tally its values, and give its `log_f`."""
    logs, start = [], 0
    while start < len(block.u):
        values, log_f = yield block.u[start:]
        part = slice(start, start + len(values))
        tally.add(values, block.log_density[part], block.replicate[part])
        logs.append(log_f)
        start = part.stop
    return logs[0] if len(logs) == 1 else concatenated([np.empty(0), *logs])


def _summary(block: Block, log_f: Array, n_drawn: int, most: int) -> Summary:
    log_weights = log_f - (block.log_density + math.log(n_drawn))
    sample = WeightedSample(block.u, log_f, log_weights, block.replicate, block.log_density)
    sample = sample if minimum(log_f) > -math.inf else sample[log_f > -math.inf]
    return Summary(sample.thinned(most, block.rng), *log_total_and_size(sample.log_weights))


def _pooled(summaries: list[Summary]) -> Summary:
    """The sample, the mass and the ESS of all the blocks."""
    log_masses = [each.log_mass for each in summaries]
    # From ratios alone: ln L may be so large that its sum with ln n is rounded.
    parts = [(math.exp(s.log_mass - max(log_masses)), s.ess) for s in summaries if s.ess]
    ess = sum(m for m, _ in parts) ** 2 / sum(m**2 / n for m, n in parts) if parts else 0.0
    sample = WeightedSample.joined([each.sample for each in summaries])
    return Summary(sample, log_total(log_masses), ess)
