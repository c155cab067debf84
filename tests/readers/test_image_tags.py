"""An image's masses are what it shows, whichever library decodes it."""

import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import pins_stream as ps

pytestmark = pytest.mark.filterwarnings("error::pins_stream.InputWarning")

SAMPLES = np.random.default_rng(0).integers(0, 2**16, (5, 7, 4), dtype="u2")
BYTES = (SAMPLES >> 8).astype("u1")
LUMA = np.array([0.299, 0.587, 0.114])


@pytest.fixture(params=["tifffile", "Pillow"])
def tiff(request, tmp_path, monkeypatch):
    """Saves a TIFF and loads it. Pillow decodes it when tifffile lacks its decompressor."""

    def tiff(pixels, channel=None, **tags):
        tifffile.imwrite(tmp_path / "a.tif", pixels, compression="zlib", **tags)
        with monkeypatch.context() as patch:
            if request.param == "Pillow":
                patch.setattr(tifffile.TIFF, "DECOMPRESSORS", {})
            return ps.load(tmp_path / "a.tif", channel=channel).data[:]

    return tiff


@pytest.mark.parametrize("pixels", [BYTES[..., 0], SAMPLES[..., 0], BYTES[..., 0] > 99], ids=["8", "16", "1"])
def test_white_is_heavy_where_it_is_stored_as_zero(tiff, pixels):
    np.testing.assert_array_equal(tiff(pixels, photometric="miniswhite"), ~pixels)
    np.testing.assert_array_equal(tiff(pixels, photometric="minisblack"), pixels)


def test_group_4(tmp_path):
    shown = Image.fromarray(BYTES[..., 0] > 99)
    for photometric in (0, 1):
        shown.save(tmp_path / "a.tif", compression="group4", tiffinfo={262: photometric})
        assert tifffile.TiffFile(tmp_path / "a.tif").pages[0].photometric == photometric
        np.testing.assert_array_equal(ps.load(tmp_path / "a.tif").data[:], shown)


def test_opacity_is_applied_once(tiff):
    brightness, opacity = BYTES[..., :3] @ LUMA, BYTES[..., 3] / 255
    np.testing.assert_allclose(tiff(BYTES, photometric="rgb", extrasamples=["assocalpha"]), brightness)
    np.testing.assert_allclose(
        tiff(BYTES, photometric="rgb", extrasamples=["unassalpha"]), brightness * opacity
    )
    grey = tiff(BYTES[..., 2:], photometric="minisblack", extrasamples=["unassalpha"])
    np.testing.assert_allclose(grey, BYTES[..., 2] * opacity)


def test_bands_are_not_opacity(tiff):
    for pixels, photometric in ((BYTES[..., :2], "minisblack"), (BYTES, "rgb")):
        with pytest.raises(ps.InputError, match="choose one with --channel"):
            tiff(pixels, photometric=photometric, extrasamples=["unspecified"])
    np.testing.assert_array_equal(
        tiff(BYTES, 2, photometric="rgb", extrasamples=["unspecified"]), BYTES[..., 1]
    )
    with pytest.raises(ps.InputError, match="no channel 4"):
        tiff(BYTES[..., :3], 4, photometric="rgb")


def test_channels_that_are_pages(tmp_path):
    pages = np.moveaxis(BYTES[..., :2], -1, 0)
    tifffile.imwrite(tmp_path / "a.tif", pages, imagej=True, metadata={"axes": "CYX"})
    np.testing.assert_array_equal(ps.load(tmp_path / "a.tif", channel=2).data[:], pages[1])
    with pytest.warns(ps.InputWarning, match="read as an axis"):
        assert ps.load(tmp_path / "a.tif").shape == pages.shape


@pytest.mark.parametrize("axes", ["ZCYX", "CZYX"])
def test_the_channels_of_an_ome_stack(tmp_path, axes):
    pages = np.arange(180, dtype="u1").reshape(2, 3, 5, 6)
    tifffile.imwrite(path := tmp_path / "a.ome.tif", pages, photometric="minisblack", metadata={"axes": axes})
    np.testing.assert_array_equal(ps.load(path, channel=2).data[:], pages.take(1, axes.index("C")))
    with pytest.warns(ps.InputWarning, match="read as an axis"):
        ps.load(path)


def test_what_has_no_mass_is_refused(tiff):
    with pytest.raises(ps.InputError, match="no value for black"):
        tiff(SAMPLES[..., 0].astype("f4"), photometric="miniswhite")
    with pytest.raises(ps.InputError, match=r"index \[0, 1\]: the pixel is missing"):
        tiff(np.uint8([[1, 255]]), extratags=[(42113, "s", 0, "255")])


@pytest.mark.parametrize("mode", ["P", "CMYK"])
@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
def test_every_orientation_is_shown_upright(tmp_path, mode, compression):
    image = Image.fromarray(BYTES[..., :3]).convert(mode)
    for orientation in range(1, 9):
        image.save(tmp_path / "a.tif", compression=compression, tiffinfo={274: orientation})
        shown = image.convert("RGB")
        shown.getexif()[274] = orientation
        expected = np.asarray(ImageOps.exif_transpose(shown)) @ LUMA
        np.testing.assert_allclose(ps.load(tmp_path / "a.tif").data[:], expected)


@pytest.mark.parametrize(
    ("bits", "colour_type", "row", "key", "expected"),
    [
        (16, 0, struct.pack(">2H", 300, 44), [300], [0, 44]),
        (16, 2, struct.pack(">6H", 1, 2, 300, 300, 300, 300), [1, 2, 300], [0, 300]),
        (8, 0, bytes([7, 9]), [9], [7, 0]),
        (8, 2, bytes([7, 7, 7, 7, 8, 9]), [7, 8, 9], [7, 0]),
        (4, 0, b"\x3f", [3], [0, 255]),
        (2, 0, b"\x70", [3], [85, 0]),
        (1, 0, b"\x40", [0], [0, 1]),
    ],
)
def test_the_transparent_colour_of_a_png(load, bits, colour_type, row, key, expected):
    chunks = {
        b"IHDR": struct.pack(">IIBB3x", 2, 1, bits, colour_type),
        b"tRNS": struct.pack(f">{len(key)}H", *key),
        b"IDAT": zlib.compress(b"\0" + row),
        b"IEND": b"",
    }
    content = b"".join(
        struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        for kind, body in chunks.items()
    )
    assert load(b"\x89PNG\r\n\x1a\n" + content).data[:].tolist() == [expected]
