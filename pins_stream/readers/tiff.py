"""TIFF images. The tags are always read by tifffile, so what a sample means never depends on the decoder."""

from __future__ import annotations

import logging
import math
import re
from typing import Any

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.pictures import ORIENTATION_TAG, Picture
from pins_stream.readers.source import Request

# PhotometricInterpretation and ExtraSamples, as TIFF 6.0 numbers them.
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE = range(4)
_COLOURS = {_WHITE_IS_ZERO: 1, _BLACK_IS_ZERO: 1, _RGB: 3, _PALETTE: 1}
_ALPHAS: dict[int, Any] = {1: "premultiplied", 2: "straight"}
_SEPARATE_PLANES = 2
_GDAL_NODATA_TAG = 42113


def _needs_imagecodecs(request: Request) -> InputError:
    return InputError(f"{request.name} needs the imagecodecs package: install pins-stream[tiff]")


def _with_pillow(request: Request, page: Any) -> np.ndarray:
    """The stored samples, upright. Pillow has more decompressors, but only for the common sample types."""
    from PIL import Image, UnidentifiedImageError

    bits, is_ink = page.bitspersample, page.photometric not in _COLOURS
    is_native = page.parent.byteorder == "<" or page.dtype.kind in "ub" or bits == 8
    is_planar = page.planarconfig == _SEPARATE_PLANES and bool(page.extrasamples)
    is_plain_rgba = page.photometric == _RGB and page.extrasamples == (2,)
    if (page.samplesperpixel > 1 and bits > 8) or not is_native or (is_planar and not is_plain_rgba):
        raise _needs_imagecodecs(request)
    # Given a path, Pillow may map the file, and then scrambles an image that is on its side.
    with open(request.location, "rb") as file:
        try:
            image: Any = Image.open(file, formats=["TIFF"])
        except UnidentifiedImageError:
            raise _needs_imagecodecs(request) from None
        if is_ink:
            return np.asarray(image.convert("RGB"))
        if image.mode == "RGBA":  # or it would divide the colours by their opacity, and round them
            image.tile = [
                tile._replace(args=(tile.args[0].replace("RGBa", "RGBA"), *tile.args[1:]))
                for tile in image.tile
            ]
        pixels = np.atleast_3d(np.asarray(image))
    if pixels.shape[-1] < page.samplesperpixel and (request.options.channel or 0) > pixels.shape[-1]:
        raise _needs_imagecodecs(request)
    if image.mode in ("1", "L") and page.photometric == _WHITE_IS_ZERO:  # which alone it inverts
        pixels = ~pixels
    if image.mode == "L" and bits < 8:  # which it scales to a byte
        pixels = pixels // (255 // (2**bits - 1))
    return pixels.astype(page.dtype)


def _samples(request: Request, series: Any) -> tuple[np.ndarray, int]:
    """(..., rows, columns, samples) and their orientation."""
    import tifffile

    page = series.keyframe
    if page.photometric in _COLOURS and page.compression in tifffile.TIFF.DECOMPRESSORS:
        try:
            pixels = series.asarray(maxworkers=1)
            pixels = (
                np.moveaxis(pixels, series.axes.index("S"), -1) if "S" in series.axes else pixels[..., None]
            )
            return pixels, int(page.tags.valueof(ORIENTATION_TAG, 1))
        except (NotImplementedError, ValueError, ImportError) as error:
            if "imagecodecs" not in str(error):
                raise
    if series.size > page.size:
        raise InputError(
            f"{request.name} holds several frames: save one, or a grey stack (some need pins-stream[tiff])"
        )
    return _with_pillow(request, page), 1


def _alpha(request: Request, page: Any, warnings: list[str]) -> Any:
    """What a sample beyond the colours is, if there is one. Only its tag can say."""
    extra, declared = page.samplesperpixel - _COLOURS[page.photometric], tuple(map(int, page.extrasamples))
    if extra == 0:
        return None
    if extra == 1 and declared and declared[0] in _ALPHAS:
        return _ALPHAS[declared[0]]
    if extra == 1 and not declared and page.photometric == _RGB:
        warnings.append(
            f"{request.name} does not say what its fourth channel is, and it is taken for opacity: "
            "choose one with --channel"
        )
        return "straight"
    raise InputError(
        f"{request.name} has {page.samplesperpixel} channels or bands that are not just colour and opacity: "
        "choose one with --channel"
    )


