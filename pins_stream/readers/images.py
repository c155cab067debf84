"""PNG, JPEG and TIFF images as grids: a pixel's mass is its brightness, at the file's own depth."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.array_files import row_blocks
from pins_stream.readers.pictures import ORIENTATION_TAG, Picture
from pins_stream.readers.source import Block, Request, Source
from pins_stream.readers.tiff import decode_tiff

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
_PLAIN_MODES = ("1", "L", "I", "I;16", "LA", "RGB", "RGBA")
# Pillow scales samples of 2 and 4 bits to a byte, but not the one that is transparent.
_SCALES = {"L;2": 85, "L;4": 17}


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


def _clear_colour(image: Any, raw_mode: str) -> tuple[int, ...] | None:
    """The one colour that a PNG with no palette declares transparent, as its pixels will have it."""
    if image.mode == "P" or (key := image.info.get("transparency")) is None:
        return None
    samples = np.ravel(key).tolist()
    if image.mode == "1":
        return (bool(samples[0]),)
    scale = _SCALES.get(raw_mode, 1)
    return tuple(sample * scale if sample * scale <= 255 else sample for sample in samples)


def _decode_with_pillow(request: Request, form: str) -> Picture:
    from PIL import Image

    with Image.open(request.location, formats=[form]) as image:
        request.require_room_for(image.size)
        if form != "JPEG" and getattr(image, "n_frames", 1) > 1:
            raise InputError(f"{request.name} holds several frames: save one, or a stack as a plain TIFF")
        raw_mode = str(image.tile[0].args) if form == "PNG" else ""
        if raw_mode in ("LA;16B", "RGB;16B", "RGBA;16B"):
            pixels = _decode_16_bit_channels(request, raw_mode)
        elif image.mode in _PLAIN_MODES:
            pixels = np.atleast_3d(np.asarray(image))
        else:
            pixels = np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB"))
        return Picture(
            pixels,
            image.getexif().get(ORIENTATION_TAG, 1),
            "straight" if pixels.shape[-1] in (2, 4) else None,
            255 if pixels.itemsize == 1 else 65535,
            clear=_clear_colour(image, raw_mode),
        )


def _one_channel(request: Request, picture: Picture, channel: int) -> Picture:
    if channel > (count := picture.pixels.shape[-1]):
        raise InputError(f"{request.name} has no channel {channel}: it has {count}, counted from 1")
    pixels, is_inverted = picture.pixels[..., channel - 1 : channel], picture.is_inverted and channel == 1
    return replace(picture, pixels=pixels, alpha=None, clear=None, is_inverted=is_inverted)


def read_image(request: Request, form: str) -> Source:
    if request.options.kind == "points":
        raise InputError(f"{request.name} is an image, which is read as a grid and not as points")
    with request.decoding(f"{form} image"), warnings.catch_warnings(action="ignore"):
        picture = decode_tiff(request) if form == "TIFF" else _decode_with_pillow(request, form)
    if channel := request.options.channel:
        picture = _one_channel(request, picture, channel)
    pixels = picture.pixels
    if pixels.dtype.kind not in "biuf" or pixels.ndim < 3 or not pixels.size or picture.colours not in (1, 3):
        raise InputError(f"{request.name} does not hold an image of real numbers")
    transpose, down, across = _ORIENTATIONS.get(picture.orientation, (0, 1, 1))
    pixels = (pixels.swapaxes(-3, -2) if transpose else pixels)[..., ::down, ::across, :]
    notes = picture.notes() + [f"channel {channel}"] * bool(channel)
    notes += ["turned upright"] * (picture.orientation in _ORIENTATIONS)
    blocks = (Block(picture.masses(rows)) for rows in row_blocks(pixels))
    dtype = pixels.dtype if pixels.shape[-1] == 1 else np.float64
    return Source(
        form, pixels.shape[1:-1], dtype, blocks, kind="grid", notes=notes, warnings=picture.warnings
    )
