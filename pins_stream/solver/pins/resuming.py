"""An outer iterate as a checkpoint. Any finite state is safe to start from, but a foreign one is slow."""

import zlib

import numpy as np

from pins_stream.base.progress import Checkpoint
from pins_stream.solver.balanced import Balanced
from pins_stream.solver.pins.levels import Levels
from pins_stream.solver.pins.proximal import State


def fingerprint(problem: Balanced) -> str:
    """Of the points' order and weights, which a state's vectors go by."""
    parts = problem.geometry.rows, problem.geometry.cols, problem.a, problem.b
    return "-".join(f"{zlib.crc32(np.ascontiguousarray(part, np.float64).data):x}" for part in parts)


def checkpoint(levels: Levels, state: State, step: int, mark: str) -> Checkpoint:
    vectors = {"potentials": state.potentials, "duals": state.duals, **levels.place()}
    return Checkpoint({"t": state.t, "step": step, "problem": mark}, vectors)


def resume(levels: Levels, saved: Checkpoint, mark: str) -> State | None:
    """Move the levels to the saved state, unless it is of another problem, order or method."""
    if saved.scalars.get("problem") != mark:
        return None
    state = State(float(saved.scalars["t"]), *(np.array(saved.vectors[key]) for key in State._fields[1:]))
    return levels.resume(state, saved.vectors) if all(np.isfinite(part).all() for part in state) else None
