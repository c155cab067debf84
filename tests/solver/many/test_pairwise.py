import csv
import json

import numpy as np
import pytest
from proofs import pot_value
from scipy.spatial.distance import cdist

import pins_stream as ps


def clouds(*counts, dim=2, seed=0):
    random = np.random.default_rng(seed)
    return [random.random((count, dim)) for count in counts]


def one_by_one(items, others, solve=ps.solve, **options):
    return pytest.approx(np.array([[solve(x, y, **options).value for y in others] for x in items]), rel=1e-10)


def test_a_symmetric_table_is_solved_once_a_pair():
    items, reports = clouds(*range(1, 21)), []
    a = [np.arange(len(x)) + (len(x) == 1) for x in items]
    table = ps.pairwise(items, a=a, progress=reports.append)
    sides = list(zip(items, a, strict=True))
    expected = [[pot_value(cdist(x, y, "sqeuclidean"), p, q) for y, q in sides] for x, p in sides]
    assert table.values == pytest.approx(np.array(expected), rel=1e-10)
    assert np.array_equal(table.values, table.values.T) and not table.values.diagonal().any()
    assert np.all(table.lower_bounds <= table.values) and table.lower_bounds == pytest.approx(table.values)
    assert (table.status, table.pairs, table.rows[3]) == ("optimal", 190, "items[3]")
    assert (reports[0].detail, reports[-1].detail) == ("0 of 190 pairs", "190 of 190 pairs")
    assert ps.pairwise(items[:1]).values.tolist() == [[0]]


def test_many_rows_against_few_at_the_floor():
    items, others = clouds(*[3] * 150), clouds(*[4] * 60, seed=1)
    with pytest.raises(ps.BudgetError) as refusal:
        ps.pairwise(items, others, memory_budget=1)
    table = ps.pairwise(items, others, memory_budget=refusal.value.required_bytes)
    assert table.shape == table.values.shape == (150, 60) and table.pairs == 9000
    assert table.values[::7, ::11] == one_by_one(items[::7], others[::11])
    assert np.array_equal(table.values, ps.pairwise(items, others).values)


def test_grids_small_and_large():
    random = np.random.default_rng(2)
    grids = {
        name: random.integers(3, size=shape)
        for name, shape in zip("abc", [(5, 6), (8, 8), (80, 80)], strict=True)
    }
    table = ps.pairwise(grids, kind="grid")
    assert table.rows == table.columns == ("a", "b", "c")
    assert table.values[:2] == one_by_one([grids["a"], grids["b"]], grids.values(), ps.solve_grid)


@pytest.mark.parametrize(
    "options",
    [
        {"mass": 2},
        {"max_cost": -0.5},
        {"metric": lambda p, q: cdist(p, q) + p[:, :1]},
        {"metric": "great_circle", "power": 2},
        {"metric": "cosine"},
    ],
)
def test_the_keywords_of_solve(options):
    items = clouds(4, 5, 6)
    assert ps.pairwise(items, **options).values == one_by_one(items, items, **options)


@pytest.mark.parametrize("metric", ["sqeuclidean", "great_circle"])
def test_files_are_named_weighted_and_paired_by_their_columns(tmp_path, metric):
    texts = [
        "lat,lon\n40,-70\n41,-72\n",
        "lon,lat\n-70,40\n-72,41\n",
        "lat,lon,weight\n1,2,3\n4,5,6\n",
        "7,8\n9,9\n",
    ]
    paths = [tmp_path / f"{k}.csv" for k in range(4)]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    table = ps.pairwise(paths, metric=metric)
    assert table.rows == tuple(map(str, paths)) and table.values[0, 1] == 0
    assert table.values == one_by_one(paths, paths, metric=metric)


@pytest.mark.parametrize(
    ("bad", "a", "words"),
    [
        ([[0, np.nan]], None, r"items\[2\] has NaN at row 0"),
        ([[0, 1, 2]], None, r"items\[2\] has 3"),
        ([[0, 1]], [None, None, [-1]], r"items\[2\]: a has a negative weight"),
        (np.zeros((0, 2)), None, r"items\[2\] is empty"),
    ],
)
def test_a_bad_item_is_named_before_any_solving(bad, a, words):
    def metric(p, q):
        raise SystemExit

    with pytest.raises(ps.InputError, match=words):
        ps.pairwise([*clouds(3, 4), bad], a=a, metric=metric)


def test_a_pair_that_fails_is_named_and_loses_no_other():
    def metric(p, q):
        if (len(p), len(q)) == (3, 5):
            raise KeyError("no road")
        return cdist(p, q)

    items = dict(zip("abc", clouds(3, 4, 5), strict=True))
    with pytest.warns(RuntimeWarning, match="1 of 9 pairs failed.*a against c: KeyError"):
        table = ps.pairwise(items, metric=metric)
    assert np.argwhere(np.isnan(table.values)).tolist() == [[0, 2]] == [list(table.failures[0][:2])]
    assert table.status == "failed" and table.values[2, 0] == pytest.approx(
        pot_value(cdist(items["c"], items["a"]))
    )


def test_a_saved_table_opens_whole_and_its_names_stay_text(tmp_path):
    names = ["=1+1", 'a,"b"\rc', "-3"]
    with pytest.warns(RuntimeWarning, match="3 of 6 pairs"):
        table = ps.pairwise(dict(zip(names, clouds(2, 4, 5), strict=True)), mass=3)
    ps.save_table(table, tmp_path)
    again = ps.load_table(tmp_path)
    assert again.summary() == table.summary() and again.failures == table.failures
    assert np.array_equal(again.lower_bounds, table.lower_bounds, equal_nan=True)
    with open(tmp_path / "table.csv", newline="") as file:
        heading, *lines = csv.reader(file)
    assert heading == ["", "'=1+1", names[1], "'-3"] == ["", *(line[0] for line in lines)]
    assert lines[1][1:] == ["", "0.0", repr(float(table.values[1, 2]))]

    (tmp_path / "table.npz").write_bytes(b"PK")
    with pytest.raises(ps.StorageError, match=r"table\.npz is missing or damaged"):
        ps.load_table(tmp_path)
    (tmp_path / "table.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(ps.StorageError, match="upgrade"):
        ps.load_table(tmp_path)
    with pytest.raises(ps.InputError, match="not a saved table"):
        ps.load_table(tmp_path / "nothing")
