import fcntl
import json
import os
import pty
import re
import signal
import subprocess
from contextlib import suppress

import numpy as np
import ot
import psutil
import pytest
import zarr
from distributed import LocalCluster
from entry_points import is_compiling
from PIL import Image
from scipy import sparse
from scipy.spatial.distance import cdist

from benchmarks.server_process import until
from pins_stream.base.kernel_cache import ready_marker
from pins_stream.memory.sizes import GiB, MiB

rng = np.random.default_rng(0)
X, Y = rng.normal(size=(40, 2)), rng.normal(size=(30, 2))
A, B = rng.dirichlet(np.ones(40)), rng.dirichlet(np.ones(30))
COSTS = cdist(X, Y, "sqeuclidean")
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


def clouds(command, n, dim=2):
    rng = np.random.default_rng(1)
    return command.save(x=rng.normal(size=(n, dim)), y=rng.random((n, dim)))


def test_tables_in_and_everything_out(command):
    folder = command.folder
    np.savetxt(folder / "a.csv", np.column_stack([X, 7 * A]), delimiter=",", header="x,y,mass", comments="")
    np.savetxt(folder / "b.csv", Y, delimiter=",")
    np.savetxt(folder / "b weights.txt", B)
    outputs = ("--out", "deep/result", "--csv", "plan.csv", "--plot", "plot.svg", "--json")
    ran = command("solve", "a.csv", "b.csv", "--target-weights", "b weights.txt", *outputs)

    assert (ran.json["status"], ran.json["value"]) == (
        "optimal",
        pytest.approx(ot.emd2(A, B, COSTS), rel=1e-9),
    )
    assert ran.json["totals"] == pytest.approx([7, 1])
    assert "Read a.csv as 40 points" in ran.err and "30 points" in ran.json["read_as"]["target"]
    assert ran.json.items() <= json.loads((folder / "deep/result/result.json").read_text()).items()
    plan, potentials = (
        sparse.load_npz(folder / "deep/result/plan.npz"),
        np.load(folder / "deep/result/potentials.npz"),
    )
    assert (plan * COSTS).sum() == pytest.approx(A @ potentials["f"] + B @ potentials["g"])
    assert np.array_equal(np.loadtxt(folder / "plan.csv", delimiter=",", skiprows=1)[:, 2], plan.data)
    assert "<svg" in (folder / "plot.svg").read_text()
    assert list(command.temporary.iterdir()) == []


def test_images_with_the_answer_in_words(command):
    for name, corner in (("a.png", (0, 0)), ("b.png", (3, 4))):
        image = np.zeros((6, 8), np.uint8)
        image[corner[0] : corner[0] + 2, corner[1] : corner[1] + 2] = 200
        Image.fromarray(image).save(command.folder / name)
    ran = command("solve", "a.png", "b.png", "--metric", "cityblock")
    assert re.search(r"status +optimal\nvalue +7\n", ran.out) and "peak RSS" in ran.out
    assert "Read b.png as a 6 x 8 grid" in ran.err and "\x1b" not in ran.err


def test_a_square_table_needs_as(command):
    np.savetxt(command.folder / "square.csv", np.eye(5), delimiter=",")
    refused = command("solve", "square.csv", "square.csv")
    assert refused.code == 2 and "--as" in refused.err
    assert command("solve", "square.csv", "square.csv", "--as", "grid", "--json").json["shape"] == [25, 25]


def test_reading_flags_and_an_imported_dataset(command):
    (command.folder / "a.txt").write_text("p|q|r\n1|50|3\n3|60|1\n")
    (command.folder / "b.txt").write_text("p|q|r\n0|70|1\n")
    flags = ("--delimiter", "|", "--columns", "p", "--weight-column", "r")
    assert command("import", "b.txt", "b.zarr", *flags).code == 0
    assert command("solve", "a.txt", "b.zarr", *flags, "--json").json["value"] == pytest.approx(3)


def test_a_zarr_matrix_is_read_in_place_with_its_weights(command):
    zarr.create_array(command.folder / "C.zarr", data=COSTS, chunks=(7, 11))
    np.savetxt(command.folder / "a.csv", A, header="weight", comments="")
    weights = ("--source-weights", "a.csv", "--target-weights", *command.save(b=B))
    ran = command("solve", "--cost", "C.zarr", *weights, "--plot", "entries.png", "--json")
    assert ran.json["value"] == pytest.approx(ot.emd2(A, B, COSTS), rel=1e-9)
    assert "in place" in ran.err and "Read a.csv as 40 weights" in ran.err
    assert Image.open(command.folder / "entries.png").format == "PNG"