def _refuse_nodata(request: Request, page: Any, pixels: np.ndarray) -> None:
    nodata = float(page.tags.valueof(_GDAL_NODATA_TAG, 0) or 0)
    if nodata and (missing := pixels == nodata).any():
        index = [int(at) for at in np.unravel_index(missing.argmax(), missing.shape)[:-1]]
        raise InputError(
            f"{request.name}, index {index}: the pixel is missing (GDAL's no-data value, {nodata:g})"
        )


def _with_channel_axis(series: Any, pixels: np.ndarray) -> tuple[np.ndarray, int] | None:
    """(..., rows, columns, 1) and the axis of a microscope's channels, where those are pages."""
    if "S" in series.axes:
        return None
    if "C" in series.axes:
        return pixels, series.axes.index("C")
    # OME-TIFF's XML is only searched, since a parser of it would open the files that it names.
    tag = re.search(r"<(?:\w{1,9}:)?Pixels\b[^<>]*", series.keyframe.description)
    text = tag[0] if tag else ""
    order = re.search(r"DimensionOrder=.XY([ZCT]{3})", text)
    sizes = {axis: int(size) for axis, size in re.findall(r"\bSize([ZCT])=.(\d{1,9})", text)}
    axes = [axis for axis in (order[1][::-1] if order else "") if sizes.get(axis, 1) > 1]
    if "C" not in axes or math.prod(shape := [sizes[axis] for axis in axes]) != math.prod(pixels.shape[:-3]):
        return None
    return pixels.reshape(*shape, *pixels.shape[-3:]), axes.index("C")


def _picture(request: Request, series: Any) -> Picture:
    page, warnings = series.keyframe, list[str]()
    kind, bits = page.photometric, page.bitspersample
    if kind not in _COLOURS:  # inks, or colours in another space
        if page.extrasamples:
            raise InputError(
                f"{request.name} has extra channels beside colours that are not RGB: save it as RGB"
            )
        return Picture(*_samples(request, series))
    channel = request.options.channel
    alpha = None if channel else _alpha(request, page, warnings)
    pixels, orientation = _samples(request, series)
    if paged := _with_channel_axis(series, pixels):
        if channel:
            pixels = np.moveaxis(paged[0][..., 0], paged[1], -1)
        else:
            warnings.append(
                f"{request.name}: its channels are read as an axis of the grid: choose one with --channel"
            )
    _refuse_nodata(
        request, page, pixels[..., channel - 1 : channel] if channel else pixels[..., : _COLOURS[kind]]
    )
    if kind == _WHITE_IS_ZERO and pixels.dtype.kind not in "ub":
        raise InputError(
            f"{request.name} is WhiteIsZero with samples of type {pixels.dtype}, which have no value for "
            "black: save it as BlackIsZero (minisblack)"
        )
    full = 1 if pixels.dtype.kind == "f" else 2 ** (max(np.ravel(bits)) - (pixels.dtype.kind == "i")) - 1
    if kind == _PALETTE:
        if alpha == "premultiplied" or (alpha and bits != 8):
            raise InputError(f"{request.name} has a palette with opacity of an unusual kind: save it as RGBA")
        colours = (np.asarray(page.colormap).T >> 8).astype(np.uint8)[pixels[..., 0].astype(np.uint16)]
        pixels, full = np.concatenate([colours, pixels[..., 1:].astype(np.uint8)], axis=-1), 255
    return Picture(pixels, orientation, alpha, int(full), kind == _WHITE_IS_ZERO, warnings=warnings)


def decode_tiff(request: Request) -> Picture:
    import tifffile

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # its faults reach the user as our error
    # The metadata of these dialects can name other files, which would be read too.
    with tifffile.TiffFile(request.location, is_ome=False, is_mmstack=False, is_ndtiff=False) as tiff:
        images: list[Any] = [
            each for each in tiff.series if not (each.keyframe.is_reduced or each.keyframe.is_mask)
        ]
        series, *others = images or tiff.series
        request.require_room_for(series.shape)
        request.require_room_for(series.keyframe.chunks)
        if any(each.shape == series.shape for each in others):
            raise InputError(f"{request.name} holds several images: save one, or all as a single stack")
        picture = _picture(request, series)
        if others or any(each.keyframe.is_mask for each in tiff.series):
            picture.warnings.append(
                f"{request.name} holds further images or a mask, and only its first is read"
            )
        return picture
