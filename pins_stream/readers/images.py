"""PNG, JPEG and TIFF images as grids: a pixel's mass is its brightness, at the file's own depth."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.array_files import array_source
from pins_stream.readers.source import Block, Request, Source

# ITU-R BT.601, in thousandths, so that a grey pixel keeps its value exactly.
_LUMA = np.array([299.0, 587.0, 114.0])
_ORIENTATION_TAG = 0x0112
# How each EXIF orientation is shown: whether to transpose, and then the step down rows and along them.
_ORIENTATIONS = {
    2: (0, 1, -1),
    3: (0, -1, -1),
    4: (0, -1, 1),
    5: (1, 1, 1),
    6: (1, 1, -1),
    7: (1, -1, -1),
    8: (1, -1, 1),
}
_PLAIN_MODES = ("1", "L", "I", "F", "I;16", "I;16L", "I;16B", "LA", "RGB", "RGBA")

# Pixels as (rows, columns, channels), with leading axes for a stack, and their EXIF orientation.
_Picture = tuple[np.ndarray, int]


def _decode_16_bit_channels(request: Request, raw_mode: str) -> np.ndarray:
    """Pillow keeps only the high byte of each channel of a PNG, but can be told to keep other bytes."""
    from PIL import Image

    def decode(mode: str) -> np.ndarray:
        with Image.open(request.location, formats=["PNG"]) as image:
            image.tile = [tile._replace(args=mode) for tile in image.tile]
            return np.asarray(image)

    if raw_mode == "LA;16B":
        return decode("RGBA").view(">u2")
    return decode(raw_mode).astype(np.uint16) << 8 | decode(raw_mode.replace("16B", "16L"))


def _decode_with_pillow(request: Request, form: str) -> _Picture:
    from PIL import Image

    with Image.open(request.location, formats=[form]) as image:
        request.require_room_for(image.size)
        if form != "JPEG" and getattr(image, "n_frames", 1) > 1:
            raise InputError(f"{request.name} holds several frames: save one, or a stack as a plain TIFF")
        raw_mode = image.tile[0].args if form == "PNG" else None
        if raw_mode in ("LA;16B", "RGB;16B", "RGBA;16B"):
            pixels = _decode_16_bit_channels(request, str(raw_mode))
        elif image.mode in _PLAIN_MODES and not (image.mode in ("L", "RGB") and image.has_transparency_data):
            pixels = np.asarray(image)
        else:
            pixels = np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB"))
        # Pillow has turned a TIFF upright by now, and dropped its tag.
        return np.atleast_3d(pixels), image.getexif().get(_ORIENTATION_TAG, 1)


def _decode_tiff(request: Request, form: str) -> _Picture:
    """Tifffile knows every sample type; Pillow knows palettes, inks and more kinds of compression."""
    import tifffile

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # its faults reach the user as our error
    # The metadata of these dialects can name other files, which would be read too.
    with tifffile.TiffFile(request.location, is_ome=False, is_mmstack=False, is_ndtiff=False) as tiff:
        series = tiff.series[0]
        page: Any = series.keyframe
        request.require_room_for(series.shape)
        request.require_room_for(page.chunks)
        if sum(each.shape == series.shape for each in tiff.series) > 1:
            raise InputError(f"{request.name} holds several images: save one, or all as a single stack")
        kinds = tifffile.PHOTOMETRIC
        plain = page.photometric in (kinds.MINISBLACK, kinds.MINISWHITE, kinds.RGB)
        if not plain or page.compression not in tifffile.TIFF.DECOMPRESSORS:
            if page.samplesperpixel > 1 and page.bitspersample > 8:  # Pillow would drop the low bytes
                raise InputError(f"{request.name} needs the imagecodecs package: install pins-stream[tiff]")
            return _decode_with_pillow(request, form)
        pixels = series.asarray(maxworkers=1)
        pixels = np.moveaxis(pixels, series.axes.index("S"), -1) if "S" in series.axes else pixels[..., None]
        if pixels.shape[-1] - (3 if page.photometric == kinds.RGB else 1) not in (0, 1):
            raise InputError(f"{request.name} has {pixels.shape[-1]} channels: save one, or a colour image")
        return pixels, int(page.tags.valueof(_ORIENTATION_TAG, 1))


def _masses(pixels: np.ndarray) -> np.ndarray:
    """Brightness times opacity."""
    channels = pixels.shape[-1]
    masses = pixels[..., :3] @ _LUMA / _LUMA.sum() if channels >= 3 else pixels[..., 0]
    if channels in (2, 4):
        masses = masses * (pixels[..., -1] / (np.iinfo(pixels.dtype).max if pixels.dtype.kind in "iu" else 1))
    return masses


def read_image(request: Request, form: str) -> Source:
    if request.options.kind == "points":
        raise InputError(f"{request.name} is an image, which is read as a grid and not as points")
    decode: Callable[[Request, str], _Picture] = _decode_tiff if form == "TIFF" else _decode_with_pillow
    try:
        with warnings.catch_warnings(action="ignore"):
            pixels, orientation = decode(request, form)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # decoders raise almost any type on a damaged file
        raise InputError(f"{request.name} is not a readable {form} image: {error}") from error
    if pixels.dtype.kind not in "biuf" or pixels.ndim < 3 or not pixels.size:
        raise InputError(f"{request.name} does not hold an image of real numbers")
    transpose, down, across = _ORIENTATIONS.get(orientation, (0, 1, 1))
    pixels = (pixels.swapaxes(-3, -2) if transpose else pixels)[..., ::down, ::across, :]
    channels = pixels.shape[-1]
    notes = [f"{1 if pixels.dtype == bool else 8 * pixels.itemsize}-bit"]
    notes += ["brightness of its colours"] * (channels >= 3) + ["times opacity"] * (channels in (2, 4))
    notes += ["turned upright"] * (orientation in _ORIENTATIONS)
    blocks = (Block(_masses(block.values)) for block in array_source(request, pixels, form).blocks)
    dtype = pixels.dtype if channels == 1 else np.float64
    return Source(form, pixels.shape[1:-1], dtype, blocks, kind="grid", notes=notes)
