"""The folder that a scheduler carries from one attempt at a job to the next."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from fiestas._driver.checkpoint import CheckpointError

Facts = dict[str, list[float]]


class Job:
    """A checkpoint, and a note of what its values cannot show: the constraints, the first seed."""

    def __init__(self, folder: Path) -> None:
        self.checkpoint = folder / "checkpoint"
        self._log, self._note = folder / "checkpoint-wal", folder / "job.json"

    def clear(self) -> None:
        """Forget every earlier attempt."""
        for path in (self.checkpoint, self._log, self._note):
            path.unlink(missing_ok=True)

    @contextmanager
    def attempt(self, constraints: Facts, seed: int) -> Iterator[int]:
        """Give the seed of the first attempt, unless that had other constraints."""
        is_begun = self.checkpoint.exists() and self.checkpoint.stat().st_size > 0
        is_noted = is_begun and self._note.exists()
        if is_noted:
            seed = self._read(constraints)
        else:
            draft = self._note.with_suffix(".new")
            draft.write_text(json.dumps({"seed": seed, "constraints": constraints}))
            draft.replace(self._note)
        try:
            yield seed
        except CheckpointError:
            if is_begun and not is_noted:  # the note is not of that checkpoint
                self._note.unlink()
            raise
        finally:
            # HTCondor copies files back and deletes none. The log of an attempt that was killed
            # would lie beside this later checkpoint, and SQLite would write it over newer pages.
            with suppress(OSError):
                self._log.touch()

    def _read(self, constraints: Facts) -> int:
        try:
            note = json.loads(self._note.read_text())
            old, seed = dict(note["constraints"]), abs(int(note["seed"]))
            changed = [k for k in old | constraints if not _agree(old.get(k), constraints.get(k))]
        except (LookupError, TypeError, ValueError) as error:
            raise self._error(f"{self._note.name} is damaged ({error!r})") from None
        if changed:
            raise self._error(f"the constraints or priors have changed, in {' and '.join(changed)}")
        return seed

    def _error(self, cause: str) -> CheckpointError:
        advice = "Use another label, or resume=False"
        return CheckpointError(f"cannot use the checkpoint {self.checkpoint}: {cause}. {advice}")


def _agree(old: list[float] | None, new: list[float] | None) -> bool:
    """Whether another machine's rounding could explain the difference."""
    if old is None or new is None or len(old) != len(new):
        return False
    sizes = np.abs(old)[np.isfinite(old)]
    spread = np.ptp(sizes) if len(sizes) > 2 else 0.0  # a pair of limits is not computed
    return np.allclose(old, new, rtol=1e-12, atol=1e-9 * spread, equal_nan=True)