def test_a_table_from_a_pipe(command):
    (command.folder / "b.csv").write_text("3,4\n")
    with command.start("solve", "/dev/stdin", "b.csv", "--json", stdin=subprocess.PIPE, **PIPES) as process:
        out, err = process.communicate("x,y\n0,0\n")
    assert json.loads(out)["value"] == 25 and "Read /dev/stdin as 1 point" in err


def test_a_sparse_matrix_is_solved_and_verified(command):
    sparse.save_npz(command.folder / "C.npz", sparse.csr_array([[3.0, 0], [1, 5]]))
    assert command("solve", "--cost", "C.npz", "--out", "result", "--json").json["value"] == 4
    assert command("verify", "result", "--cost", "C.npz", "--json").json["pairs"] == 3


def test_a_full_disk_is_named(command):
    ran = command("solve", "--cost", *command.save(C=COSTS), "--out", "result", ulimit="-f 1")
    assert ran.code == 1 and "cannot write result: the disk is full" in ran.err
    assert not (command.folder / "result").exists()


def test_warmup_names_a_cache_that_cannot_be_written(command):
    command.environment["PINS_STREAM_CACHE"] = str(command.folder / command.save(x=X)[0] / "cache")
    ran = command("warmup")
    assert ran.code == 1 and re.search(r"cannot write .*x\.npy/cache", ran.err)


def test_warmup_waits_for_a_compilation_under_way(command):
    cache = command.folder / "cache"
    cache.mkdir()
    command.environment["PINS_STREAM_CACHE"] = str(cache)
    with (cache / "compile.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with command.start("warmup", **PIPES) as process:
            try:
                children = psutil.Process(process.pid).children
                until(lambda: any(map(is_compiling, children())), "the command to open the lock")
                with pytest.raises(subprocess.TimeoutExpired):
                    process.wait(0.5)
                (cache / ready_marker().name).write_text("[]")
            finally:
                fcntl.flock(lock, fcntl.LOCK_UN)
            assert "ready" in process.communicate()[0]
    assert len(list(cache.iterdir())) == 2  # it compiled nothing itself


def test_one_of_the_papers_methods(command):
    flags = ("--method", "pins-paper", "--eta", "0.05", "--max-outer", "3", "--json")
    answer = command("solve", *command.save(x=X, y=Y), *flags).json
    assert (answer["method"], answer["status"], answer["stats"]["outer_steps"]) == (
        "pins-paper",
        "stopped",
        3,
    )
    assert answer["lower_bound"] < ot.emd2([], [], COSTS) < answer["value"]


def test_rtol_stops_early(command):
    answer = command("solve", *clouds(command, 600), "--rtol", "1e-2", "--json").json
    assert answer["status"] == "within_tolerance" and 0 < answer["gap"] <= 1e-2


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("x.npy", "two files"),
        ("x.npy y.npy --cost x.npy", "not both"),
        ("--cost x.npy --metric cosine", "--metric does not apply"),
        ("--cost nowhere.npy", "nowhere.npy"),
        ("x.npy nowhere.csv", "nowhere.csv"),
        ("x.npy empty.csv", "empty.csv"),
        ("x.npy noise.npy", "noise.npy"),
        ("x.npy words.csv", "words.csv.*line 3|line 3.*words.csv"),
        ("x.npy tmp", "tmp"),
        ("x.npy wide.npy", "2.*3"),
        ("x.npy y.npy --metric manhattan", "cityblock"),
        ("x.npy y.npy --rtol -1", "rtol must be a positive"),
        ("x.npy y.npy --time-limit nan", "time_limit must be a positive"),
        ("x.npy y.npy --memory-budget lots", "'lots' is not a size"),
        ("x.npy y.npy --out empty.csv", "is a file"),
        ("x.npy y.npy --csv x.npy", "overwrite an input"),
        ("x.npy y.npy --csv /dev/stdout", "ordinary file"),
        ("x.npy y.npy --plot plot.doc", r"\.png"),
        ("x.npy y.npy --scheduler nonsense://127.0.0.1:1", "not a scheduler's address"),
    ],
)
def test_bad_input_is_named(command, words, cause):
    command.save(x=X, y=Y, wide=np.ones((4, 3)))
    (command.folder / "empty.csv").touch()
    (command.folder / "noise.npy").write_bytes(bytes(range(256)))
    (command.folder / "words.csv").write_text("1,2\n3,4\n5,six\n7,8\n")
    ran = command("solve", *words.split(), "--json")
    assert (ran.code, ran.out) == (2, ""), ran.err
    assert re.search(cause, ran.err.splitlines()[-1]) and "Traceback" not in ran.err


