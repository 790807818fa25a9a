"""The shapes and fields of a comparison, and its tables and GIS layers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fem_territory.domain.mesh import Nodes
from fem_territory.files.folder import ResultsFolder
from fem_territory.output import exports
from fem_territory.output.pixels import Grid, Sampler
from fem_territory.runtime.arrays import Floats

SIDES = ("before", "after")
_TRANSFER = ("from_pack", "to_pack", "kind", "area", "clear")


class Field(NamedTuple):
    """Values at each result's own nodes."""

    before: Floats
    after: Floats


@dataclass(frozen=True, eq=False)
class Change:
    """On an interval, shapes are strips of width 1.

    Attributes:
        nodes: before and after, in one plane.
        territories: before and after, by name. A census has none.
        transfers: a shape for each of the summary's.
        chance: by how much each census's mean of ``border`` may be off, if that is known.
    """

    nodes: tuple[Nodes, Nodes]
    fields: Mapping[str, Field]
    territories: Sequence[Mapping[str, Any]] = ()
    transfers: Sequence[Any] = ()
    chance: Field | None = None


class Sampled:
    """Both results at the same places, each from its own cells, so that jumps stay sharp.

    The places are the pixels of a grid, or on an interval the nodes ``x`` of both meshes.
    """

    def __init__(self, change: Change, grid: Grid | None) -> None:
        self._nodes = change.nodes
        self._samplers = [Sampler(nodes, grid) for nodes in change.nodes] if grid else []
        self.x = np.empty(0) if grid else np.union1d(*(nodes.points for nodes in change.nodes))

    def __call__(self, field: Field) -> Floats:
        if self._samplers:
            return np.array([sample(v) for sample, v in zip(self._samplers, field, strict=True)])
        found = []
        for nodes, values in zip(self._nodes, field, strict=True):
            order = np.argsort(x := nodes.points[:, 0])
            found.append(np.interp(self.x, x[order], values[order]))
        return np.array(found)

    def change(self, field: Field) -> Floats:
        before, after = self(field)
        return after - before


def write_change(folder: ResultsFolder, change: Change, summary: Mapping[str, Any]) -> None:
    """Write the tables; in 2D GeoJSON; on a map also the GeoPackage and the GeoTIFF."""
    mesh = change.nodes[1].mesh
    if change.territories:
        _write_ground(folder, change, summary)
    else:
        rows = [{"measure": name, **row} for name, row in summary["means"].items()]
        exports.write_table(folder, "means.csv", rows)
    if mesh.dimension == 1:
        sampled = Sampled(change, None)
        header = ["x", *(f"{name}_{side}" for name in change.fields for side in SIDES)]
        columns = [sampled.x, *map(sampled, change.fields.values())]
        folder.write_csv("profiles.csv", header, np.vstack(columns).T)
    elif mesh.crs is not None:
        grid = exports.raster_grid(max(change.nodes, key=len), len(change.fields))
        images = map(Sampled(change, grid).change, change.fields.values())
        with folder.writing("change.tif") as path:
            path.write_bytes(exports.raster(grid, mesh.crs, list(change.fields), images))


def _write_ground(folder: ResultsFolder, change: Change, summary: Mapping[str, Any]) -> None:
    mesh, packs = change.nodes[1].mesh, summary["packs"]
    exports.write_table(folder, "packs.csv", packs)
    table = {key: [row[key] for row in summary["transfers"]] for key in _TRANSFER}
    folder.write_csv("transfers.csv", _TRANSFER, zip(*table.values(), strict=True))
    if mesh.dimension == 1:
        return
    layers: dict[str, exports.Features] = {"transfers": (list(change.transfers), table)}
    for side, shapes in zip(SIDES, change.territories, strict=True):
        rows = [row for row in packs if row["name"] in shapes]
        keys = [key for key in packs[0] if key != "parent"] if packs else ["name"]
        columns = {key: [row[key] for row in rows] for key in keys}
        layers[side] = [shapes[row["name"]] for row in rows], columns
    for name, features in layers.items():
        folder.write_text(f"{name}.geojson", exports.geojson(*features, mesh))
    if mesh.crs is not None:
        with folder.writing("change.gpkg") as path:
            path.write_bytes(exports.geopackage(layers, mesh.crs))
