"""Tables as people save them: each gives the clean file's numbers, or an error that names the line."""

import gzip

import numpy as np
import pandas as pd
import pytest

import pins_stream as ps
from pins_stream.readers.importing import read_weights

POINTS = [[0.5, 1.25], [-3.0, 1234.5], [2.75, 0.125]]
WEIGHTS = [2.0, 1.0, 0.5]
BARE = "0.5,1.25\n-3,1234.5\n2.75,0.125\n"
WEIGHTED = "x,y,weight\n0.5,1.25,2\n-3,1234.5,1\n2.75,0.125,0.5\n"
GERMAN = "x;y;Gewicht\n0,5;1,25;2\n-3;1.234,5;1\n2,75;0,125;0,5\n"


pytestmark = pytest.mark.filterwarnings("ignore::pins_stream.InputWarning")  # see test_warnings.py


def prefixed(text, *firsts):
    return "".join(first + line for first, line in zip(firsts, text.splitlines(True), strict=True))


SPELLINGS = {
    "clean": lambda text: text,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no-last-line-end": str.strip,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code-page": lambda text: f"Meßpunkte aus Köln\n{text}".encode("cp1252"),
    "shift-jis": lambda text: f"測定点\n{text}".encode("shift_jis"),
    "dos-end": lambda text: text + "\x1a",
    "gzip": lambda text: gzip.compress(text.encode()),
    "tabs": lambda text: text.replace(",", "\t"),
    "aligned": lambda text: "  " + text.replace(",", " \t  ").replace("\n", "\n  "),
    "pipes": lambda text: text.replace(",", " | "),
    "spaced-commas": lambda text: text.replace(",", ", "),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal-commas": lambda text: text.replace(",", ";").replace(".", ","),
    "decimal-commas-and-spaces": lambda text: text.replace(",", " ").replace(".", ","),
    "declared-separator": lambda text: "sep=;\n" + text.replace(",", ";"),
    "quoted": lambda text: '"' + text.replace(",", '","').replace("\n", '"\n"')[:-1],
    "quoted-decimal-commas": lambda text: (
        '"' + text.replace(",", '","').replace("\n", '"\n"').replace(".", ",")[:-1]
    ),
    "thousands": lambda text: text.replace("1234.5", '"1,234.5"'),
    "thin-space": lambda text: text.replace("1234.5", "1\u202f234.5"),
    "typographic-minus": lambda text: text.replace("-", "\u2212"),
    "full-width": lambda text: text.replace("1.25", "\uff11\uff0e\uff12\uff15"),
    "fortran-exponent": lambda text: text.replace("1234.5", "+1.2345D3"),
    "trailing-separators": lambda text: text.replace("\n", ",,\n"),
    "leading-separator": lambda text: "," + text.replace("\n", "\n,"),
    "empty-rows": lambda text: "\n" + text.replace("\n", "\n,,\n \n\n"),
    "title": lambda text: "Survey of 12 May 2024\n\n" + text,
    "padded-title": lambda text: "Survey,,\n,,\n" + text,
    "comments": lambda text: "# made by a, b\n" + text.replace("\n", "\n% 1,2\n"),
    "comments-after-numbers": lambda text: text.replace("5\n", "5 # seen twice, 3\n"),
    "fenced": lambda text: f"```csv\n{text}```\n",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_reads_as_the_clean_file(load, spelling):
    bare, weighted = load(SPELLINGS[spelling](BARE)), load(SPELLINGS[spelling](WEIGHTED))
    assert bare.data[:].tolist() == weighted.data[:].tolist() == POINTS
    assert bare.weights is None
    assert weighted.weights.tolist() == WEIGHTS


WEIGHTED_LAYOUTS = {
    "pandas-index": prefixed(WEIGHTED, ",", "0,", "1,", "2,"),
    "pandas-filtered-index": prefixed(WEIGHTED, ",", "7,", "3,", "9,"),
    "pandas-index-read-back": prefixed(WEIGHTED, "Unnamed: 0,", "7,", "3,", "9,"),
    "r-write-csv": prefixed(WEIGHTED, '"",', '"1",', '"2",', '"3",'),
    "r-write-table": '"x" "y" "mass"\n"4" 0.5 1.25 2\n"9" -3 1234.5 1\n"2" 2.75 0.125 0.5\n',
    "r-write-table-unquoted": prefixed(WEIGHTED, "", "1,", "2,", "3,"),
    "id": prefixed(WEIGHTED, "PointID,", "17,", "4,", "23,"),
    "hash-id": prefixed(WEIGHTED, "#,", "17,", "4,", "23,"),
    "labels": prefixed(WEIGHTED, "town,", '"Köln, Süd",', '"two\nlines",', '5" pipe #2,'),
    "dates": prefixed(WEIGHTED, "when,", "2024-01-02 10:00,", "2024-01-03 11:00,", "2024-01-04 12:00,"),
    "savetxt": "# x y weight\n" + WEIGHTED.partition("\n")[2].replace(",", " "),
    "units-in-names": WEIGHTED.replace("x,y,weight", "X (m), Y (m), Mass [kg]"),
    "units-row": WEIGHTED.replace("weight\n", "weight\nm,-,kg\n"),
    "w": WEIGHTED.replace("weight", "w"),
    "reordered": "weight,y,x\n2,1.25,0.5\n1,1234.5,-3\n0.5,0.125,2.75\n",
    "notes": "x,y,weight,note\n0.5,1.25,2,\n-3,1234.5,1,odd\n2.75,0.125,0.5\n",
    "preamble": "Exported,2024\nRows,3\n" + WEIGHTED,
    "german": GERMAN,
}


@pytest.mark.parametrize("layout", WEIGHTED_LAYOUTS)
def test_no_index_or_weight_becomes_a_coordinate(load, layout):
    dataset = load(WEIGHTED_LAYOUTS[layout])
    assert dataset.data[:].tolist() == POINTS
    assert dataset.weights.tolist() == WEIGHTS
    assert "weights from column" in dataset.read_as


@pytest.mark.parametrize("width", [1, 2, 3, 6])
@pytest.mark.parametrize("index", [None, "id", "labels"])
@pytest.mark.parametrize("separator", [",", "\t"])
def test_what_pandas_writes_for_unnamed_columns(load, width, index, separator):
    values = np.random.default_rng(0).normal(size=(5, width))
    frame = pd.DataFrame(values, list("abcde") if index == "labels" else None)
    text = frame.to_csv(sep=separator, index_label="id" if index == "id" else None)
    np.testing.assert_array_equal(load(text).data[:], values)
    plain = frame.to_csv(sep=separator, index=False)
    np.testing.assert_array_equal(load(plain, header=True if width < 3 else None).data[:], values)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0,1\n2,3\n", [[0, 1], [2, 3]]),
        ("0,0\n1,1\n2,2\n3,3\n4,4\n", [[i, i] for i in range(5)]),
        ("0\n0.5\n1\n1.5\n2\n", [[0], [0.5], [1], [1.5], [2]]),
        ("7", [[7]]),
        ("1 2 3", [[1, 2, 3]]),
        ("a,0,1\nb,2,3\n", [[0, 1], [2, 3]]),
        ("Plot 12\t1\t2\nPlot 15\t3\t4\n", [[1, 2], [3, 4]]),
        ("lots 1, 2, 3, 4 east;1\nlots 5, 6, 7, 8 west;2\n", [[1], [2]]),
        ("1,\t2\n3,\t4\n", [[1, 2], [3, 4]]),
        ("Points\n1,5\n2,7\n", [[1, 5], [2, 7]]),
        ("x\n1,5\n2,25\n", [[1.5], [2.25]]),
        ("1,234,567;2\n3;4.5\n", [[1234567, 2], [3, 4.5]]),
        ("1.234,2.345\n3.456,4.567\n", [[1.234, 2.345], [3.456, 4.567]]),
        ("# mass distribution\n1 2\n3 4\n", [[1, 2], [3, 4]]),
        ("x,weight\n0,0.5\n1,0.25\n2,0.25\n", [[0], [1], [2]]),
        ("word,0,1,2\n" + "a,0.5,0.5,0.5\n" * 4, [[0.5] * 3] * 4),
    ],
)
def test_small_files_are_taken_at_their_word(load, text, expected):
    assert load(text).data[:].tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("# nothing\n,,\n", "is empty"),
        ("x,y\n", "no rows of numbers"),
        ("x,y\n1,2\n\n3,nan\n", "line 4, column 'y': the coordinate is NaN"),
        ("1,2\n3,1e999\n", "line 2, column 2: the coordinate is infinite"),
        ("nan,nan\n1,2\n", "line 1, column 1: the coordinate is NaN"),
        ("NA,NA\n1,2\n", "line 1: column 1 has no value"),
        ("1,2\n3,\n5,6\n", "line 2: column 2 has no value"),
        ("1,2\n#N/A,4\n5,6\n", "line 2: column 1 has no value"),
        ('x\n1\n""\n2\n', "line 3: column 'x' has no value"),
        ("1,abc\n2,3\n4,5\n", "line 1: 'abc' in column 2 is not a number"),
        ("a,1\nb,2,3\nc,4,5\n", "line 1: it has 2 fields"),
        ("x,y\n1,abc\n", "line 2: 'abc' in column 'y' is not a number"),
        ("1,$2\n3,$4\n", r"line 1: '\$2' in column 2"),
        ("1,2\n3,1_0\n", "line 2: '1_0'"),
        ("1,2\n3,4,5\n6,7\n", "line 2: it has 3 fields, but other rows have 2"),
        ("1 2 3\n4 5\n6 7 8\n", "line 2: it has 2 fields"),
        ('1,2\n"3,4\n5,6\n', "line 2: a quote opens"),
        ("x,y\n1,2\nx,y\n3,4\n", "line 3: 'x' in column 'x'"),
        ("name,x\na,1\nb,2\nTotal,3\n", "line 4: this looks like a row of totals"),
        ("x,y,mass\n1,2,1\n3,4,-1\n", r"line 3: the weight is negative \(-1\)"),
        ("x,y,mass\n1,2,1\n3,4,NaN\n", "line 3: the weight is NaN"),
        ("x,y,mass\n1,2,0\n3,4,0\n", "no mass: every weight is zero"),
        ("x,weight,mass\n1,2,3\n", "could each be the weights"),
        ("x,y,z,w\n1,2,3,4\n", "'w' could be weights or a coordinate"),
        ("id,weight\n1,2\n", "no column of coordinates"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "line 1: 'x,y' looks like a header"),
        ("x (m) y (m) mass (kg)\n1 2 3\n", "line 1: .* looks like a header"),
        ("1,234;2\n3;4,500\n", "line 1: '1,234' could hold a decimal mark or a thousands"),
        ("1,5\n2,05\n", "'2,05' could be one number or two"),
        ("1;2\n3;4.500\n", "line 2: '4.500' could hold"),
        ("1.5;2\n3;4,5\n", "line 2: '4,5' in column 2 does not use the decimal mark"),
        ("0,1\n0.5,0.25\n0.75,0.1\n", "line 1: '0,1' could be column numbers or data"),
        ("0,0.5,0.1\n1,0.2,0.3\n2,0.7,0.6\n3,0.9,0.4\n", "line 1: column 1 counts the rows"),
        ("X,x,y\n1,5,6\n2,7,8\n", "column 1 counts the rows"),
        ("node,x,y\n1,5,6\n2,7,8\n", "column 1 counts the rows"),
        (bytes(range(256)) * 4, "is not a table"),
    ],
)
def test_a_fault_or_a_doubt_is_named(load, text, message):
    with pytest.raises(ps.InputError, match=rf"a\.csv.*{message}"):
        load(text)


