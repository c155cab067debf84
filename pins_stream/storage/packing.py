"""Arrays that xarray or NetCDF packed under the CF conventions, decoded as xarray decodes them."""

from __future__ import annotations

import base64
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.storage.metadata import ArrayHeader
from pins_stream.storage.stored import Region, StoredArray, corner


class Packing(NamedTuple):
    """A value is `stored * scale + offset`, unless the stored number is one of the `fills`."""

    scale: Any
    offset: Any
    fills: tuple[Any, ...]
    read_as: np.dtype  # the stored type, with the sign that `_Unsigned` gives it

    def notes(self) -> list[str]:
        terms = [f"times {self.scale:g}"] * bool(self.scale != 1) + [f"plus {self.offset:g}"] * bool(
            self.offset
        )
        return [f"unpacked: {' '.join(terms)}"] if terms else []


def _numbers(value: Any) -> list[Any]:
    """An attribute's numbers. In Zarr 3, xarray writes a real fill value as the base64 of a double."""
    if isinstance(value, str):
        try:
            return [float(value)]
        except ValueError:
            return list(struct.unpack("<d", base64.standard_b64decode(value)))
    found = np.ravel([] if value is None else value)
    if found.dtype.kind not in "biuf":
        raise ValueError(f"{value!r:.40} is not a number")
    return list(found)


def _packing(attributes: Mapping[str, Any], stored: np.dtype) -> Packing:
    (scale,), (offset,) = (
        _numbers(attributes.get("scale_factor")) or [1],
        _numbers(attributes.get("add_offset")) or [0],
    )
    sign = {"true": "u", "false": "i"}.get(str(attributes.get("_Unsigned")).lower())
    read_as = np.dtype(f"{sign}{stored.itemsize}") if sign and stored.kind in "iu" else stored
    fills = [fill for key in ("_FillValue", "missing_value") for fill in _numbers(attributes.get(key))]
    return Packing(scale, offset, tuple(fill for fill in fills if fill == fill), read_as)


class Unpacked(StoredArray):
    """Reading a missing value is an `InputError`, unless it is `with_gaps`."""

    def __init__(self, packed: StoredArray, packing: Packing, name: str, gaps: bool = False) -> None:
        # Single precision only where xarray computes in it, so that both give the same numbers.
        factors = [
            each for each in (packing.scale, packing.offset) if not isinstance(each, int)
        ]  # those given
        is_narrow = packed.dtype.itemsize <= (4 if packed.dtype.kind == "f" else 2)
        is_single = is_narrow and all(isinstance(each, np.float32) for each in factors)
        is_single &= bool(factors) or packed.dtype.kind == "f"
        super().__init__(
            packed.location, ArrayHeader(packed.shape, "float32" if is_single else "float64", packed.chunks)
        )
        self.packing, self._packed, self._name, self._gaps = packing, packed, name, gaps

    def with_gaps(self) -> Unpacked:
        """The same with NaN for each missing value, for a reader that may leave those out."""
        return Unpacked(self._packed, self.packing, self._name, gaps=True)

    def _read(self, region: Region, out: np.ndarray) -> None:
        stored = self._packed[region]
        values = stored.view(self.packing.read_as)
        out[...] = values
        with np.errstate(over="ignore", invalid="ignore"):
            out *= self.packing.scale
            out += self.packing.offset
            for fill in self.packing.fills:
                fill = stored.dtype.type(fill) if stored.dtype.kind == "f" else fill
                missing = (stored == fill) | (values == fill)
                if not self._gaps and missing.any():
                    index = (np.argwhere(missing)[0] + corner(region)).tolist()
                    raise InputError(
                        f"{self._name}, index {index}: the value is missing (its fill value, {fill:g})"
                    )
                out[missing] = np.nan


def unpacked(array: StoredArray, attributes: Mapping[str, Any], name: str) -> StoredArray:
    """The array as its attributes say that it is meant."""
    try:
        packing = _packing(attributes, array.dtype)
    except (ValueError, TypeError, struct.error) as error:
        raise InputError(
            f"{name} has a scale_factor, add_offset or fill value that is not a number"
        ) from error
    return array if packing == (1, 0, (), array.dtype) else Unpacked(array, packing, name)
