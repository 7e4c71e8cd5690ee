"""Where the user's function runs: here, in processes of our own, or on the user's engine."""

import numbers
from typing import Any

from fiestas._evaluation.call import Call
from fiestas._evaluation.workers.engine import Engine, Serial
from fiestas._numbers import whole_number


def choose_engine(workers: Any, call: Call) -> Engine:
    """The engine for the `workers` option."""
    if isinstance(workers, (int, numbers.Real)):
        workers = -1 if workers == -1 else whole_number("workers", workers, least=1)
        if workers == 1:
            return Serial(call)

    # Only now, so that a serial run does not pay for importing them.
    from loky import cpu_count

    from fiestas._evaluation.workers.borrowed import borrow
    from fiestas._evaluation.workers.owned import Processes, Threads

    if isinstance(workers, int):
        engine = Threads if call.is_compiled else Processes
        return engine(call, workers if workers > 0 else cpu_count())
    return borrow(workers, call)
