import gzip
import struct

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import pins_stream as ps
from pins_stream import instances


@pytest.fixture(scope="module")
def digits():
    random = np.random.default_rng(0)
    images = np.zeros((9, 28, 28), np.uint8)
    images[:, 4:24, 6:22] = random.integers(1, 256, (9, 20, 16)) * (random.random((9, 20, 16)) < 0.3)
    return images


def idx(images):
    return struct.pack(">IIII", 0x803, *images.shape) + images.tobytes()


def csv(*columns, header=""):
    return (header + "".join(",".join(map(str, row)) + "\n" for row in np.column_stack(columns))).encode()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_layout_reads_as_the_same_digits(digits, pack, tmp_path):
    pixels, labels = digits.reshape(9, -1), np.arange(9)
    header = "label," + ",".join(f"pixel{k}" for k in range(784)) + "\n"
    for content in (idx(digits), csv(pixels), csv(pixels, labels), csv(labels, pixels, header=header)):
        (tmp_path / "digits").write_bytes(pack(content))
        np.testing.assert_array_equal(instances.read_mnist(tmp_path / "digits"), digits)


def test_tiled_mnist_uses_distinct_digits_and_costs_up_to_one(digits, tmp_path):
    (path := tmp_path / "digits.idx").write_bytes(idx(digits))
    a, b, _, x, y, metric = instance = instances.tiled_mnist(path, 2, seed=3)
    assert cdist(x, y, metric).max() == pytest.approx(1)
    pixel, found = np.diff(np.unique(x[:, 0])).min(), []
    for weights, points in ((a, x), (b, y)):
        assert weights.min() > 0 and weights.sum() == pytest.approx(1)
        image = np.zeros((56, 56))
        image[tuple(np.rint(points / pixel).astype(int).T)] = weights
        for tile in (image[r : r + 28, c : c + 28] for r in (0, 28) for c in (0, 28)):
            found += [
                k for k, digit in enumerate(digits) if np.allclose(tile / tile.sum(), digit / digit.sum())
            ]
    assert len(set(found)) == 8
    assert instance.solve().status == "optimal"
    with pytest.raises(ps.InputError, match="need 18 digits"):
        instances.tiled_mnist(path, 3)


def test_bad_digit_files_are_named(digits, tmp_path):
    contents = {
        b"": "784 pixels",
        b"1,2,3\n": "784 pixels",
        idx(digits)[:-1]: "announces 9 images",
        idx(digits)[:6]: "cannot read",
        idx(digits[:, :5]): "5 x 28",
        gzip.compress(idx(digits))[:-20]: "cannot read",
        csv(-digits.reshape(9, -1).astype(int)): "negative",
        idx(0 * digits): "blank",
    }
    for content, message in contents.items():
        (tmp_path / "digits").write_bytes(content)
        with pytest.raises(ps.InputError, match=message):
            instances.tiled_mnist(tmp_path / "digits", 1)
    with pytest.raises(ps.InputError, match="absent"):
        instances.read_mnist(tmp_path / "absent")


def test_dotmark_is_the_grid_problem_scaled_to_one(tmp_path):
    images = np.random.default_rng(0).integers(0, 9, (2, 6, 6))
    (tmp_path / "Noise").mkdir()
    for number, image in zip((1001, 1002), images, strict=True):
        (tmp_path / "Noise" / f"data6_{number}.csv").write_bytes(csv(image))
    assert instances.dotmark(tmp_path, "Noise", 6).solve().value == pytest.approx(
        ps.solve_grid(*images).value / 50
    )
    with pytest.raises(ps.InputError, match="data6_1003"):
        instances.dotmark(tmp_path, "Noise", 6, pair=(1, 3))


def test_random_assignment_is_seeded():
    first, again, other = (instances.random_assignment(20, seed).costs for seed in (0, 0, 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    with pytest.raises(ps.InputError, match="n must be"):
        instances.random_assignment(0)
