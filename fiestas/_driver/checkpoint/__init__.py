"""Checkpoints. The modules here, and SQLite with them, are imported only by runs that have one."""

import sys
import warnings


class CheckpointError(ValueError, OSError):
    """A checkpoint cannot be used or written. Nothing that it held has been overwritten."""


class CheckpointWarning(UserWarning):
    """A checkpoint works, but not in full: stored work goes unused, or it cannot be locked."""


def warn(message: str) -> None:
    """Issue that warning at the user's call, however deep in the package the cause is met."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("fiestas."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CheckpointWarning, stacklevel=level)
