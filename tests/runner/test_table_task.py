import os
import signal

import numpy as np
import pytest

import pins_stream as ps
from pins_stream.base.options import checked
from pins_stream.memory.sizes import MiB
from pins_stream.problem.contents import as_input
from pins_stream.problem.pairs import Pairs
from pins_stream.runner import Crashed, TableTask, run_task
from pins_stream.solver.many.filling import Filling
from pins_stream.storage.pair_log import LOG, Finished, PairLog


def test_a_killed_table_resumes_without_its_finished_pairs(tmp_path):
    items, paths = np.random.default_rng(0).random((20, 200, 2)), []
    for k, item in enumerate(items):
        np.save(tmp_path / f"{k}.npy", item)
        paths.append(ps.load(tmp_path / f"{k}.npy", dest=tmp_path / f"{k}.zarr").location)
    task = TableTask(tuple(paths), out=str(tmp_path / "out"), checkpoint_path=str(tmp_path / "work"))
    events = []

    def kill_at_a_checkpoint(event):
        events.append(event)
        if event["event"] == "checkpoint":
            os.kill([each["pid"] for each in events if each["event"] == "started"][-1], signal.SIGKILL)

    with pytest.raises(Crashed):
        run_task(task, 400 * MiB, kill_at_a_checkpoint)
    events.clear()
    answer = run_task(task, 400 * MiB, events.append)
    reports = [event for event in events if event["event"] == "progress"]
    assert (
        0 < answer["resumed_pairs"] == reports[0]["step"] < reports[-1]["step"] == reports[-1]["total"] == 190
    )
    assert reports[-1]["remaining_seconds"] == pytest.approx(0, abs=1e-6)
    assert answer["peak_rss_bytes"] <= answer["projected_bytes"] <= 400 * MiB
    assert np.array_equal(ps.load_table(task.out).values, ps.pairwise(items).values)


def test_a_log_of_other_numbers_or_options_is_not_taken(tmp_path):
    def fingerprint(items, **options):
        pairs = Pairs(tuple(as_input(item, "points", "x") for item in items), None, checked(options))
        return Filling(pairs, pairs.plan(None, 0)).fingerprint()

    items = np.random.default_rng(1).random((3, 4, 2))
    PairLog(str(tmp_path), fingerprint(items)).append(Finished([0], [1], [1], [1], [0], [0]), sync=True)
    assert len(list(PairLog(str(tmp_path), fingerprint(items.tolist())).read())) == 1
    for other in (fingerprint(items[::-1]), fingerprint(items, metric="cosine"), fingerprint(items, mass=1)):
        with pytest.raises(ps.StorageError, match="other items or options"):
            list(PairLog(str(tmp_path), other).read())


def test_a_log_cut_anywhere_gives_only_whole_lines_and_carries_on(tmp_path):
    records = [Finished([k], [k + 1], [0.1 * k], [0.1 * k], [0.0], [0]) for k in range(3)]
    log = PairLog(str(tmp_path), "mark")
    for record in records[:2]:
        log.append(record, sync=False)
    whole = (tmp_path / LOG).read_bytes()
    for end in range(len(whole) + 1):
        (tmp_path / LOG).write_bytes(whole[:end] + b"\0" * (end % 2))
        log, kept = PairLog(str(tmp_path), "mark"), records[: max(whole[:end].count(b"\n") - 1, 0)]
        assert list(log.read()) == kept
        log.append(records[2], sync=False)
        assert list(PairLog(str(tmp_path), "mark").read()) == [*kept, records[2]]
