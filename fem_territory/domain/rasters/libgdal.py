"""What rasterio does not ask of its own copy of GDAL, asked through GDAL's public C interface."""

import ctypes
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_RASTER, _MULTIDIMENSIONAL = 0x02, 0x10


def _strings(words: Sequence[str]) -> Any:
    return (ctypes.c_char_p * (len(words) + 1))(*map(str.encode, words))


@contextmanager
def _opened(path: Path, kind: int, drivers: Sequence[str]) -> Iterator[tuple[Any, Any]]:
    from rasterio import _base
    from rasterio.errors import RasterioIOError

    gdal = ctypes.CDLL(_base.__file__)  # Symbols are found in the libraries that it links to.
    gdal.GDALOpenEx.restype = gdal.GDALMultiDimInfo.restype = ctypes.c_void_p
    gdal.GDALMultiDimInfoOptionsNew.restype = ctypes.c_void_p
    gdal.GDALGetProjectionRef.restype = ctypes.c_char_p
    dataset = ctypes.c_void_p(
        gdal.GDALOpenEx(os.fsencode(path), kind, _strings(drivers), None, None)
    )
    if not dataset:
        raise RasterioIOError("it is damaged")
    try:
        yield gdal, dataset
    finally:
        gdal.GDALClose(dataset)


def netcdf_contents(path: Path, *flags: str) -> dict[str, Any]:
    """The groups, dimensions and variables of a NetCDF file, as `gdalmdiminfo` lists them."""
    with _opened(path, _MULTIDIMENSIONAL, ["netCDF"]) as (gdal, dataset):
        options = ctypes.c_void_p(gdal.GDALMultiDimInfoOptionsNew(_strings(flags), None))
        text = ctypes.c_void_p(gdal.GDALMultiDimInfo(dataset, options))
        gdal.GDALMultiDimInfoOptionsFree(options)
        listing = ctypes.string_at(text) if text else b"{}"
        gdal.VSIFree(text)
    return dict(json.loads(listing.decode(errors="replace"), strict=False))


def legacy_wkt(path: Path, drivers: Sequence[str]) -> str:
    """A raster's coordinate system, where the names in it are not in UTF-8."""
    with _opened(path, _RASTER, drivers) as (gdal, dataset):
        return str(gdal.GDALGetProjectionRef(dataset).decode("latin-1"))
