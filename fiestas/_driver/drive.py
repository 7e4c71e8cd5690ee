"""Runs the loop on the user's function, for `integrate` and `evidence`."""

from collections.abc import Callable
from contextlib import closing
from time import perf_counter
from typing import Any

from fiestas._driver.loop import Loop, warn_unless_ended_well
from fiestas._driver.options import Options
from fiestas._evaluation.evaluator import Evaluator
from fiestas._problem.base import Problem


def drive(function: Callable[..., Any], problem: Problem, options: Options) -> Any:
    """Solve the problem, and return its result."""
    evaluator = Evaluator(
        function,
        problem.shapes,
        problem.ndim,
        squeezes=problem.squeezes,
        vectorized=options.vectorized,
        args=options.args,
        workers=options.workers,
    )
    with closing(evaluator), closing(Loop(problem, options)) as loop:
        if loop.checkpoint is not None:
            from fiestas._driver.checkpoint.spot_check import check_unchanged

            check_unchanged(loop.checkpoint, problem, evaluator)
        loop.start()
        while not loop.done:
            for start, values in evaluator.pieces(loop.batch, loop.deadline):
                loop.tell(start, values)
            loop.advance(evaluator.direct)
        evaluator.confirm()
        has_room = loop.n_evals + 2 <= options.max_evals and perf_counter() < loop.deadline
        if has_room and loop.witness is not None:
            loop.n_evals += evaluator.check_alone(*loop.witness)
        result = loop.finish(evaluator.seconds)
    warn_unless_ended_well(result, stacklevel=4)  # past the front door and its wrapper
    return result
