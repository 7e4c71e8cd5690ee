"""Tells whether a checkpoint is of the same function, by evaluating a few points again."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fiestas._driver.checkpoint.replay import Checkpoint
from fiestas._evaluation.values import Values
from fiestas._numbers import Array
from fiestas._problem.base import Problem
from fiestas._problem.logarithmic import LOG_ZERO

Evaluate = Callable[[Array], Values]

N_REPEATS = 24  # equal values before a function is held to be free of noise
N_SIGNS = 32  # points for the sign test of a noisy function
FALSE_ALARMS = 1e-5


def check_unchanged(checkpoint: Checkpoint, problem: Problem, evaluate: Evaluate) -> None:
    """Refuse a checkpoint that holds the values of another function. Noise is no change."""
    if checkpoint.is_empty:
        return

    def refuse(evidence: str) -> Exception:
        return checkpoint.journal.error(
            f"{problem.shapes.who} has changed, or its arguments: {evidence}. "
            "Use another path, or delete the file"
        )

    row, problem.shapes.row = problem.shapes.row, None
    stored, old = checkpoint.select(n_even=4, n_top=2)
    points = problem.from_stored(stored)[1]
    new = evaluate(points)
    if problem.shapes.row != row:
        raise refuse(f"its values have shape {problem.shapes.row}, and the stored ones {row}")
    changed = np.flatnonzero(_differ(old, new, problem.log))
    if not len(changed):
        return
    again = np.resize(changed, N_REPEATS)
    if not any(
        _differ(new[rows], evaluate(points[rows]), problem.log).any()
        for rows in np.split(again, [2, 8])
    ):
        i = changed[0]
        raise refuse(f"at {points[i].tolist()} its value is {new[i]}, and the stored one {old[i]}")

    stored, old = checkpoint.select(n_even=N_SIGNS, n_top=0)
    new = evaluate(problem.from_stored(stored)[1])
    before, after = (values.reshape(len(old), -1)[:, 0].real for values in (old, new))
    ups, downs = int(np.sum(after > before)), int(np.sum(after < before))
    if _by_chance(ups, downs) < FALSE_ALARMS:
        raise refuse(f"{ups} stored values rose and {downs} fell, which noise does not explain")


def _by_chance(ups: int, downs: int) -> float:
    """How often noise of any distribution is this one-sided: it raises as often as it lowers."""
    n = ups + downs
    return 2 * sum(math.comb(n, k) for k in range(min(ups, downs) + 1)) / 2**n


def _differ(old: Values, new: Values, log: bool) -> NDArray[np.bool_]:
    """The rows that differ by more than another machine's rounding could explain."""
    if log:
        old, new = np.maximum(old, LOG_ZERO), np.maximum(new, LOG_ZERO)
        same = np.isclose(old, new, rtol=1e-13, atol=1e-6, equal_nan=True)
    else:
        floor = 1e-12 * np.nan_to_num(np.abs(old)).max(axis=0)
        same = np.isclose(old, new, rtol=1e-6, atol=floor, equal_nan=True)
    return np.asarray(~same.reshape(len(old), -1).all(axis=1))
