"""The first interpolant of a product. One line along each axis gives it, and all go side by side."""

from fiestas._interpolation.panels import ORDER
from fiestas._interpolation.refinement import Refinement
from fiestas._interpolation.train import Goal, Link, Train
from fiestas._kernels._random import Random
from fiestas._methods.hybrid.records import Coroutine
from fiestas._methods.hybrid.search._turns import on_axis
from fiestas._methods.hybrid.search.batching import together


def sweep(blank: Train, goal: Goal, rng: Random) -> Coroutine[Train]:
    """As `train.sweep`, for one component: the lines through the first lead, over its value."""
    pivot, old = goal.leads[:1], blank.links[::-1]
    lines = [Refinement(link.panels, None, goal.leads[:, link.axis]) for link in old]
    height = (yield pivot).item() or 1.0
    yield from together([_refine(lines[k], link.axis, goal, rng) for k, link in enumerate(old)])
    links: list[Link] = []
    for along, link in zip(lines, old, strict=True):
        core = along.values / height if links else along.values
        links.append(Link(link.axis, along.panels, core[..., None], pivot))
    return Train(tuple(links))


def _refine(along: Refinement, axis: int, goal: Goal, rng: Random) -> Coroutine[None]:
    splits = max(goal.allowance // (2 * ORDER), 1)
    while along.wanted is not None:
        along.learn((yield on_axis(goal.leads[:1], axis, along.wanted)))
        splits -= along.split(goal.tolerance, splits, rng)
