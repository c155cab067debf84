"""Algorithm 2's outer loop, at a fixed eta. The methods without one take only its first step."""

from __future__ import annotations

import math

import numpy as np

from pins_stream.base.progress import Checkpoint
from pins_stream.solver.certificate import bounds
from pins_stream.solver.paper import newton, sinkhorn
from pins_stream.solver.paper.answer import State, potentials, rounded
from pins_stream.solver.paper.gibbs import Gibbs
from pins_stream.solver.paper.parameters import Settings
from pins_stream.solver.paper.passes import Passes
from pins_stream.solver.paper.trace import Trace
from pins_stream.solver.run import Run


def iterate(passes: Passes, settings: Settings, run: Run) -> State:
    """The last iterate. There is always one, however short the time limit."""
    trace, state = Trace(run, inner=not settings.proximal), _start(passes, settings, run)
    cost = passes.sums(state.x, priced=True).cost if run.steps else math.inf
    while run.steps < settings.outer:
        run.steps += 1
        before = state.x
        # The warm start: this subproblem's duals are the last one's.
        x = Gibbs(run.steps / settings.eta, before.u + state.du, before.v + state.dv)
        with run.timed("sinkhorn"):
            x = sinkhorn.solve(x, passes, settings.sweeps, trace)
        if settings.newton:
            with run.timed("newton"):
                x = newton.solve(x, passes, settings, trace)
        passes.forget()
        state = State(x, x.u - before.u, x.v - before.v, settings.eta)
        sums = passes.sums(x, priced=True)
        trace.record(sums.cost, residual := passes.residual(sums))
        run.stats["residual"] = residual
        if run.out_of_time():  # the step may be unfinished, so it is no place to resume from
            break
        change, cost = abs(sums.cost - cost), sums.cost
        if settings.outer_tolerance and change <= settings.outer_tolerance * abs(cost):
            break
        if run.options["rtol"] is not None and _proven(state, cost, passes, run.options["rtol"]):
            break
        if run.checkpoints.save:
            scalars: dict[str, float | int | str] = {"step": run.steps, **_identity(settings, run)}
            run.checkpoints.save(Checkpoint(scalars, {"u": x.u, "v": x.v, "du": state.du, "dv": state.dv}))
    run.stats.update(sinkhorn_sweeps=trace.sweeps, newton_steps=trace.newton_steps)
    return state


def _identity(settings: Settings, run: Run) -> dict[str, float | str]:
    return {"method": run.options["method"], "eta": settings.eta}


def _start(passes: Passes, settings: Settings, run: Run) -> State:
    m, n = passes.bands.shape
    saved, identity = run.checkpoints.resume, _identity(settings, run)
    if (
        saved
        and identity.items() <= saved.scalars.items()
        and [len(saved.vectors[k]) for k in "uv"] == [m, n]
    ):
        run.steps = int(saved.scalars["step"])
        u, v, du, dv = (np.array(saved.vectors[name]) for name in ("u", "v", "du", "dv"))
        return State(Gibbs(run.steps / settings.eta, u, v), du, dv, settings.eta)
    # The outer loop starts from the product of the weights, and Algorithm 1 from zero duals.
    u, v = (np.log(passes.a), np.log(passes.b)) if settings.proximal else (np.zeros(m), np.zeros(n))
    return State(Gibbs(0.0, u, v), np.zeros(m), np.zeros(n), settings.eta)


def _proven(state: State, cost: float, passes: Passes, rtol: float) -> bool:
    """Whether the gap is within `rtol`: first by the iterate's own cost, then once it is rounded."""
    f, g = potentials(state, passes)

    def within(value: float) -> bool:
        return bounds(value, passes.a, passes.b, f, g)[2] <= rtol

    return within(cost) and within(rounded(state.x, passes).value)
