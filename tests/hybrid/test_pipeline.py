"""Blocks that are drawn ahead."""

import gc
import threading
import weakref
from contextlib import closing
from functools import partial

import numpy as np
import pytest

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.pipeline import Pipeline


def helpers():
    return [thread for thread in threading.enumerate() if thread.name == "fiestas"]


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_blocks_come_in_order_and_each_job_gives_its_own_outcome(threads):
    with closing(Pipeline((partial(int, k) for k in range(200)), 1, threads)) as blocks:
        squares = [blocks.leave(partial(pow, block, 2)) for block in blocks]
        assert [square() for square in squares] == [k * k for k in range(200)]
    assert not helpers()


@pytest.mark.parametrize(("threads", "most"), [(1, 0), (2, 3), (50, 3)])
def test_no_more_is_drawn_ahead_than_there_is_room_for(threads, most):
    begun = []
    draws = (partial(begun.append, k) for k in range(50))
    with closing(Pipeline(draws, settings.MAX_AHEAD // 3, threads)) as blocks:
        for used, _ in enumerate(blocks, 1):
            assert len(begun) <= used + most
    assert len(begun) == 50


def test_helpers_leave_a_run_that_pauses_and_return_when_it_goes_on():
    with closing(Pipeline((partial(int, k) for k in range(50)), 1, 3)) as pipeline:
        blocks = iter(pipeline)
        next(blocks)
        for helper in helpers():
            helper.join(60)
        assert not helpers()
        next(blocks)
        # The caller asks for no outcome, so only a helper can set this.
        pipeline.leave((done := threading.Event()).set)
        next(blocks)
        assert done.wait(60)
        assert list(blocks) == list(range(3, 50))


@pytest.mark.parametrize("threads", [1, 3])
def test_an_error_in_a_draw_reaches_the_caller(threads):
    draws = (partial(divmod, 1, 20 - k) for k in range(50))
    with pytest.raises(ZeroDivisionError), closing(Pipeline(draws, 1, threads)) as blocks:
        list(blocks)
    assert not helpers()


@pytest.mark.parametrize("threads", [1, 2])
def test_blocks_are_freed_without_a_collection(threads):
    """A cycle through the helpers once more than doubled the peak memory of a long run."""
    gc.disable()
    try:
        with closing(Pipeline(iter([partial(np.zeros, 3)] * 3), 3, threads)) as blocks:
            first = next(iter(blocks))
            size, block = blocks.leave(partial(len, first)), weakref.ref(first)
            del first
            assert size() == 3
        assert block() is None
    finally:
        gc.enable()
