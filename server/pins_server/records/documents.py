"""What the service answers with. Jobs and datasets are stored in these shapes too."""

import secrets
from datetime import UTC, datetime
from typing import Any, Generic, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, model_validator

State = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Role = Literal["source", "target", "cost", "source_weights", "target_weights", "items", "others"]
Cause = Literal["kernels", "memory", "place", "turn"]
ACTIVE = ("queued", "running")

ID_BYTES = 16
ID_PATTERN = f"[0-9a-f]{{{2 * ID_BYTES}}}"

Item = TypeVar("Item")


def new_id() -> str:
    return secrets.token_hex(ID_BYTES)


def now() -> datetime:
    return datetime.now(UTC)


class Document(BaseModel):
    model_config = ConfigDict(json_schema_serialization_defaults_required=True)


class Problem(Document):
    """An RFC 9457 problem."""

    type: str = "about:blank"
    title: str
    status: int
    code: str = Field(description="A stable name for the cause, such as `budget_too_small`.")
    detail: str = Field(description="The cause, in a sentence.")
    required_bytes: int | None = Field(default=None, description="A memory budget that would do.")
    header: list[str] | None = Field(default=None, description="A file's columns, if some must be chosen.")


class Dataset(Document):
    """An uploaded file, stored as Zarr."""

    id: str
    name: str
    kind: Literal["points", "grid", "matrix"]
    shape: list[int]
    dtype: str
    weighted: bool
    read_as: str = Field(description="How the file was read.")
    warnings: list[str] = Field(default=[], description="What was guessed or skipped in reading it.")
    header: list[str] = Field(default=[], description="The file's first 500 columns; empty text if unnamed.")
    columns: list[str] = Field(default=[], description="The names of the first 500 coordinates.")
    weight_column: str | None = None
    created_at: datetime


class Input(Document):
    """One input of a job. It was given inline unless it names a dataset or a store."""

    role: Role
    name: str
    read_as: str
    dataset: str | None = None
    store: str | None = None


class Memory(Document):
    budget_bytes: int
    floor_bytes: int = Field(description="The least budget that works.")
    projected_bytes: int = Field(description="The peak that is expected under this budget.")
    rss_bytes: int = Field(default=0, description="The job's process tree now; 0 unless it runs.")
    peak_rss_bytes: int = 0
    worker_rss_bytes: dict[str, int] = Field(
        default={}, description="The peak of each Dask worker, by address."
    )


class Progress(Document):
    stage: str
    step: int = Field(description="Outer steps so far, across restarts.")
    gap: float | None = Field(description="An estimate; only the result's gap is proven.")
    detail: str = ""
    total: int | None = Field(default=None, description="A table's pairs, of which `step` are done.")
    remaining_seconds: float | None = Field(default=None, description="For a table, an estimate.")


class Result(Document):
    """A figure is null only if it is not finite."""

    value: float | None
    lower_bound: float | None
    gap: float | None
    status: Literal["optimal", "within_tolerance", "stopped"]
    shape: list[int]
    totals: list[float | None] = Field(description="The sums of the weights as given.")
    metric: str
    method: str
    seconds: float = Field(description="Inside the solver, in the last attempt.")
    peak_rss_bytes: int
    worker_rss_bytes: dict[str, int] = {}
    stats: dict[str, Any] = {}
    rescaled: bool = Field(default=False, description="Whether clearly different totals were scaled to 1.")
    power: float | None = None
    mass: float | Literal["max"] | None = Field(default=None, description="Null for a balanced problem.")
    max_cost: float | None = None
    value_linear: float | None = Field(default=None, description="The cost of the mass that moves.")
    moved: float | None = 1.0
    price: float | None = 0.0

    @model_validator(mode="after")
    def _balanced_costs_its_value(self) -> Self:
        if self.mass is None:  # results that were stored before partial transport lack the figure
            self.value_linear = self.value
        return self


class FailedPair(Document):
    row: int
    column: int
    message: str


class TableResult(Document):
    """The values themselves are in the table's files."""

    shape: list[int]
    rows: list[str]
    columns: list[str]
    pairs: int = Field(description="Those that had to be solved: under half of a symmetric table.")
    resumed_pairs: int = Field(description="Those that an earlier attempt had finished.")
    status: Literal["optimal", "within_tolerance", "stopped", "failed"] = Field(description="The worst.")
    gap: float | None = Field(description="The largest.")
    failed: int
    failures: list[FailedPair] = Field(description="The first thousand.")
    metric: str
    power: float | None = None
    mass: float | Literal["max"] | None = None
    max_cost: float | None = None
    method: str
    seconds: float
    peak_rss_bytes: int
    worker_rss_bytes: dict[str, int] = {}


