"""Territories and densities for spreadsheets and GIS."""

import json
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from fem_territory.analysis.territories import Territories
from fem_territory.domain import seams
from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.domain.plane import LON_LAT, from_plane, import_rasterio
from fem_territory.domain.state import State
from fem_territory.files.folder import FORMAT, ResultsFolder, plain
from fem_territory.output.paraview import has_pack_fields
from fem_territory.output.pixels import Grid, Sampler

type Row = dict[str, Any]
type Features = tuple[list[Any], dict[str, list[Any]]]  # Shapes, and the columns of their table.

_LEAST_PIXELS, _MOST_PIXELS = 256, 2048  # Along the longer side.
_MOST_VALUES = 1e8  # In all bands together.


def write_exports(
    folder: ResultsFolder,
    state: State,
    territories: Territories,
    pack_rows: Sequence[Mapping[str, Any]],
    pack_fields: bool | None = None,
) -> None:
    """Write territories.csv; in 2D territories.geojson; on a map the GeoPackage and GeoTIFF."""
    mesh = state.nodes.mesh
    rows = territory_rows(territories, pack_rows, mesh)
    write_table(folder, "territories.csv", rows)
    if mesh.dimension == 1:
        return
    shapes, table = territory_features(territories, rows)
    folder.write_text("territories.geojson", geojson(shapes, table, mesh))
    if mesh.crs is not None:
        with folder.writing("territories.gpkg") as path:
            layers = {"territories": (shapes, table), **barrier_layer(mesh)}
            path.write_bytes(geopackage(layers, mesh.crs))
        with folder.writing("densities.tif") as path:
            path.write_bytes(_geotiff(state, has_pack_fields(state, pack_fields)))


def territory_rows(
    territories: Territories, pack_rows: Sequence[Mapping[str, Any]], mesh: Mesh
) -> list[Row]:
    return [
        flat({"pack": index, "name": pack.name, **row, "centroid": pack.centroid}, mesh)
        | {"neighbour_names": "; ".join(territories.packs[k].name for k in pack.neighbours)}
        for index, (pack, row) in enumerate(zip(territories.packs, pack_rows, strict=True))
    ]


def territory_features(territories: Territories, rows: Sequence[Row]) -> Features:
    """Those of the packs that hold ground."""
    held = [index for index, pack in enumerate(territories.packs) if pack.territory_area > 0]
    shapes = [territories.packs[index].polygon for index in held]
    return shapes, {
        key: [values[index] for index in held] for key, values in _columns(rows).items()
    }


def _columns(rows: Sequence[Row]) -> dict[str, list[Any]]:
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: [row.get(key) for row in rows] for key in keys}


def write_table(folder: ResultsFolder, name: str, rows: Sequence[Row]) -> dict[str, list[Any]]:
    """Write rows that need not all have the same keys, and return the columns."""
    table = _columns(rows)
    folder.write_csv(name, list(table), zip(*table.values(), strict=True))
    return table


def flat(row: Row, mesh: Mesh, places: Sequence[str] = ("centroid",)) -> Row:
    """A pack's values as the cells of a table. The keys ``places`` hold points."""
    cells: Row = {}
    for key, value in row.items():
        if key in places:
            place = value or (None, None)
            cells.update(zip([f"{key}_x", f"{key}_y"][: mesh.dimension], place, strict=False))
            if mesh.crs is not None:
                place = from_plane(np.array([value]), mesh, LON_LAT)[0].tolist() if value else place
                cells[f"{key}_lon"], cells[f"{key}_lat"] = place
        elif isinstance(value, list | tuple):
            cells[key] = " ".join(map(str, value))
        else:
            cells[key] = value.item() if isinstance(value, np.generic) else value
    return cells


def geojson(shapes: list[Any], table: dict[str, list[Any]], mesh: Mesh) -> str:
    features = [
        {
            "type": "Feature",
            "properties": plain({key: _finite(values[row]) for key, values in table.items()}),
            "geometry": shapely.geometry.mapping(_lon_lat(shape, mesh) if mesh.crs else shape),
        }
        for row, shape in enumerate(shapes)
    ]
    collection = {"type": "FeatureCollection", "format": FORMAT, "features": features}
    return json.dumps(collection, ensure_ascii=False, separators=(",", ":")) + "\n"


def _finite(value: Any) -> Any:
    """Null for ∞, since the text "inf" would turn a GIS's whole column into text."""
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _lon_lat(shape: Any, mesh: Mesh) -> Any:
    """The shape as RFC 7946 has it: WGS 84, cut at the antimeridian, outer rings anticlockwise."""
    parts = []
    for polygon in shapely.get_parts(shapely.segmentize(shape, np.sqrt(mesh.area) / 100)):
        shell, *holes = (_enclosed(ring, mesh) for ring in shapely.get_rings(polygon))
        parts.append(shell.difference(shapely.union_all(holes)) if holes else shell)
    return shapely.orient_polygons(shapely.union_all(parts))


