"""From a raster's name to one band of it, and where its pixels lie."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fem_territory.domain.rasters import point_grid
from fem_territory.domain.rasters.band import Band
from fem_territory.domain.rasters.netcdf import Axes, choose, open_variable
from fem_territory.domain.rasters.raster_files import open_dataset, staged
from fem_territory.runtime.errors import InputError
from fem_territory.scenario.sources import Raster


def stated_crs(dataset: Any) -> str | None:
    if dataset.crs:
        return str(dataset.crs.to_wkt(version="WKT2_2019"))
    # GDAL reads a .prj only for some formats, and only in the older WKT.
    files = (
        file for name in dataset.files[:1] for file in Path(name).parent.glob("*.[pP][rR][jJ]")
    )
    return next((file.read_text("utf-8").strip("\ufeff \r\n") for file in files), None) or None


@contextmanager
def open_band(source: Raster, key: str) -> Iterator[tuple[Any, Axes | None, Band]]:
    with staged(source.raster, f"{key}.raster") as path:
        axes, unpacked_range, notes = None, False, []
        if point_grid.is_table(path):
            notes = point_grid.restage(path, source, key)
            dataset = open_dataset(path)
        else:
            with open_dataset(path) as whole:
                driver, parts = whole.driver, whole.tags(ns="SUBDATASETS")
            if driver == "netCDF":
                dataset, axes, unpacked_range = open_variable(path, source, key)
            else:
                dataset = _chosen(path, driver, parts, source, key)
        with dataset:
            band = Band(dataset, source, key, notes, unpacked_range)
            _check_placed(dataset, axes, source.raster.name, key)
            yield dataset, axes, band


def _check_placed(dataset: Any, axes: Axes | None, name: str, key: str) -> None:
    if axes is None and (dataset.transform.is_identity or dataset.transform.is_degenerate):
        if dataset.gcps[0] or dataset.tags(ns="RPC") or dataset.tags(ns="GEOLOCATION"):
            raise InputError(
                f"{key}.raster: {name} is placed by control points, and not on a regular "
                "grid; warp it to a GeoTIFF, as with gdalwarp"
            )
        raise InputError(
            f"{key}.raster: {name} does not say where its pixels lie; export it as a GeoTIFF"
        )


def _chosen(path: Path, driver: str, parts: dict[str, str], source: Raster, key: str) -> Any:
    """The file, or that one of its grids which is meant."""
    names = [name for label, name in parts.items() if label.endswith("_NAME")]
    if driver == "GPKG" and (names or source.variable):
        tables = [name.removeprefix(f"GPKG:{path}:") for name in names]
        table = choose(tables or [str(source.variable)], source, key)
        return open_dataset(path, (driver,), TABLE=table)
    if source.variable is None:
        return open_dataset(path)
    if driver == "GTiff" and names:
        pages = {name.split(":")[1]: name for name in names}
        return open_dataset(pages[choose(list(pages), source, key)], (driver,))
    raise InputError(
        f"{key}.variable: {source.raster.name} has no variables; leave it out, and choose by band"
    )
