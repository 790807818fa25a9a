"""The region of a scenario that gives none: the convex hull of its fixes, with a margin."""

import math
from typing import Any

import numpy as np

from fem_territory.domain.plane import LON_LAT, is_none, local_plane, parse_crs, transform
from fem_territory.domain.sizes import DEFAULT_NODES, size_for, vertex_count
from fem_territory.habitat.fixes import fixes_for_region
from fem_territory.runtime import limits
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError, counted
from fem_territory.scenario import Domain, Scenario

# Lengths are in radii: the root-mean-square distance of a group's fixes from their mean.
_MARGIN, _CELL, _REFINED = 2, 1 / 8, 2.5
_MOST_NODES, _MOST_SPOTS = 30_000, 30
_WILD = 10
"""A fix is wild this many times as far from its group's middle as nine in ten of them are."""


def region_keys(scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
    """The changes that spell the hull out as a polygon, and the notes on it."""
    import shapely

    domain, (key, source) = scenario.domain, next(iter(scenario._relocations().items()))
    groups, stated = fixes_for_region(source, key)
    changes: dict[str, Any] = {"domain.hull": None}
    if stated is None and not is_none(domain.crs):
        stated = changes[f"{key}.crs"] = domain.crs
    crs = None if is_none(stated) else stated
    blank = [~xy.any(axis=1) for xy in groups]  # Collars write (0, 0) when they fail.
    plane = crs and _plane_about(np.vstack(groups), crs, key)
    if crs and plane:
        every = transform(np.vstack(groups), crs, plane, key, strict=False)
        groups = np.split(every, np.cumsum(list(map(len, groups)))[:-1])
    groups, wild = _tame(groups, blank)
    if not groups:
        raise InputError(f"{key}: no fix in {source.file.name} has a place; check x, y and crs")
    radii = np.array([math.sqrt(xy.var(axis=0).sum()) for xy in groups])
    places = np.vstack(groups)
    radii[[not np.ptp(xy, axis=0).any() for xy in groups]] = 0
    if isinstance(domain.hull, float):
        margin = domain.hull
    else:
        if not np.ptp(places, axis=0).any():
            raise InputError(f"{key}: all fixes are at one place; give a region in [domain]")
        radius = radii.max() or math.sqrt(places.var(axis=0).sum() / len(groups))
        margin = float(f"{_MARGIN * radius:.2g}")
    hull = shapely.LineString(np.vstack([places, places[0]])).convex_hull
    region = hull.buffer(margin, quad_segs=6).simplify(margin / 50)
    ring, centres = shapely.get_coordinates(region)[:-1], np.array([xy.mean(0) for xy in groups])
    if crs and plane:
        if not is_none(domain.crs):
            crs = str(domain.crs)
        ring, crs = _on_map(region, margin, plane, crs)
        centres = transform(centres, plane, local_plane(ring, crs, key), key)
    changes |= {"domain.polygon": [[float(f"{v:.12g}") for v in xy] for xy in ring]}
    changes["domain.crs"] = crs

    unit = " km" if crs else ""
    west, south, east, north = region.bounds
    width, height = (float(f"{side:.3g}") for side in (east - west, north - south))
    notes = [
        f"The region is the convex hull of the fixes in {key}, with a margin of "
        f"{margin:,.10g}{unit}: {width:,.10g} by {height:,.10g}{unit} in all. It knows no shore "
        "or fence; give an outline in [domain], or another margin as domain.hull."
    ]
    if wild:
        notes.append(
            f"{key}: the hull leaves out {counted(wild, 'wild place')}, over {_WILD} times as far "
            "from the middle of the group as nearly all its fixes. If real, give a region."
        )
    widest = groups[radii.argmax()]
    if 0 < 5 * np.quantile(np.hypot(*(widest - np.median(widest, axis=0)).T), 0.7) < radii.max():
        notes.append(
            f"{key}: part of one group's fixes lie far from its others, and widen the hull. If "
            "they are from before the collar went on, leave them out with start or where."
        )
    if stated is None:
        notes += _unit_notes(places, key)
    if domain.mesh_size is None:
        changes |= _sizes(domain, region, centres, radii, notes)
    return changes, notes


def _plane_about(xy: Floats, crs: str, key: str) -> str:
    """The plane about a fix in the midst of the others, wherever the wild ones are."""
    xy = xy[xy.any(axis=1)] if xy.any() else xy
    distance = np.abs(xy - np.median(xy, axis=0)).sum(axis=1)
    return local_plane(xy[[distance.argmin()]], crs, key)


def _tame(groups: list[Floats], blank: list[np.ndarray]) -> tuple[list[Floats], int]:
    """The groups without their wild or impossible fixes, and the number of wild ones."""
    possible = [(np.abs(xy) <= limits.MAGNITUDE).all(axis=1) for xy in groups]
    sound = [xy[rows & ~zero] for xy, rows, zero in zip(groups, possible, blank, strict=True)]
    if not any(map(len, sound)):
        return [], 0
    usual = np.median(np.vstack(sound), axis=0)
    middles = [np.median(xy, axis=0) if len(xy) else usual for xy in sound]
    reaches = [
        np.quantile(np.hypot(*(xy - middle).T), 0.9, method="lower") if len(xy) else 0.0
        for xy, middle in zip(sound, middles, strict=True)
    ]
    # A group that hardly left its den has no measure of its own.
    least = np.median([reach for reach in reaches if reach] or [np.inf])
    tame = [
        xy[rows][np.hypot(*(xy[rows] - middle).T) <= _WILD * max(reach, least)]
        for xy, rows, middle, reach in zip(groups, possible, middles, reaches, strict=True)
    ]
    return [xy for xy in tame if len(xy)], int(sum(map(np.sum, possible)) - sum(map(len, tame)))


def _on_map(region: Any, margin: float, plane: str, crs: str) -> tuple[Floats, str]:
    """The ring in the fixes' own system, unless that is lon/lat and the ring is near a pole."""
    import shapely

    # A side is straight in the coordinates that it is given in, so long ones are cut.
    ring = shapely.get_coordinates(region.segmentize(max(4 * margin, region.length / 60)))[:-1]
    lon = transform(ring, plane, LON_LAT, "domain.hull")[:, 0]
    if parse_crs(crs, "domain.crs").is_geographic and np.ptp(np.unwrap(lon, period=360)) > 90:
        return ring, plane
    return transform(ring, plane, crs, "domain.hull"), crs


def _unit_notes(xy: Floats, key: str) -> list[str]:
    low, high = xy.min(axis=0), xy.max(axis=0)
    if (low > 1e5).all() and (high < [9e5, 1e7]).all():
        like, code = "UTM metres", 'its zone, as crs = "EPSG:32612" for 12N'
    elif (np.abs(xy) <= [180, 90]).all() and (high - low).max() < np.abs(low).max() / 10:
        like, code = "degrees", 'crs = "EPSG:4326"'
    else:
        return []
    return [
        f"{key}: x and y look like {like}, but with no crs they are taken as plain lengths. For a "
        f'map in km, give {code}; or else crs = "none".'
    ]


def _sizes(
    domain: Domain, region: Any, centres: Floats, radii: Floats, notes: list[str]
) -> dict[str, Any]:
    """Cells that resolve the smallest range: everywhere if that is cheap, or else about each."""
    usual, finest = (size_for(region.area, region.length, n) for n in (DEFAULT_NODES, _MOST_NODES))
    small = np.flatnonzero((radii > 0) & (radii * _CELL < usual))
    wanted = (radii[small] * _CELL).clip(min=1e-5 * region.length)
    even = max(finest, wanted.min(initial=usual))
    # Each spot has as many cells, and about a third more where they grow about it.
    spot = 1.4 * vertex_count(math.pi * _REFINED**2, 0, _CELL)
    wanted *= max(1, math.sqrt(len(small) * spot / (_MOST_NODES - DEFAULT_NODES)))
    if not 0 < len(small) <= _MOST_SPOTS or wanted.min() > even / 1.5:
        if (coarse := int((radii[small] < 2 * even).sum())) and not domain.refine:
            notes.append(
                f"Cells of {even:.3g} are too coarse for the range of {counted(coarse, 'group')}; "
                "give a smaller domain.mesh_size, or choose groups that are neighbours."
            )
        return {"domain.mesh_size": float(f"{even:.3g}")}
    spots = [
        {
            "centre": [float(f"{v:.10g}") for v in centres[k]],
            "mesh_size": float(f"{size:.3g}"),
            "radius": float(f"{_REFINED * radii[k]:.3g}"),
        }
        for k, size in zip(small, wanted, strict=True)
    ]
    return {"domain.mesh_size": usual, "domain.refine": [*domain.refine, *spots]}
