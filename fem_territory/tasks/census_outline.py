"""A whole scenario from an outline and the area of a territory."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fem_territory.domain.build import build_mesh
from fem_territory.runtime import limits
from fem_territory.runtime.checks import BadKey, positive, within
from fem_territory.runtime.errors import InputError, counted
from fem_territory.scenario import Domain, Layer, Scenario
from fem_territory.scenario.domain import GMSH_FILES
from fem_territory.scenario.held import hold, is_data
from fem_territory.tasks.census_watch import LONGEST
from fem_territory.tasks.job import Source

SPLIT_AT, MESH_SIZE, TOLERANCE = 70.0, 0.36, 1e-2
OPEN_GROUND = 30.5
"""The area for each pack far from any edge, with these and the default rates.

``benchmarks/open_ground.py`` measures it.
"""

ISLETS = "islets.geojson"
_LEAST_PART = 0.5  # Of a territory.
_MOST_TERRITORIES = limits.PACKS // 2  # The count swings widely at first.


@dataclass(frozen=True)
class Plan:
    """A scenario, and where it came from.

    Attributes:
        outline: for the summary, if it came from one.
        islets: the text of `ISLETS`, which ``domain.subtract`` names.
    """

    scenario: Scenario
    outline: Mapping[str, Any] | None = None
    notes: tuple[str, ...] = ()
    islets: str = ""


def plan_for(
    source: Source,
    territory: float | None,
    where: str | None,
    changes: Mapping[str, Any],
    scratch: Path,
) -> Plan:
    """Tell a scenario from an outline. Files that the plan needs are put in ``scratch``."""
    if is_data(source):
        if territory is None:
            raise InputError("territory: is missing; give the mean area of one in km², as 300")
        source = within("scenario", hold, source)
    if not isinstance(source, Scenario | str | Path):
        raise InputError("scenario: must be a Scenario, or the name of its TOML file or an outline")
    changes = {**({} if where is None else {"domain.where": where}), **changes}
    is_scenario = isinstance(source, Scenario) or Path(source).suffix.lower() == ".toml"
    if territory is not None:
        if isinstance(source, Scenario) or is_scenario:
            raise InputError(
                "--territory is for a bare outline, and a scenario has its own rates; leave it "
                "out, or give the outline's file"
            )
        area = within("--territory", positive, territory)
        return _from_outline(
            source if isinstance(source, Path) else Path(source), area, changes, scratch
        )
    if isinstance(source, Scenario):
        return Plan(source.replace(changes))
    try:
        return Plan(Scenario.read(source, changes))
    except InputError as error:
        if is_scenario or isinstance(error, BadKey) or not Path(source).exists():
            raise
    raise InputError(
        f"{source} is no scenario; for an outline, add the mean area of a territory in km², as "
        "--territory 300"
    )


def _from_outline(file: Path, territory: float, changes: Mapping[str, Any], scratch: Path) -> Plan:
    if not file.exists():
        raise InputError(f"there is no file {file}; give an outline, as park.gpkg")
    own = {key: value for key, value in changes.items() if key.startswith("domain")}
    domain = Scenario(domain=Domain(file=file)).replace(own).domain
    parts, plane = _parts(domain)
    unit = " km²" if plane else ""
    sizes = [part.area * domain.scale**2 for part in parts]
    _check_room(sum(sizes), territory, unit)
    small = [size < _LEAST_PART * territory for size in sizes]
    lost = sum(size for size, is_small in zip(sizes, small, strict=True) if is_small)
    if sum(sizes) - lost < territory:
        raise InputError(
            f"--territory: is {territory:g}{unit}, but the region lies in {len(parts):,} parts, "
            f"the largest of {max(sizes):.4g}{unit}; packs cross no water, so give less than that"
        )
    notes, islets, keys = [], "", dict[str, Any]()
    if lost:
        told = f"{counted(sum(small), 'part')} of under half a territory, {lost:.3g}{unit} in all"
        if domain.subtract or file.suffix.lower() in GMSH_FILES:
            lost = 0.0
            notes.append(f"The region has {told}. Each may keep a pack, and so raise the count.")
        else:
            notes.append(f"Left out {told}: the model would let each keep a pack for ever.")
            chosen = [part for part, is_small in zip(parts, small, strict=True) if is_small]
            islets = _covering(chosen, 0.01 * math.sqrt(territory) / domain.scale, plane)
            (scratch / ISLETS).write_text(islets, encoding="utf-8")
            keys["domain.subtract"] = {
                "file": scratch / ISLETS,
                **({} if plane else {"crs": "none"}),
            }
    if (large := len(parts) - sum(small)) > 1:
        notes.append(f"Packs start on all {large} separate parts, and none crosses between them.")
    area = sum(sizes) - lost
    keys |= _scaled(territory, domain.scale) | {"packs.count": max(round(area / territory), large)}
    if any(f"packs.{key}" in changes for key in ("centres", "lonlat", "relocations")):
        del keys["packs.count"]
    outline = {"territory": territory, "area": area, "expected_count": area / territory}
    outline |= {"left_out": lost, "changed": sorted(changes.keys() - own.keys())}
    note = f"Derived by 'census' from a territory size of {territory:g}{unit}, and no other data."
    sized = ("prey.diffusion", "packs.diffusion", "packs.split_at")
    keys["origin"] = {"note": note, "rates": {key: keys[key] for key in sized}}
    scenario = Scenario(domain=domain).replace(keys).replace(changes)
    return Plan(scenario, outline, tuple(notes), islets)


def _scaled(territory: float, scale: float) -> dict[str, Any]:
    """The default rates, with every length stretched alike."""
    stretch = territory / OPEN_GROUND
    length = math.sqrt(stretch) / scale  # The mesh and the start are made before ``domain.scale``.
    keys = {"prey.diffusion": stretch, "packs.diffusion": stretch, "packs.spread": length}
    keys |= {"packs.split_at": SPLIT_AT * stretch, "domain.mesh_size": MESH_SIZE * length}
    times = {"time.end": LONGEST, "time.tolerance": TOLERANCE, "units.time": "lifetimes"}
    return {key: float(f"{value:.4g}") for key, value in keys.items()} | times


def _check_room(area: float, territory: float, unit: str) -> None:
    hint = (
        "on a map it is in km²" if unit else "it is in the outline's own units, as that has no crs"
    )
    if area < territory:
        raise InputError(
            f"--territory: is {territory:g}{unit}, and the whole region only {area:.4g}{unit}, so "
            f"it is smaller than one territory; give a smaller area ({hint}) or a larger region"
        )
    if area > _MOST_TERRITORIES * territory:
        raise InputError(
            f"--territory: is {territory:g}{unit}, so the region's {area:.4g}{unit} have room for "
            f"about {area / territory:,.0f} packs, and a census can follow {_MOST_TERRITORIES:,}; "
            f"give a larger area ({hint}) or a part of the region"
        )


def _parts(domain: Domain) -> tuple[list[Any], str | None]:
    """The separate polygons of the region, and their plane. No fine mesh is made."""
    from fem_territory.domain import outline

    assert domain.file is not None
    if domain.file.suffix.lower() in GMSH_FILES or domain.subtract or domain.holes:
        mesh = build_mesh(domain.model_copy(update={"mesh_size": None, "refine": ()}))
        region = outline.enclosed_by(mesh.points[mesh.boundary_vertices])
        return outline.polygons_in(region), mesh.crs
    layer = Layer(file=domain.file, layer=domain.layer, where=domain.where, crs=domain.crs)
    polygons, crs = outline.read_outline(layer, "domain", [])
    plane = crs and outline.plane_of(polygons, crs, "domain", [])
    region = outline.in_plane(polygons, crs, plane, domain.file.name, "domain", [])
    return outline.polygons_in(region), plane


def _covering(parts: list[Any], margin: float, plane: str | None) -> str:
    """GeoJSON of some parts, with a margin so that rounding leaves no sliver of them."""
    import shapely

    from fem_territory.domain.plane import LON_LAT, transform

    cover = shapely.union_all(shapely.buffer(parts, margin, quad_segs=2)).simplify(margin / 4)
    if plane:
        cover = shapely.segmentize(cover, 10 * margin)
        cover = shapely.transform(cover, lambda xy: transform(xy, plane, LON_LAT, "domain.crs"))
    feature = {"type": "Feature", "properties": {}, "geometry": shapely.geometry.mapping(cover)}
    return json.dumps({"type": "FeatureCollection", "features": [feature]}) + "\n"
