"""A decoded image, and the masses that it shows."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

# ITU-R BT.601, in thousandths, so that a grey pixel keeps its value exactly.
_LUMA = np.array([299.0, 587.0, 114.0])
ORIENTATION_TAG = 0x0112


@dataclass
class Picture:
    pixels: np.ndarray  # (rows, columns, channels), with leading axes for a stack
    orientation: int = 1  # as in EXIF
    # What the last channel is: opacity, opacity that the colours already hold, or a colour like the others.
    alpha: Literal["straight", "premultiplied"] | None = None
    full: float = 255  # the sample for white, and for opaque
    is_inverted: bool = False  # whether zero is white
    clear: tuple[int, ...] | None = None  # the one colour that is transparent
    warnings: list[str] = field(default_factory=list)

    @property
    def colours(self) -> int:
        return self.pixels.shape[-1] - bool(self.alpha)

    def notes(self) -> list[str]:
        notes = [f"{1 if self.pixels.dtype == bool else 8 * self.pixels.itemsize}-bit"]
        notes += ["brightness of its colours"] * (self.colours > 1) + ["zero is white"] * self.is_inverted
        return notes + ["times opacity"] * bool(self.alpha or self.clear)

    def masses(self, pixels: np.ndarray) -> np.ndarray:
        """Brightness times opacity, for some rows of the pixels."""
        masses = pixels[..., :3] @ _LUMA / _LUMA.sum() if self.colours > 1 else pixels[..., 0]
        if self.is_inverted:
            white = pixels[..., -1] if self.alpha == "premultiplied" else self.full
            masses = np.subtract(white, masses, dtype=np.float64)
        if self.alpha == "straight":
            masses = masses * (pixels[..., -1] / self.full)
        return masses * (pixels != self.clear).any(axis=-1) if self.clear else masses
