"""In the child: a colour transfer, each of whose stages is checked against the budget before it starts."""

from __future__ import annotations

from typing import Any

from pins_stream.base.errors import BudgetError
from pins_stream.base.kernel_cache import kernels_ready
from pins_stream.memory.projection import Shape, plan_memory
from pins_stream.memory.runtime import RUNTIME_BYTES, STARTING_BYTES
from pins_stream.memory.sizes import MiB, format_size
from pins_stream.memory.supervised import Send
from pins_stream.problem.definition import Problem
from pins_stream.runner.child.solving import solve_options
from pins_stream.runner.tasks import ColorTask, Context

# Pillow and SciPy's k-d tree, beyond what a solve loads.
LIBRARY_BYTES = max(32 * MiB, STARTING_BYTES - RUNTIME_BYTES)
# A decoded pixel is 4 bytes, and is copied once to turn or convert it. A progressive JPEG's decoder
# holds its coefficients as well.
PIXEL_BYTES = 12
# For each distinct colour: its code, count and label, which last; and k-means' arrays, which do not.
COLOR_BYTES, CLUSTERING_BYTES = 16, 96
# For each colour of a palette: its coordinates and weight, and then its plan entries and new colour.
PALETTE_BYTES, MAPPING_BYTES = 32, 256


def transfer(task: ColorTask, context: Context, send: Send) -> dict[str, Any]:
    """Write the repainted image, and answer with the summary of the solve between the palettes."""
    from pins_stream import color

    def report(detail: str) -> None:
        send({"event": "progress", "stage": "colours", "step": 0, "gap": None, "detail": detail})

    assert task.source and task.target and task.out
    paths = {"source": task.source, "target": task.target}
    base = RUNTIME_BYTES + LIBRARY_BYTES
    image_bytes = PIXEL_BYTES * max(map(color.pixel_count, paths.values()))
    if context.budget < base + image_bytes:
        raise _refusal(context.budget, "reading these images needs", base + image_bytes)
    if context.may_restart and not kernels_ready():
        return {"restart": True}

    histograms = [color.count_colors(color.read_image(path), path) for path in paths.values()]
    distinct = [len(each.codes) for each in histograms]
    for role, count in zip(paths, distinct, strict=True):
        send({"event": "read", "role": role, "read_as": f"an image of {count:,} distinct colours"})
    m, n = (min(count, task.colors or count) for count in distinct)
    options = solve_options(task, send)
    shape = Shape(m, n, 3, str(options["metric"]), options["method"])
    held = COLOR_BYTES * sum(distinct) + PALETTE_BYTES * (m + n)
    # The allocator may keep what the solve has freed, so painting comes on top of it.
    beside = LIBRARY_BYTES + held + image_bytes + MAPPING_BYTES * m
    floor = max(base + held + CLUSTERING_BYTES * max(distinct), plan_memory(shape, None).floor + beside)
    if context.budget < floor:
        raise _refusal(context.budget, "this transfer needs", floor)

    from pins_stream.problem.contents import as_input
    from pins_stream.solver import session

    report("clustering")
    source, target = (color.make_palette(each, task.colors) for each in histograms)
    inputs = as_input(source.colors, "points", "the source"), as_input(target.colors, "points", "the target")
    problem = Problem(inputs, options, (source.weights, target.weights))
    result = session.solve(problem, plan_memory(shape, context.budget - beside))
    report("painting")
    image = color.read_image(task.source)
    color.repaint(image, source, target, result)
    color.write_image(image, task.out)
    return result.summary() | {"distinct_colors": distinct, "budget_bytes": context.budget}


def _refusal(budget: int, what: str, floor: int) -> BudgetError:
    return BudgetError(
        f"a memory budget of {format_size(budget)} is too small: {what} {format_size(floor)}", floor
    )
