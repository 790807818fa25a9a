"""The plane that a landscape is meshed in: Lambert's azimuthal equal-area projection, in km."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_territory.domain.mesh import Mesh
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError
from fem_territory.runtime.hdf5 import load_netcdf

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

LON_LAT = "EPSG:4326"


def is_none(crs: str | None) -> bool:
    """Whether coordinates are plain numbers in a plane, and not places on Earth."""
    return crs is None or crs.strip().lower() == "none"


def parse_crs(crs: str, key: str) -> "CRS":
    """The horizontal coordinate system that a code, WKT or PROJ string names."""
    import pyproj

    try:
        parsed = pyproj.CRS.from_user_input(crs).to_2d()
    except pyproj.exceptions.CRSError:
        parsed = None
    if parsed is None or not (parsed.is_geographic or parsed.is_projected):
        raise InputError(
            f"{key}: {' '.join(crs.split())[:60]!r} is not a map's coordinate system; give a code "
            'such as "EPSG:4326" (lon/lat) or "EPSG:32612" (UTM 12N), or "none" for a plain plane'
        )
    return parsed


@contextmanager
def _offline() -> Iterator[None]:
    """With PROJ_NETWORK=ON, PROJ fetches datum grids, and gives ∞ where it cannot."""
    from pyproj import network

    before = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(before)


@lru_cache(maxsize=32)
def _transformer(source: str, target: str, key: str) -> "Transformer":
    import pyproj

    try:
        return pyproj.Transformer.from_crs(
            parse_crs(source, key), parse_crs(target, key), always_xy=True
        )
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{key}: its coordinate system cannot be related to WGS 84; give another crs"
        ) from None


def transform(xy: Floats, source: str, target: str, key: str, *, strict: bool = True) -> Floats:
    """Points of shape (N, 2) in another coordinate system. Longitude or easting comes first.

    One that is no place there is refused, or else made infinite.
    """
    xy = np.asarray(xy, dtype=float).reshape(-1, 2)
    # Lists, since pyproj takes an array of one element for a scalar.
    columns = xy.T.tolist() if len(xy) == 1 else xy.T
    with _offline():
        moved = np.column_stack(_transformer(source, target, key).transform(*columns))
    lost = ~np.isfinite(moved).all(axis=1)
    system = parse_crs(source, key)
    if system.is_geographic:
        lost |= (np.abs(xy) * system.axis_info[0].unit_conversion_factor > [6.3, 1.571]).any(axis=1)
    moved[lost] = np.inf
    if strict and lost.any():
        x, y = xy[lost][0]
        raise InputError(
            f"{key}: ({x:.8g}, {y:.8g}) is no place in {system.name}; give the right crs, "
            "and put longitude or easting first"
        )
    return moved


def local_plane(xy: Floats, crs: str, key: str) -> str:
    """The WKT of the equal-area plane in km whose origin is the middle of these points."""
    import pyproj

    lon, lat = np.radians(transform(xy, crs, LON_LAT, key)).T
    # Measured from the mean direction, longitudes have no jump at the antimeridian.
    mean = np.angle(np.exp(1j * lon).mean())
    east = np.angle(np.exp(1j * (lon - mean)))
    middle = np.degrees([mean + (east.min() + east.max()) / 2, (lat.min() + lat.max()) / 2])
    if np.ptp(east) > 1.5 * np.pi:
        middle = np.array([0, 90 * np.sign(lat.mean())])
    lon_0, lat_0 = (middle[0] + 180) % 360 - 180, middle[1]
    return pyproj.CRS.from_proj4(
        f"+proj=laea +lat_0={lat_0:.4f} +lon_0={lon_0:.4f} +datum=WGS84 +units=km"
    ).to_wkt()


def plane_for(source_crs: str, plane: str | None, key: str) -> str:
    """The region's plane, which it must have before anything georeferenced can be put on it."""
    if plane is None:
        raise InputError(
            f"{key}: is in {parse_crs(source_crs, key).name}, but the region is not on a map; "
            'give domain.crs, or crs = "none" here if the coordinates are those of the region'
        )
    return plane


def to_plane(
    xy: Floats, source_crs: str | None, mesh: Mesh, key: str, *, strict: bool = True
) -> Floats:
    """Points in the mesh's coordinates. With None or "none" as their CRS, they already are."""
    if source_crs is None or is_none(source_crs):
        return np.asarray(xy, dtype=float)
    return transform(xy, source_crs, plane_for(source_crs, mesh.crs, key), key, strict=strict)


def degrees_notes(xy: Floats, mesh: Mesh, key: str, remedy: str) -> tuple[str, ...]:
    """A warning if points taken as km would also lie in the region as longitude and latitude.

    Over much of Europe and Africa degrees are small enough to pass for km.
    """
    if mesh.crs is None or (np.abs(xy) > [360, 90]).any():
        return ()
    try:
        placed = to_plane(xy, LON_LAT, mesh, key)
    except InputError:  # The far side of the globe.
        return ()
    if ((placed < mesh.points.min(axis=0)) | (placed > mesh.points.max(axis=0))).any():
        return ()
    return (f"{key}: is taken as km from the region's middle, but looks like lon/lat; {remedy}.",)


def from_plane(xy: Floats, mesh: Mesh, target_crs: str | None) -> Floats:
    """The inverse of `to_plane`."""
    if target_crs is None or is_none(target_crs):
        return np.asarray(xy, dtype=float)
    if mesh.crs is None:
        raise InputError("domain.crs: the region is not on a map; give its coordinate system")
    return transform(xy, mesh.crs, target_crs, "crs")


def import_rasterio() -> Any:
    """rasterio, with the PROJ database of its own wheel, if it has one.

    It would prefer that of ``PROJ_DATA``, which conda, QGIS or PostGIS may have set for theirs.
    """
    load_netcdf()
    import rasterio

    if own := rasterio.env.PROJDataFinder().search_wheel():
        rasterio.env.set_proj_data_search_path(own)
    return rasterio