def _enclosed(ring: Any, mesh: Mesh) -> Any:
    """The part of the lon/lat map inside a ring of the plane."""
    lon, lat = from_plane(shapely.get_coordinates(ring), mesh, LON_LAT).T
    lon = lon + 360 * np.round((np.unwrap(lon, period=360) - lon) / 360)
    points = np.column_stack([lon, lat])
    if abs(lon[-1] - lon[0]) > 180:  # The ring goes round a pole.
        pole = 90 * np.sign(lat.mean())
        points = np.vstack([points, [lon[-1], pole], [lon[0], pole]])
    area = shapely.make_valid(shapely.Polygon(points), method="structure", keep_collapsed=False)
    if np.abs(lon).max() <= 180:
        return area
    world = shapely.box(-180, -90, 180, 90)
    # The grid closes the seam that rounding leaves where a ring round a pole begins.
    copies = [translate(area, turn).intersection(world, grid_size=1e-9) for turn in (-360, 0, 360)]
    return shapely.union_all([part for part in shapely.get_parts(copies) if part.area > 0])


def barrier_layer(mesh: Mesh) -> dict[str, Features]:
    """The layer ``barriers``, if there are any: a feature for each, as the mesh follows it."""
    lines = {
        k: shapely.line_merge(shapely.multilinestrings(sides))
        for k, sides in enumerate(seams.lines(mesh) if mesh.barriers else [])
        if len(sides)
    }
    table = {"barrier": list(lines), "length": [line.length for line in lines.values()]}
    return {"barriers": (list(lines.values()), table)} if lines else {}


def geopackage(layers: Mapping[str, Features], crs: str) -> bytes:
    """Layers of polygons, of lines or of points, by name."""
    from pyogrio import errors, raw

    with TemporaryDirectory() as scratch:  # In memory, pyogrio writes only one layer.
        file = Path(scratch, "layers.gpkg")
        try:
            for name, (shapes, table) in layers.items():
                dimension = shapely.get_dimensions(shapes[0]) if shapes else 2
                raw.write(
                    file,
                    shapely.to_wkb(np.array(shapes, dtype=object)),
                    [_column(values) for values in table.values()],
                    list(table),
                    layer=name,
                    driver="GPKG",
                    geometry_type=("Point", "MultiLineString", "MultiPolygon")[dimension],
                    promote_to_multi=dimension != 0,
                    crs=crs,
                    dataset_options={"VERSION": "1.2"},  # Older QGIS warns about later versions.
                )
            # GDAL does not always report a full disk.
            if all(len(raw.read(file, layer=key)[2]) == len(layers[key][0]) for key in layers):
                return file.read_bytes()
        except (errors.DataSourceError, errors.DataLayerError):
            pass
        raise OSError(f"GDAL could not make it in {Path(scratch).parent}")


def _column(values: list[Any]) -> np.ndarray:
    if any(isinstance(value, str) for value in values):
        return np.array([None if value is None else str(value) for value in values], dtype=object)
    return np.array([np.nan if _finite(value) is None else value for value in values])


def _geotiff(state: State, each: bool) -> bytes:
    names = ("prey", "predators", *state.names * each)
    fields = chain([state.prey, state.predators], map(state.pack, range(len(names) - 2)))
    return geotiff(state.nodes, names, fields)


def geotiff(nodes: Nodes, names: Sequence[str], fields: Iterable[np.ndarray]) -> bytes:
    """One band a field, in the mesh's own plane, at two pixels to a cell."""
    sample = Sampler(nodes, raster_grid(nodes, len(names)))
    return raster(
        sample.grid, nodes.mesh.crs, names, map(sample, map(np.ascontiguousarray, fields))
    )


def raster_grid(nodes: Nodes, bands: int) -> Grid:
    span = np.ptp(nodes.points, axis=0)
    wanted = 2 * span.max() / np.sqrt(nodes.mesh.area / len(nodes))
    most = min(_MOST_PIXELS, np.sqrt(_MOST_VALUES / bands * span.max() / span.min()))
    return Grid.covering(nodes.points, int(min(max(wanted, _LEAST_PIXELS), most)))


def raster(
    grid: Grid, crs: str | None, names: Sequence[str], images: Iterable[np.ndarray]
) -> bytes:
    rasterio = import_rasterio()
    with rasterio.MemoryFile() as file:
        with file.open(
            driver="GTiff",
            width=grid.columns,
            height=grid.rows,
            count=len(names),
            dtype="float32",
            crs=crs,
            transform=rasterio.Affine(grid.step, 0, grid.left, 0, -grid.step, grid.top),
            nodata=np.nan,
            interleave="band",
            tiled=True,
            compress="deflate",
            predictor=3,
            zlevel=1,
        ) as bands:
            for band, (name, image) in enumerate(zip(names, images, strict=True), start=1):
                bands.write(image.astype(np.float32), band)
                bands.set_band_description(band, name)
        return bytes(file.read())