class Waiting(Document):
    """A queued job's place, and what it waits for."""

    position: int = Field(description="1 for the first in line. A short job may start out of turn.")
    cause: Cause
    detail: str


class Job(Document):
    id: str
    name: str | None = None
    state: State = "queued"
    inputs: list[Input]
    options: dict[str, Any] = Field(description="The solver's options, as submitted.")
    memory: Memory
    short: bool = Field(default=False, description="Whether its size lets it pass long jobs.")
    waiting: Waiting | None = None
    progress: Progress | None = None
    warnings: list[str] = Field(default=[], description="What was guessed or skipped, and other notices.")
    result: Result | TableResult | None = None
    error: Problem | None = None
    created_at: datetime
    started_at: datetime | None = None
    finished_at: datetime | None = None
    seconds: float = Field(default=0.0, description="Time spent running, over all attempts.")
    attempts: int = Field(default=0, description="How often a process was started for it.")
    crashes: int = Field(
        default=0, description="Attempts that ended with the death of that process or the server."
    )
    checkpoint_step: int | None = Field(
        default=None, description="The last outer step that was checkpointed."
    )
    resumed_from_step: int | None = Field(
        default=None, description="Where the last attempt resumed, if it did."
    )

    @property
    def is_table(self) -> bool:
        return self.inputs[0].role == "items"


class Sample(Document):
    seconds: float
    rss_bytes: int
    gap: float | None = None
    stage: str | None = None
    step: int | None = None


class JobHistory(Document):
    budget_bytes: int
    samples: list[Sample]


class LoadSample(Document):
    time: datetime
    reserved_bytes: int = Field(description="For the running jobs and the warm process.")
    rss_bytes: int = Field(description="What they hold.")


class ServerHistory(Document):
    capacity_bytes: int
    samples: list[LoadSample]


class Page(Document, Generic[Item]):
    items: list[Item] = Field(description="Newest first.")
    next_cursor: str | None = Field(description="The `cursor` of the next page, if there is one.")


class Estimate(Document):
    shape: list[int] = Field(description="Sources and targets, or a table's rows and columns.")
    floor_bytes: int = Field(description="The least budget that works.")
    budget_bytes: int = Field(description="As given, or the one that the server would choose.")
    projected_bytes: int | None = Field(description="The peak under that budget; null below the floor.")
    capacity_bytes: int
    fits: bool = Field(description="Whether the budget lies between the floor and the capacity.")
    warnings: list[str] = Field(default=[], description="Those that the job would start with.")


class Move(Document):
    """The mean move of the mass in one patch, as (row, column) in cells."""

    start: list[float]
    end: list[float]
    mass: float


class Axis(Document):
    """The coordinate at the position p, in cells, is `start + p * step`."""

    label: str
    start: float
    step: float


class Picture(Document):
    """Both sides' masses in the cells of one frame, and the displacement between them."""

    source: list[list[float]]
    target: list[list[float]]
    moves: list[Move]
    note: str = Field(description="What the axes and arrows mean.")
    down: Axis | None = None
    across: Axis | None = None
    frames: list[str] = Field(
        default=[], description="For images, from the source to the target: in base64, a byte for each cell."
    )
    left_over: list[str] = Field(default=[], description="Likewise, the share of each side that stays.")
    source_dots: list[list[float]] = Field(
        default=[], description="For points, a sample: row, column, the share that stays, and mass."
    )
    target_dots: list[list[float]] = []
    paths: list[list[float]] = Field(
        default=[], description="A sample of the plan: row and column before, the same after, and mass."
    )


class HeatMap(Document):
    """A table's values, or the means of blocks of them if it has more than 256 rows or columns."""

    rows: list[str]
    columns: list[str]
    values: list[list[float | None]] = Field(description="Null for a pair that failed.")
    note: str


class Health(Document):
    status: Literal["ok"] = "ok"


class ServerInfo(Document):
    version: str
    ready: bool = Field(description="False while the kernels compile.")
    running: int
    queued: int
    reserved_bytes: int = Field(description="The sum of the running jobs' budgets.")
    warm_bytes: int = Field(description="Reserved besides, for the process that jobs are forked from.")
    capacity_bytes: int
    cluster: bool = Field(description="Whether scans run on a Dask cluster.")
    limits: dict[str, int]
