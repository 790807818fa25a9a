"""The values of one band of a raster, with NaN wherever the file marks them as missing."""

import re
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
_FACTORS = {"scale_factor": 1, "add_offset": 0, "reflectance_scale_factor": 1}
# A number, perhaps with the letter for its type that NetCDF's text form gives it, as in 999.f.
_NUMBER = re.compile(r"(?i)([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|nan))[bdflsu]{0,3}")


class Band:
    """``causes`` gathers the marks met so far that a user may not think of as nodata.

    With ``unpacked_range``, the valid range of packed integers is that of their unpacked values.
    """

    def __init__(
        self, dataset: Any, source: Raster, key: str, notes: list[str], unpacked_range: bool
    ) -> None:
        self._dataset, self._source, self._key, self._notes = dataset, source, key, notes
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
        if dataset.driver in ("PNG", "GIF") and self._colours[index] == "palette":
            self._missing += [i for i, rgba in dataset.colormap(source.band).items() if not rgba[3]]
        # Where the mask is only the alpha band, that is read instead, so that notes can name it.
        self._masked = not (
            self._alphas and "alpha" in [f.name for f in dataset.mask_flag_enums[index]]
        )
        self._netcdf = dataset.driver == "netCDF"
        # Files that were converted from NetCDF or HDF keep their attributes as tags.
        self._tags = {} if self._netcdf else dataset.tags() | dataset.tags(ns="ENVI")
        self._tags |= dataset.tags(source.band)
        if self._netcdf and self._is_unsigned() and self._stored.kind == "i":
            self._type = np.dtype(f"u{self._stored.itemsize}")
        self._marks = self._fill_values()
        self._range = self._valid_range(unpacked_range)
        # A tag has no type to tell whether it is of packed values, and may outlive their unpacking.
        self._range_applies = self._netcdf or (self._type.kind != "f" and self.packing == (1, 0))
        self._strays = False
        self._fills: set[float] = set()
        self._largest_other = 0.0

    def _is_unsigned(self) -> bool:
        return bool(self._tags.get("_Unsigned", "").lower() == "true")

    def _numbers(self, tag: str) -> list[float]:
        words = re.split(r"[\s,;{}\[\]()]+", self._tags.get(tag, ""))
        return [float(match[1]) for word in words if (match := _NUMBER.fullmatch(word))]

    def _fill_values(self) -> Floats:
        unwritten = _UNWRITTEN.get(self._type.name, []) if self._netcdf else []
        marks = self._numbers("missing_value") + (self._numbers("_FillValue") or unwritten)
        if self._type == np.float64:
            # Data that were once in single precision hold the mark as it was rounded then.
            marks += [float(np.float32(mark)) for mark in marks if 1e-37 < abs(mark) < 1e38]
        return self._as_read(marks)

    def _valid_range(self, unpacked: bool) -> Floats:
        low, high = self._numbers("valid_min") or [-np.inf], self._numbers("valid_max") or [np.inf]
        ends = both if len(both := self._numbers("valid_range")) == 2 else [low[0], high[0]]
        scale, offset = self.packing
        if unpacked and self._type.kind != "f" and scale and self.packing != (1, 0):
            return np.sort(np.round((np.array(ends) - offset) / scale))
        return self._as_read(ends)

    def _as_read(self, marks: list[float]) -> Floats:
        """Numbers from a header, as they come out once they are stored in a pixel."""
        values = np.array(marks, dtype=float)
        if self._type.kind == "f":
            with np.errstate(over="ignore"):
                return values.astype(self._type).astype(float)
        wrapped = (values < 0) & (self._type.kind == "u" and self._is_unsigned())
        return values + wrapped * 256.0**self._type.itemsize

    def read(self, window: Any, index: Indices) -> Floats:
        """The values at these flat indices of a window."""
        pixels = self._dataset.read(self._source.band, window=window, masked=self._masked)
        values = np.ma.getdata(pixels).take(index).view(self._type).astype(float)
        missing = np.ma.getmaskarray(pixels).take(index)
        missing |= np.isin(values, self._as_read(self._missing))
        filled = np.isin(values, self._marks)
        missing |= filled & self._netcdf
        outside = (values < self._range[0]) | (values > self._range[1])
        size = np.abs(values)
        marks = {
            "infinite": size == np.inf,
            f"beyond ±{limits.MAGNITUDE:g}": size >= limits.MAGNITUDE,
            "tagged as fill values": filled,
            "outside the file's valid range": outside & self._range_applies,
        }
        for alpha in self._alphas:
            opacity = self._dataset.read(alpha, window=window).take(index)
            marks[f"transparent in band {alpha}"] = ~(opacity > 0)
        for cause, marked in marks.items():
            if (marked & ~missing).any():
                self.causes.add(cause)
                missing |= marked
        self._strays |= bool((outside & ~missing).any())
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
        source, notes = self._source, list(self._notes)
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
        if self._strays:
            notes.append(
                f"{start} has pixels outside the valid range in its tags. They are used as data; "
                "if they are gaps, mark them as nodata in the file."
            )
        factors = [
            f"{tag} = {self._numbers(tag)[0]:g}"
            for tag, neutral in _FACTORS.items()
            if self._numbers(tag)[:1] not in ([], [neutral])
        ]
        mappings = {"scale", "offset", "table", "classes"}
        if factors and self.packing == (1, 0) and mappings.isdisjoint(source.model_fields_set):
            notes.append(
                f"{start} is tagged with {' and '.join(factors)}, which is not applied, as "
                "products differ in what they mean by it; give scale and offset yourself."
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