def test_options_settle_what_is_in_doubt(load):
    assert load("1,234;2\n", decimal=",").data[:].tolist() == [[1.234, 2]]
    assert load("1,234;2\n", decimal=".").data[:].tolist() == [[1234, 2]]
    assert load("1,5\n2,5\n", decimal=",").data[:].tolist() == [[1.5], [2.5]]
    assert load("1:2\n", delimiter=":").data[:].tolist() == [[1, 2]]
    assert load("2\n1,2\n3,4\n", skip_rows=1).shape == (2, 2)
    assert load("400,410\n1,2\n", header=True).data[:].tolist() == [[1, 2]]
    assert load("0,1\n0.5,0.25\n0.75,0.1\n", header=False).shape == (3, 2)
    assert load("а,б\n1,2\n".encode("cp1251"), encoding="cp1251", columns="б").data[:] == 2  # noqa: RUF001


def test_options_choose_columns(load):
    chosen = load("a,b,c,d\n1,2,3,4\n", columns=["d", "A"], weight_column=2)
    assert (chosen.data[:].tolist(), chosen.weights.tolist()) == ([[4, 1]], [2])
    assert load("5,6,7,8\n", columns="2-4").data[:].tolist() == [[6, 7, 8]]
    assert load(WEIGHTED, columns="y").weights.tolist() == WEIGHTS
    assert load(WEIGHTED, columns="x,weight").weights is None
    unweighted = load(WEIGHTED, weight_column="none")
    assert (unweighted.data[:].tolist(), unweighted.weights) == (POINTS, None)
    assert "ignored column 'weight'" in unweighted.read_as
    with pytest.raises(ps.InputError, match="no column '0': its columns are 'x', 'y', 'weight'"):
        load(WEIGHTED, columns="0,1")


