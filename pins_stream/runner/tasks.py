"""What a supervised child can be asked to do. Tasks name their data by path, and travel as JSON."""

from dataclasses import asdict, dataclass, field
from typing import Any, get_args

from pins_stream.base.options import Options
from pins_stream.storage.read_options import ReadOptions


@dataclass(frozen=True)
class ImportTask:
    """Store a user's file as a dataset at `dest`. The answer is the dataset's info."""

    path: str
    dest: str
    options: ReadOptions = field(default_factory=ReadOptions)
    name: str | None = None
    untrusted: bool = False


@dataclass(frozen=True)
class ProblemTask:
    """A problem: two stored datasets, or a cost matrix with optional weights."""

    source: str | None = None
    target: str | None = None
    cost: str | None = None  # a stored dataset, a .zarr array or a .npy file
    source_weights: str | None = None  # with `cost` only: a file holding a weight per row
    target_weights: str | None = None  # and one holding a weight per column
    imports: tuple[ImportTask, ...] = ()  # done first, to make the datasets named above

    @property
    def locations(self) -> list[str | None]:
        """Every path or URL that opening the problem reads."""
        files = [path for each in self.imports for path in (each.path, each.options.weights_file)]
        return [self.source, self.target, self.cost, self.source_weights, self.target_weights, *files]


@dataclass(frozen=True)
class SolveTask(ProblemTask):
    """Solve, and save the result in the folder `out`. The answer is the result's summary."""

    out: str | None = None
    options: Options = field(default_factory=lambda: Options())  # those that JSON can carry
    checkpoint_path: str | None = None  # written while solving, and resumed from if it is there
    scheduler: str | None = None  # a Dask scheduler's address


@dataclass(frozen=True)
class ColorTask(SolveTask):
    """Repaint the image `source` in the colours of the image `target`, and write it as `out`."""

    colors: int | None = None  # in each palette; `None` for every distinct one


@dataclass(frozen=True)
class VerifyTask(ProblemTask):
    """Recheck the result saved in the folder `result`. The answer is the verdict."""

    result: str = ""


@dataclass(frozen=True)
class ExportTask(ProblemTask):
    """Write the plan saved in the folder `result` as a table, a picture or both."""

    result: str = ""
    csv: str | None = None
    plot: str | None = None


@dataclass(frozen=True)
class TableTask:
    """Solve each item against each other, and save the table in `out`. The answer is its summary."""

    items: tuple[str, ...]  # stored datasets
    others: tuple[str, ...] | None = None  # the columns, if they are not the items again
    item_names: tuple[str, ...] = ()  # by default, their paths
    other_names: tuple[str, ...] = ()
    imports: tuple[ImportTask, ...] = ()
    out: str | None = None
    options: Options = field(default_factory=lambda: Options())
    checkpoint_path: str | None = None  # a local folder for the finished pairs, which are never solved again
    scheduler: str | None = None

    @property
    def locations(self) -> list[str | None]:
        """Every path or URL that it reads or writes."""
        files = [each.path for each in self.imports]
        return [*self.items, *(self.others or ()), *files, self.out, self.options.get("store")]


@dataclass(frozen=True)
class StoreTask:
    """Errands at URLs: check that they can be written, upload files and folders by path, remove folders."""

    check: tuple[str, ...] = ()
    upload: dict[str, str] = field(default_factory=dict)
    remove: tuple[str, ...] = ()


@dataclass(frozen=True)
class CompileTask:
    """Compile every kernel into the cache."""


@dataclass(frozen=True)
class Context:
    """What the parent tells a child about memory."""

    budget: int = 0
    outside_bytes: int = 0  # held by the parent, where the budget covers it
    earlier_peak: int = 0  # of a child that came before this one
    may_restart: bool = False


Task = ImportTask | SolveTask | TableTask | VerifyTask | ExportTask | StoreTask | CompileTask
_TYPES = {kind.__name__: kind for kind in (*get_args(Task), ColorTask)}


def task_to_json(task: Task) -> dict[str, Any]:
    """The task as plain data."""
    return {"type": type(task).__name__, **asdict(task)}


def task_from_json(data: dict[str, Any]) -> Task:
    """The inverse of `task_to_json`."""
    fields = dict(data)
    kind = _TYPES[fields.pop("type", "ImportTask")]
    if kind is ImportTask:
        fields["options"] = ReadOptions(**fields["options"])
    if "imports" in fields:
        fields["imports"] = tuple(task_from_json(each) for each in fields["imports"])
    return kind(**fields)