def test_the_floor_that_a_refusal_names_is_enough(command):
    files = clouds(command, 5000)
    refused = command("solve", *files, "--memory-budget", "10MiB", "--out", "result")
    assert refused.code == 3 and not (command.folder / "result").exists()
    floor = refused.floor
    assert command("solve", *files, "--memory-budget", floor - MiB).code == 3
    ran = command("solve", *files, "--memory-budget", floor, "--json")
    assert ran.json["status"] == "optimal"
    # The reported peak must cover the parent too, which is more than this margin.
    assert ran.seen_rss - 4 * MiB <= ran.json["peak_rss_bytes"] <= floor


def test_on_a_cluster_at_the_floor(command):
    files, store = clouds(command, 300, dim=20), command.folder / "store"
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        words = ("solve", *files, "--scheduler", cluster.scheduler_address, "--store", store, "--json")
        floor = command(*words, "--memory-budget", "1").floor
        with command.start(*words, "--memory-budget", floor, **PIPES) as process:
            next(line for line in process.stderr if "prepare" in line)
            stored = {path.name for path in store.glob("*/*")}
            out, err = process.communicate()
        workers = set(cluster.scheduler.workers)
    answer, costs = json.loads(out), cdist(*(np.load(command.folder / name) for name in files), "sqeuclidean")
    assert answer["value"] == pytest.approx(ot.emd2([], [], costs), rel=1e-9)
    assert set(answer["worker_rss_bytes"]) == workers and re.search(r"workers \d+ MiB", err)
    assert stored >= {"source.zarr", "target.zarr"} and list(store.iterdir()) == []


def test_under_ulimit(command):
    ran = command("solve", *clouds(command, 5000), "--json", ulimit=f"-v {2 * GiB // 1024}")
    assert ran.json["status"] == "optimal" and ran.json["budget_bytes"] < 2 * GiB


def test_a_ulimit_below_the_floor_is_explained(command):
    ran = command("solve", *clouds(command, 10), "--memory-budget", "1GiB", ulimit=f"-v {500 * MiB // 1024}")
    assert ran.code == 3 and "ulimit" in ran.err.splitlines()[-1]


def test_the_parent_stays_lean(command):
    script = (
        "import sys; from pins_stream.cli import main; from pins_stream.memory.usage import peak_rss\n"
        "print(main(sys.argv[1:]), 'numpy' in sys.modules, peak_rss())"
    )
    ran = command("solve", *clouds(command, 10), python=("-c", script))
    code, has_numpy, peak = ran.out.splitlines()[-1].split()
    assert (code, has_numpy) == ("0", "False") and int(peak) < 25 * MiB


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_nothing_behind(command, number):
    words = ("solve", *clouds(command, 40_000), "--out", "result")
    with command.start(*words, **PIPES, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)) as process:
        next(line for line in process.stderr if "prepare" in line)
        children = psutil.Process(process.pid).children()
        process.send_signal(number)
        out, err = process.communicate()
    assert (process.returncode, out) == (128 + number, "") and "Traceback" not in err
    assert children and not any(child.is_running() for child in children)
    assert list(command.temporary.iterdir()) == [] and not (command.folder / "result").exists()


def test_a_terminal_gets_one_live_line(command):
    command.environment["TERM"] = "xterm"
    screen, terminal = pty.openpty()
    words = ("solve", *clouds(command, 5000), "--memory-budget", "512MiB", "--json")
    shown = b""
    with command.start(*words, stdout=subprocess.PIPE, stderr=terminal) as process:
        os.close(terminal)
        with suppress(OSError), open(screen, "rb", buffering=0) as reader:  # EIO once the command ends
            while data := reader.read(4096):
                shown += data
        assert json.load(process.stdout)["status"] == "optimal"
    assert re.search(rb"\r\x1b\[K[^\r]* s  \w+ +gap \d\S+  RSS \d+ MiB of 512 MiB \[#+\.+\]", shown)
    assert shown.count(b"\n") == 2 and shown.endswith(b"\r\x1b[K")  # only how the files were read stays


@pytest.mark.slow
def test_the_first_solve_after_an_install_holds_its_budget(command):
    cache = command.folder / "cache"
    command.environment["PINS_STREAM_CACHE"] = str(cache)
    files = clouds(command, 2000)
    refused = command("solve", *files, "--memory-budget", "1MiB")
    assert refused.code == 3 and not cache.exists()  # nobody waits for a compiler only to be refused
    floor = refused.floor

    ran = command("solve", *files, "--memory-budget", floor, "--json")
    assert ran.err.count("Compiling") == 1 and ran.json["status"] == "optimal"
    assert max(ran.seen_rss, ran.json["peak_rss_bytes"]) <= floor

    compiled = {path: path.stat().st_mtime_ns for path in cache.rglob("*")}
    again = command("solve", *files, "--metric", "cosine")
    assert again.code == 0 and "Compiling" not in again.err
    assert compiled == {path: path.stat().st_mtime_ns for path in cache.rglob("*")}
