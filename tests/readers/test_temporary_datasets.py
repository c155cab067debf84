"""What `load` returns stays usable in another process, after the one that loaded it has let it go."""

import gc
import os
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest

import pins_stream as ps


@pytest.fixture
def table(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,weight\n0,1,1\n2,3,4\n")
    return tmp_path / "a.csv"


def contents(dataset):
    return dataset.data[...].tolist(), dataset.weights.tolist()


def test_a_dataset_outlives_the_worker_that_loaded_it(table):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        dataset = pool.submit(ps.load, table).result()
    assert contents(dataset) == ([[0, 1], [2, 3]], [1, 4])
    folder = dataset.location
    del dataset
    gc.collect()
    assert not os.path.exists(folder)


def test_a_copy_needs_neither_the_original_nor_its_file(table):
    dataset = ps.load(table)
    table.unlink()
    copy = pickle.loads(pickle.dumps(dataset))
    del dataset
    gc.collect()
    assert contents(copy) == ([[0, 1], [2, 3]], [1, 4])


def test_a_file_that_changed_is_not_taken_for_the_one_that_was_loaded(table):
    sent = pickle.dumps(ps.load(table))
    gc.collect()
    table.write_text("x,y,weight\n9,9,1\n2,3,4\n")
    os.utime(table, (1, 1))
    received = pickle.loads(sent)
    with pytest.raises(ps.StorageError, match=r"a\.csv has changed or gone"):
        contents(received)
