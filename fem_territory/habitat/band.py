"""The values of one band of a raster, with NaN wherever the file marks them as missing."""

import contextlib
from typing import Any

import numpy as np

from fem_territory.runtime import limits
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError
from fem_territory.scenario.sources import Raster

# What programs fill gaps with. Undeclared, one may yet be data, so it gets only a note.
_USUAL_FILLS = (
    *(255, 9999, 32767, 65535, 2**31 - 1, 2**32 - 1, 1e20, float(np.float32(1e20))),
    *(-999, -9999, -99999, -32767, -32768, 1 - 2**31, -(2**31)),
)
# What NetCDF holds where nothing was written, unless the variable has a _FillValue.
_UNWRITTEN: dict[str, list[float]] = {"int16": [-32767], "int32": [1 - 2**31]}


class Band:
    """``causes`` gathers the marks met so far that a user may not think of as nodata."""

    def __init__(self, dataset: Any, source: Raster, key: str) -> None:
        self._dataset, self._source, self._key = dataset, source, key
        name, index = source.raster.name, source.band - 1
        if source.band > dataset.count:
            raise InputError(f"{key}.band: {name} has {dataset.count} band(s); choose one of them")
        if "complex" in dataset.dtypes[index]:
            raise InputError(f"{key}.raster: {name} holds complex numbers; export real ones")
        self.packing: tuple[float, float] = dataset.scales[index], dataset.offsets[index]
        """The scale and offset with which the file says that its values are stored."""
        self.causes: set[str] = set()
        self._colours = [colour.name for colour in dataset.colorinterp]
        self._alphas = [i + 1 for i, c in enumerate(self._colours) if c == "alpha" and i != index]
        self._stored = self._type = np.dtype(dataset.dtypes[index])
        # GDAL heeds only one of a mask, a nodata value and an alpha band.
        self._missing = [value for value in [dataset.nodatavals[index]] if value is not None]
        self._range = [-np.inf, np.inf]
        if dataset.driver == "netCDF":
            self._follow_attributes(dataset.tags(source.band))
        elif dataset.driver in ("PNG", "GIF") and self._colours[index] == "palette":
            self._missing += [i for i, rgba in dataset.colormap(source.band).items() if not rgba[3]]
        self._fills: set[float] = set()
        self._largest_other = 0.0

    def _follow_attributes(self, attributes: dict[str, str]) -> None:
        if attributes.get("_Unsigned", "").lower() == "true" and self._stored.kind == "i":
            self._type = np.dtype(f"u{self._stored.itemsize}")

        def numbers(name: str) -> list[float]:
            with contextlib.suppress(KeyError, ValueError):
                return [float(word) for word in attributes[name].strip("{}").split(",")]
            return []

        self._missing += numbers("missing_value")
        self._missing += numbers("_FillValue") or _UNWRITTEN.get(self._type.name, [])
        low, high = numbers("valid_min") or [-np.inf], numbers("valid_max") or [np.inf]
        self._range = both if len(both := numbers("valid_range")) == 2 else [low[0], high[0]]
        scale, offset = self.packing
        if self._type.kind != "f" and scale and (np.round(self._range) != self._range).any():
            # Against the convention, some files give the range of the unpacked values.
            self._range = sorted(np.round((np.array(self._range) - offset) / scale))

    def _as_read(self, marks: list[float]) -> Floats:
        """Numbers from a header, as they come out once they are stored in a pixel."""
        values = np.array(marks, dtype=float)
        if self._type.kind == "f":
            with np.errstate(over="ignore"):
                return values.astype(self._type).astype(float)
        wrapped = (values < 0) & (self._type != self._stored)
        return values + wrapped * 256.0**self._type.itemsize

    def read(self, window: Any, index: Indices) -> Floats:
        """The values at these flat indices of a window."""
        pixels = self._dataset.read(self._source.band, window=window, masked=True)
        values = pixels.data.take(index).view(self._type).astype(float)
        low, high = self._as_read(self._range)
        missing = np.ma.getmaskarray(pixels).take(index)
        missing |= np.isin(values, self._as_read(self._missing))
        size = np.abs(values)
        marks = {
            "infinite": size == np.inf,
            f"beyond ±{limits.MAGNITUDE:g}": size >= limits.MAGNITUDE,
            "outside the file's valid range": (values < low) | (values > high),
        }
        for alpha in self._alphas:
            opacity = self._dataset.read(alpha, window=window).take(index)
            marks[f"transparent in band {alpha}"] = ~(opacity > 0)
        for cause, marked in marks.items():
            if (marked & ~missing).any():
                self.causes.add(cause)
                missing |= marked
        values[missing] = np.nan
        if self._source.classes is None:
            self._watch(values)
        return values

    def _watch(self, values: Floats) -> None:
        large = values[np.abs(values) > self._largest_other]
        fills = np.isin(large, _USUAL_FILLS)
        self._fills.update(np.unique(large[fills]).tolist())
        self._largest_other = np.abs(large[~fills]).max(initial=self._largest_other)

    def notes(self) -> list[str]:
        """What was passed over in the file, and what is suspect in the values read so far."""
        source, notes = self._source, []
        start = f"{self._key}: {source.raster.name}"
        if (pages := len(self._dataset.tags(ns="SUBDATASETS")) // 2) > 1 and (
            self._dataset.driver == "GTiff" and source.variable is None
        ):
            notes.append(
                f"{start} has {pages} pages, and only the first is used; "
                'choose one, as variable = "1".'
            )
        bands = len(self._colours) - len(self._alphas)
        if bands > 1 and "band" not in source.model_fields_set:
            kind = "bands or time steps" if self._dataset.driver in ("netCDF", "GRIB") else "bands"
            first = "the first, its red," if self._colours[0] == "red" else "the first"
            notes.append(
                f"{start} has {bands} {kind}, and only {first} is used; choose one, as band = 1."
            )
        for fill in sorted(self._fills):
            value = self.packing[0] * fill + self.packing[1]
            mapped = source.table and source.table[0][0] <= value <= source.table[-1][0]
            if 0 < 2 * self._largest_other < abs(fill) and not mapped:
                notes.append(
                    f"{start} has pixels of {fill:.10g}, far from all its other values. They are "
                    "used as data; if they are gaps, mark that value as nodata in the file."
                )
        return notes
