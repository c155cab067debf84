"""The rows of `Result.trace`: one for each outer step, or for each iteration where there is no outer loop."""

from pins_stream.solver.run import Run

# So many iterations each get a row. After them the rows are this factor apart, which keeps a trace of
# any length small.
EVERY_ITERATION = 500
SPACING = 1.02


class Trace:
    def __init__(self, run: Run, inner: bool) -> None:
        self.run, self.inner = run, inner
        self.sweeps = self.newton_steps = 0
        self._due = 0.0

    def due(self) -> bool:
        """Whether the inner iteration that is starting gets a row, and so needs its cost."""
        done = self.sweeps + self.newton_steps
        return self.inner and (done < EVERY_ITERATION or done >= self._due)

    def record(self, cost: float, residual: float) -> None:
        run, done = self.run, self.sweeps + self.newton_steps
        self._due = done * SPACING
        run.trace.append(
            {
                "step": run.steps,
                "sinkhorn": self.sweeps,
                "newton": self.newton_steps,
                "seconds": run.seconds(),
                "cost": cost,
                "residual": residual,
            }
        )
        run.report("pins", None, f"{done:,} iterations, cost {cost:.6g}, marginal error {residual:.1e}")
