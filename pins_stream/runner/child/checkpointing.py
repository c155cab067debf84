"""In the child: save the solver's state now and then, and find it again after a restart."""

import time

from pins_stream.base.errors import StorageError
from pins_stream.base.progress import Checkpoint
from pins_stream.memory.supervised import Send

# The first state is saved at once, and later ones this far apart: little work is lost to a crash.
INTERVAL_SECONDS = 1.0
# On a slow disk or a large problem the interval grows, to keep saving to this share of the time.
TIME_SHARE = 0.1


class Checkpointer:
    """A checkpoint only saves time, so trouble with one is a notice and the solve goes on."""

    def __init__(self, path: str, send: Send) -> None:
        self._path = path
        self._send = send
        self._due = 0.0

    def load(self) -> Checkpoint | None:
        """The state to resume from, if there is one."""
        from pins_stream.storage.checkpoints import load_checkpoint

        try:
            checkpoint = load_checkpoint(self._path)
        except StorageError as error:
            self._send({"event": "notice", "message": f"Starting over: {error}"})
            return None
        if checkpoint is not None:
            self._send({"event": "resumed", "step": checkpoint.scalars.get("step", 0)})
        return checkpoint

    def offer(self, checkpoint: Checkpoint) -> None:
        """Save this state if it is time to."""
        from pins_stream.storage.checkpoints import save_checkpoint

        start = time.monotonic()
        if start < self._due:
            return
        try:
            save_checkpoint(checkpoint, self._path)
        except StorageError as error:
            self._send({"event": "notice", "message": f"No checkpoint was saved: {error}"})
        else:
            self._send({"event": "checkpoint", "step": checkpoint.scalars.get("step", 0)})
        self._due = start + max(INTERVAL_SECONDS, (time.monotonic() - start) / TIME_SHARE)
