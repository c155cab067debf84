"""A solve's O(m+n) state as a Zarr group: an array for each vector, the scalars in its attributes."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from pins_stream.base.errors import InputError, StorageError
from pins_stream.base.progress import Checkpoint
from pins_stream.storage.arrays import open_array, write_array
from pins_stream.storage.locations import Location, is_vacant, previous_version, replacing
from pins_stream.storage.metadata import read_mark, read_node, write_node


def save_checkpoint(checkpoint: Checkpoint, path: Location) -> None:
    """Replace the checkpoint at `path`. A kill at any moment leaves the old one or the new one."""
    scalars = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in checkpoint.scalars.items()
    }
    if not is_vacant(str(path)) and not (Path(path) / "zarr.json").is_file():
        raise StorageError(f"cannot write {path}: it exists and is not a checkpoint")
    with replacing(path) as draft:
        for name, vector in checkpoint.vectors.items():
            write_array(draft / name, vector)
        write_node(str(draft), "checkpoint", {}, scalars=scalars, vectors=list(checkpoint.vectors))


def load_checkpoint(path: Location) -> Checkpoint | None:
    """The last checkpoint saved, or `None` if there was none. A damaged one raises `StorageError`."""
    folder = Path(path).resolve()
    if not folder.exists():
        folder = previous_version(folder)
    if is_vacant(str(folder)):
        return None
    try:
        mark = read_mark(read_node(str(folder)), str(path))
        return Checkpoint(mark["scalars"], {name: open_array(folder / name)[...] for name in mark["vectors"]})
    except (KeyError, InputError) as error:
        raise StorageError(f"the checkpoint {path} is damaged: cannot read {error}") from error
