"""The files of `ranges` and `fit`: tables, polygons, rasters, maps, and the stored densities."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from fem_territory.analysis.home_ranges import ranges_of
from fem_territory.domain.mesh import Nodes
from fem_territory.domain.space_use import SpaceUse
from fem_territory.files.folder import ResultsFolder
from fem_territory.output import exports, paraview, store
from fem_territory.output.habitat_file import Varying, write_varying
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Units
from fem_territory.scenario.sections import FEW_PACKS

_NOW, _BEFORE = "ranges.npz", "before.npz"


def write_ranges(
    folder: ResultsFolder,
    use: SpaceUse,
    before: SpaceUse | None,
    measures: Mapping[str, Any],
    units: Units,
    habitat: Mapping[str, Floats],
) -> None:
    """Write all but the summary. ``habitat`` holds each covariate at the nodes."""
    mesh = use.nodes.mesh
    store.write_nodes(folder, use.nodes)
    varying = [(name, values) for name, values in habitat.items() if np.ptp(values)]
    write_varying(folder, [Varying(f"ranges.habitat.{name}", "", z) for name, z in varying], 1.0)
    _store(folder, _NOW, use)
    if before is not None:
        _store(folder, _BEFORE, before)
    rows = [exports.flat(_row(pack), mesh, _PLACES) for pack in measures["packs"]]
    table = exports.write_table(folder, "ranges.csv", rows)
    fields = _fields(use, habitat)
    paraview.write_grid(folder, "ranges.vtu", use.nodes, fields)
    if mesh.dimension == 2:
        layers = {"ranges": range_features(use)}
        if before is not None:
            layers["before"] = range_features(before)
        for name, features in layers.items():
            folder.write_text(f"{name}.geojson", exports.geojson(*features, mesh))
        if mesh.crs is not None:
            layers["dens"] = list(shapely.points(use.dens)), table
            with folder.writing("ranges.gpkg") as path:
                path.write_bytes(exports.geopackage(layers | exports.barrier_layer(mesh), mesh.crs))
        bands = list(fields)[: len(use.names) + 1]
        with folder.writing("ranges.tif") as path:
            path.write_bytes(exports.geotiff(use.nodes, bands, map(fields.__getitem__, bands)))
    with folder.writing("ranges.png") as path:
        draw_ranges(use, before, path, units, change=False)
    if before is not None:
        with folder.writing("change.png") as path:
            draw_ranges(use, before, path, units)


def draw_ranges(
    use: SpaceUse, before: SpaceUse | None, path: Path, units: Units, *, change: bool = True
) -> None:
    """Save the ranges beside the scent, or else how they changed, in the format of the suffix."""
    from fem_territory.output import maps, range_maps

    with maps.any_text():
        range_maps.figure_of(use, before if change else None, before or use, units).savefig(path)


def read_ranges(folder: Path) -> tuple[SpaceUse, SpaceUse | None]:
    """The ranges in a results folder, and those before any group was removed."""
    nodes, earlier = store.read_nodes(folder), folder / _BEFORE
    return _restore(folder / _NOW, nodes), _restore(earlier, nodes) if earlier.exists() else None


def _store(folder: ResultsFolder, name: str, use: SpaceUse) -> None:
    content = {key: getattr(use, key) for key in ("names", "dens", "densities", "scent")}
    content |= {"fixes": np.vstack([use.dens[:0], *use.fixes]), "counts": [*map(len, use.fixes)]}
    store.write_archive(folder, name, content)


def _restore(path: Path, nodes: Nodes) -> SpaceUse:
    stored = store.read_archive(path)
    names = tuple(stored["names"])
    if stored["densities"].shape != (len(nodes), len(names)):
        raise InputError(f"{path} does not fit the {store.MESH} of its folder; keep folders whole")
    fixes = np.split(stored["fixes"], np.cumsum(stored["counts"], dtype=int))[:-1]
    return SpaceUse(nodes, names, stored["dens"], stored["densities"], stored["scent"], (*fixes,))


_PLACES = ("den", "mean", "before_mean")


def _row(pack: Mapping[str, Any]) -> exports.Row:
    row = {key: value for key, value in pack.items() if not key.endswith("_lonlat")}
    earlier = row.pop("before", {})
    return row | {f"before_{key}": value for key, value in earlier.items()}


def _fields(use: SpaceUse, habitat: Mapping[str, Floats]) -> dict[str, Floats]:
    """Each density, then all scent, then each of a few groups' own, and the covariates."""
    more = [("scent", use.scent.sum(axis=1))]
    if len(use.names) <= FEW_PACKS:
        more += [(f"scent_{name}", own) for name, own in zip(use.names, use.scent.T, strict=True)]
    more += [(f"habitat_{name}", np.asarray(values, float)) for name, values in habitat.items()]
    others = paraview.pack_labels([name for name, _ in more], ())
    labels = [*paraview.pack_labels(use.names, others), *others]
    return dict(zip(labels, [*use.densities.T, *(values for _, values in more)], strict=True))


def range_features(use: SpaceUse) -> exports.Features:
    """The wider ranges come first, so that a GIS draws the cores over them."""
    rows = [
        (name, percent, ranges[percent].polygon)
        for percent in (95, 50)
        for name, ranges in zip(use.names, ranges_of(use), strict=True)
    ]
    names, percents, shapes = map(list, zip(*rows, strict=True))
    return shapes, {"name": names, "percent": percents, "area": shapely.area(shapes).tolist()}
