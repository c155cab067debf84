"""Do a task in a supervised child process. The parent's side, exported here, imports no NumPy."""

from pins_stream.memory.supervisor import Cancelled, Crashed
from pins_stream.runner.parent.launch import ensure_kernels, run_task
from pins_stream.runner.tasks import ImportTask, SolveTask, TableTask

__all__ = ["Cancelled", "Crashed", "ImportTask", "SolveTask", "TableTask", "ensure_kernels", "run_task"]
