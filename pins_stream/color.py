"""Colour transfer: move one photograph's palette onto another's, and repaint it.

Colours are RGB points in the unit cube, weighted by their pixels. An image is decoded whole, but is
worked on in bands of rows and is not held during the solve.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageOps
from scipy.spatial import KDTree

from pins_stream.base.errors import InputError
from pins_stream.base.result import Result
from pins_stream.results.maps import barycentric_map
from pins_stream.storage.locations import draft_folder, sync, writing

FORMATS = ("PNG", "JPEG", "TIFF", "WEBP", "BMP")
LEVELS = 256  # of a channel
BAND_PIXELS = 1 << 17  # a few megabytes of work arrays
# Lloyd's iterations after which the clusters of a photograph no longer change visibly.
KMEANS_ITERATIONS = 20
# The default of 75 would blur the colours that were just computed.
LOSSY_QUALITY = 95


class Histogram(NamedTuple):
    codes: np.ndarray  # (distinct,) ascending, as 0xRRGGBB
    counts: np.ndarray


class Palette(NamedTuple):
    colors: np.ndarray  # (k, 3) in [0, 1]
    weights: np.ndarray  # (k,) pixels
    codes: np.ndarray  # (distinct,) as in a `Histogram`
    labels: np.ndarray  # (distinct,) the palette's colour for each


@contextmanager
def _opened(path: str) -> Iterator[Image.Image]:
    try:
        # The memory budget, and not Pillow's warning, is what guards against a huge image.
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=FORMATS) as image:
            yield image
    except (InputError, MemoryError):
        raise
    except Exception as error:  # decoders raise almost any type on a damaged file
        raise InputError(f"cannot read {path} as an image ({', '.join(FORMATS)}): {error}") from error


def pixel_count(path: str) -> int:
    """From the file's header alone."""
    with _opened(path) as image:
        return image.width * image.height


def read_image(path: str) -> Image.Image:
    """Upright, with 8 bits a channel, as RGB or RGBA."""
    with _opened(path) as image:
        if image.mode in ("I", "F"):
            raise InputError(f"{path} holds 32-bit numbers, not colours: save it with 8 bits a channel")
        ImageOps.exif_transpose(image, in_place=True)
        if image.mode.startswith("I;16"):  # Pillow would clip these, not scale them
            return Image.fromarray((np.asarray(image) >> 8).astype(np.uint8)).convert("RGB")
        return image.convert("RGBA" if image.has_transparency_data else "RGB")


def _bands(image: Image.Image) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """Each band's top row, its pixels, which of them can be seen, and the codes of those."""
    step = max(BAND_PIXELS // image.width, 1)
    for top in range(0, image.height, step):
        pixels = np.array(image.crop((0, top, image.width, min(top + step, image.height))))
        seen = np.asarray(pixels[..., 3:].all(axis=-1))  # with no alpha channel, every pixel
        red, green, blue = (pixels[..., k][seen].astype(np.int32) for k in range(3))
        yield top, pixels, seen, (red * LEVELS + green) * LEVELS + blue


def count_colors(image: Image.Image, name: str) -> Histogram:
    """The distinct colours of the pixels that are not wholly transparent."""
    present = np.zeros(LEVELS**3, bool)
    for *_, codes in _bands(image):
        present[codes] = True
    distinct = np.flatnonzero(present).astype(np.int32)
    if not len(distinct):
        raise InputError(f"{name} is wholly transparent, so it has no colours")
    counts = np.zeros(len(distinct), np.int32)
    for *_, codes in _bands(image):
        found, times = np.unique(codes, return_counts=True)
        counts[np.searchsorted(distinct, found)] += times
    return Histogram(distinct, counts)


def make_palette(histogram: Histogram, size: int | None) -> Palette:
    """At most `size` colours by k-means over the pixels, or every distinct colour for `None`."""
    codes, counts = histogram
    colors = np.column_stack(np.unravel_index(codes, (LEVELS,) * 3)) / (LEVELS - 1)
    if size is None or size >= len(codes):
        return Palette(colors, counts.astype(np.float64), codes, np.arange(len(codes)))
    # A sample of the pixels with no colour twice, seeded so that a run can be repeated.
    draws = np.random.default_rng(0).exponential(size=len(codes)) / counts
    centres = colors[np.argpartition(draws, size)[:size]]
    for _ in range(KMEANS_ITERATIONS):
        labels = KDTree(centres).query(colors)[1]
        labels = (np.cumsum(np.bincount(labels) > 0) - 1)[labels]  # without the clusters left empty
        weights = np.bincount(labels, counts)
        centres = (
            np.column_stack([np.bincount(labels, counts * each) for each in colors.T]) / weights[:, None]
        )
    return Palette(centres, weights, codes, labels)


def repaint(image: Image.Image, source: Palette, target: Palette, result: Result) -> None:
    """Give each pixel, in place, the mean of the target's colours that its own is sent to."""
    moved = np.rint(barycentric_map(result, target.colors) * (LEVELS - 1)).astype(np.uint8)
    for top, pixels, seen, codes in _bands(image):
        pixels[..., :3][seen] = moved[source.labels[np.searchsorted(source.codes, codes)]]
        image.paste(Image.fromarray(pixels), (0, top))


def write_image(image: Image.Image, destination: str) -> None:
    """In the format that the name ends in. A failed write leaves an earlier file whole."""
    path = Path(destination)
    if path.suffix.lower() in (".jpg", ".jpeg") and image.mode != "RGB":
        image = image.convert("RGB")
    options = {"quality": LOSSY_QUALITY} if path.suffix.lower() in (".jpg", ".jpeg") else {}
    with writing(path), draft_folder(path.parent, path.name) as draft:
        image.save(draft / path.name, None, **options)
        sync(draft / path.name)
        (draft / path.name).replace(path)