@pytest.mark.parametrize(
    "text",
    ["2\n1\n0.5\n", "2,1,0.5", "weight\n2\n1\n0,5\n", "id,mass\n1,2\n2,1\n3,.5\n", ",0\n0,2\n1,1\n2,.5\n"],
)
def test_a_weights_file(load, tmp_path, text):
    (tmp_path / "w.txt").write_text(text)
    assert load(BARE, weights_file=tmp_path / "w.txt").weights.tolist() == WEIGHTS
    assert read_weights(tmp_path / "w.txt").tolist() == WEIGHTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n2\n", "has 2 weights, but .* has 3 points"),
        ("1\n-2\n3\n", "line 2: the weight is negative"),
        ("0\n0\n0\n", "no mass"),
        ("0,5\n0,2\n0,3\n", "more than one column"),
    ],
)
def test_a_bad_weights_file(load, tmp_path, text, message):
    (tmp_path / "w.txt").write_text(text)
    with pytest.raises(ps.InputError, match=rf"w\.txt.*{message}"):
        load(BARE, weights_file=tmp_path / "w.txt")


GRID = np.array([[1, 0, 30, 4], [5, 6, 0, 8], [0, 2, 12, 3], [7, 1, 1, 9]])


def test_points_or_grid(load):
    def text(values, **how):
        return pd.DataFrame(values).to_csv(**{"header": False, "index": False, **how})

    with pytest.raises(ps.InputError, match="could be points or a grid: say --as"):
        load(text(GRID))
    assert load(text(GRID), kind="points").kind == "points"
    for plain in (text(-GRID), text(GRID[:3]), text(GRID[:3, :3]), text(GRID, header=list("abcd"))):
        assert load(plain).kind == "points"
    for saved in (text(GRID), text(GRID, header=True, index=True), text(GRID, header=["mass", *"bcd"])):
        np.testing.assert_array_equal(load(saved, kind="grid").data[:], GRID)
    with pytest.raises(ps.InputError, match="could be column numbers or data"):
        load(text(GRID, header=True), kind="grid")
    with pytest.raises(ps.InputError, match="line 1, column 1: the mass is negative"):
        load(text(-GRID), kind="grid")
    with pytest.raises(ps.InputError, match="no mass"):
        load(text(0 * GRID), kind="grid")


def test_a_matrix_may_hold_negative_and_infinite_costs(load):
    assert load("-1,inf\nInf,2\n", kind="matrix").data[:].tolist() == [[-1, np.inf], [np.inf, 2]]
    with pytest.raises(ps.InputError, match=r"line 2, column 1: the cost is infinite \(-inf\)"):
        load("1,2\n-inf,2\n", kind="matrix")


def test_a_long_table_keeps_its_values_and_its_line_numbers(load):
    values = np.random.default_rng(1).random((40_000, 2))
    values[:30_000] = np.round(100 * values[:30_000])  # the decimal mark shows only after a batch
    lines = [f'"a\nb";{x:.17g};{y:.17g}'.replace(".", ",") for x, y in values]
    np.testing.assert_array_equal(load("\n".join(["note;x;y", *lines])).data[:], values)
    lines[-1] = "a;1;2;3"
    with pytest.raises(ps.InputError, match="line 80000: it has 4 fields"):
        load("\n".join(["note;x;y", *lines]))
