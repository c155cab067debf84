import re

import numpy as np
import pytest
from PIL import Image
from skimage import data
from skimage.metrics import structural_similarity

from pins_stream import color
from pins_stream.memory.sizes import parse_size


def transfer(command, source, target, *flags, out="out.png"):
    for name, pixels in (("source.png", source), ("target.png", target)):
        Image.fromarray(pixels).save(command.folder / name)
    ran = command("color-transfer", "source.png", "target.png", out, "--json", *flags)
    return ran, np.asarray(Image.open(command.folder / out)) if ran.code == 0 else None


def test_every_colour_undoes_a_shift_exactly_and_keeps_transparency(command):
    random = np.random.default_rng(0)
    source = random.integers(0, 200, (30, 40, 4), np.uint8)
    source[..., 3] = np.where(random.random((30, 40)) < 0.1, 0, 200)
    seen, shifted = source[..., 3] > 0, source + np.array([50, 0, 20, 0], np.uint8)
    ran, image = transfer(command, source, shifted[::-1].copy(), "--colors", "all")
    assert ran.json["status"] == "optimal"
    assert ran.json["value"] == pytest.approx((50**2 + 20**2) / 255**2)
    np.testing.assert_array_equal(image, np.where(seen[..., None], shifted, source))


def test_an_exact_plan_keeps_more_of_a_photograph_than_sinkhorn(command):
    source, target = data.coffee()[::4, ::4], data.rocket()[::4, ::4]
    ran, exact = transfer(command, source, target)
    assert ran.json["shape"] == [256, 256] and len(np.unique(exact.reshape(-1, 3), axis=0)) <= 256
    _, blurred = transfer(command, source, target, "--method", "sinkhorn", "--eta", 1)
    np.testing.assert_allclose(exact.mean((0, 1)), target.mean((0, 1)), atol=0.5)
    np.testing.assert_allclose(exact.std((0, 1)), target.std((0, 1)), rtol=0.1)
    assert np.all(blurred.std((0, 1)) < target.std((0, 1)) / 2)
    ssim = [structural_similarity(source, each, channel_axis=-1) for each in (exact, blurred)]
    assert ssim[0] > ssim[1]


@pytest.mark.parametrize("flags", ["--colors all", "--colors 1500 --method sinkhorn --eta 0.1"])
def test_the_floor_that_a_refusal_names_holds(command, flags):
    source, target = data.coffee()[::6, ::6].repeat(15, 0).repeat(15, 1), data.rocket()[::6, ::6]
    budget = "100MiB"
    for stage in ("reading these images", "this transfer"):
        ran, _ = transfer(command, source, target, *flags.split(), "--memory-budget", budget)
        assert ran.code == 3 and not (command.folder / "out.png").exists()
        budget = re.search(f"{stage} needs (.*)", ran.err)[1]
    ran, image = transfer(command, source, target, *flags.split(), "--memory-budget", budget)
    assert max(ran.seen_rss, ran.json["peak_rss_bytes"]) <= parse_size(budget)
    np.testing.assert_allclose(image.mean((0, 1)), target.mean((0, 1)), atol=0.5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent.png good.png out.png", "cannot read absent.png"),
        ("good.png text.png out.png", "cannot read text.png as an image"),
        ("cut.png good.png out.png", "cannot read cut.png"),
        ("good.png clear.png out.png", "wholly transparent"),
        ("good.png good.png good.png", "overwrite an input"),
        ("good.png good.png out.txt", "must end in"),
        ("good.png good.png out.png --colors 0", "positive whole number"),
    ],
)
def test_bad_input_is_named(command, words, message):
    folder = command.folder
    Image.fromarray(data.coffee()[:40, :40]).save(folder / "good.png")
    Image.new("RGBA", (3, 3)).save(folder / "clear.png")
    (folder / "text.png").write_text("1,2\n")
    (folder / "cut.png").write_bytes((folder / "good.png").read_bytes()[:300])
    ran = command("color-transfer", *words.split())
    assert ran.code == 2 and message in ran.err and not (folder / "out.png").exists()


def test_images_are_read_upright_and_at_eight_bits(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6  # to be turned clockwise
    grey = np.array([[0, 100, 255]], np.uint8)
    Image.fromarray(grey).save(tmp_path / "turned.png", exif=exif)
    Image.fromarray(grey.astype(np.uint16) * 257).save(tmp_path / "deep.png")
    for name, expected in (("turned.png", grey.T), ("deep.png", grey)):
        np.testing.assert_array_equal(color.read_image(str(tmp_path / name)), np.dstack([expected] * 3))


def test_a_palettes_colours_are_the_means_of_their_pixels():
    image = Image.fromarray(data.coffee()[::5, ::5])
    palette = color.make_palette(color.count_colors(image, "coffee"), 16)
    pixels = np.asarray(image).reshape(-1, 3)
    labels = palette.labels[np.searchsorted(palette.codes, pixels @ [65536, 256, 1])]
    assert palette.weights.tolist() == np.bincount(labels).tolist() and len(palette.weights) == 16
    np.testing.assert_allclose(palette.colors * 255, [pixels[labels == k].mean(0) for k in range(16)])
