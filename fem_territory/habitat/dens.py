"""The groups of ``[ranges]`` on a mesh: their names, dens and fixes, and the covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.habitat.crossings import Crossings, compartments
from fem_territory.habitat.evaluated import abridged, place
from fem_territory.habitat.fields import evaluate
from fem_territory.habitat.fixes import natural, read_fixes
from fem_territory.habitat.places import distance_outside
from fem_territory.habitat.relocations import Track
from fem_territory.habitat.roster import read_centres
from fem_territory.model.formula import parse
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError, counted, first_few
from fem_territory.scenario import Ranges, Scenario

DENS, FIXES = "ranges.dens", "ranges.relocations"

_SLACK = 0.5  # Of a cell. A den on the shore may miss its mesh by so much.


@dataclass(frozen=True, eq=False)
class Setting:
    """All that the equations need, after ``domain.scale``.

    Attributes:
        nodes: of linear elements, through all nodes of the scenario's own.
        built: the scenario's own mesh, before ``domain.scale``.
        parts: for each node, the number of the connected part of the region that it is in.
        starts: for each group, the node nearest to its den within the part that it lives in.
        tracks: those of each group, within that part; nothing if there are no data.
        dens_given: or else they are the means of the fixes.
    """

    nodes: Nodes
    built: Mesh
    parts: Indices
    covariates: dict[str, Floats]
    names: tuple[str, ...]
    dens: Floats
    starts: Indices
    tracks: tuple[list[Track], ...]
    dens_given: bool
    notes: tuple[str, ...]
    facts: dict[str, Any]

    @cached_property
    def fixes(self) -> tuple[Floats, ...]:
        return tuple(np.vstack([track.places for track in group]) for group in self.tracks)

    def of(self, groups: list[int]) -> Self:
        """With these groups alone."""
        return replace(
            self,
            names=tuple(self.names[k] for k in groups),
            dens=self.dens[groups],
            starts=self.starts[groups],
            tracks=tuple(self.tracks[k] for k in groups if self.tracks),
        )


def covariate_sources(scenario: Scenario, ranges: Ranges, dimension: int) -> dict[str, Any]:
    """By their dotted keys, with formulas in place of texts."""
    known = (*"xy"[:dimension], *scenario.constants)
    sources = {f"ranges.habitat.{name}": source for name, source in ranges.habitat.items()}
    return {
        key: parse(one, key, known).given(scenario.constants) if isinstance(one, str) else one
        for key, one in sources.items()
    }


def read_setting(scenario: Scenario, ranges: Ranges, mesh: Mesh) -> Setting:
    nodes, scale = Nodes(mesh, scenario.domain.degree), scenario.domain.scale
    notes, facts, covariates = list(mesh.notes), dict[str, Any](), {}
    sources, built = covariate_sources(scenario, ranges, mesh.dimension), mesh
    for name, (key, source) in zip(ranges.habitat, sources.items(), strict=True):
        found = evaluate(source, nodes, key)
        covariates[name] = np.broadcast_to(found.values, len(nodes))
        notes += found.notes
        facts |= found.facts

    tracks: dict[str, list[Track]] = {}
    if ranges.relocations is not None:
        fixes = read_fixes(ranges.relocations, mesh, FIXES)
        tracks = {name: fixes.packs[name] for name in sorted(fixes.packs, key=natural)}
        notes += fixes.notes
        facts[FIXES] = dict(fixes.counts)

    if nodes.degree > 1:
        mesh = Mesh(nodes.points, nodes.linear_cells, crs=mesh.crs, source_crs=mesh.source_crs)
    crossings = Crossings.of(mesh, scenario.barriers)
    parts, tree = compartments(Nodes(mesh), crossings, 1), KDTree(mesh.points)
    if ranges.dens is None:
        names = tuple(tracks)
        homes = [
            np.bincount(parts[tree.query(_places(own))[1]]).argmax() for own in tracks.values()
        ]
    else:
        roster = read_centres(ranges.dens, mesh, DENS)
        assert roster.centres is not None
        names, dens = _matched(roster.names, roster.centres, tracks, notes)
        _check_inside(names, dens, mesh)
        notes += [note for note in roster.notes if "outside the region" not in note]
        homes = list(parts[tree.query(dens)[1]])
    if parts.any():
        tracks = _within_reach(tracks, homes, parts, tree, notes)
        notes.append("The region has separate parts, and each group keeps to that of its den.")
    elif crossings and crossings.hinder_packs:
        notes.append(
            "No barrier closes off any ground. A steady range has had time to cross or go round "
            "them, so they change it only through avoidance. To keep a group off the far side, "
            "close a wall, or give that side as a covariate."
        )
    if ranges.dens is None:
        dens = np.array([_places(own).mean(axis=0) for own in tracks.values()])
        notes += abridged(
            f"The mean of the fixes of {names[k]} lies outside the region, and stands for its den "
            f"all the same; to move it, give {DENS}."
            for k in np.flatnonzero(distance_outside(dens, mesh))
        )
    starts = [
        np.where(parts == home, np.linalg.norm(mesh.points - den, axis=1), np.inf).argmin()
        for den, home in zip(dens, homes, strict=True)
    ]
    scaled = tuple(
        [replace(one, places=scale * one.places) for one in own] for own in tracks.values()
    )
    return Setting(
        Nodes(mesh.scaled(scale)),
        built,
        parts,
        covariates,
        names,
        scale * dens,
        np.array(starts),
        scaled,
        ranges.dens is not None,
        tuple(notes),
        facts,
    )


def _places(tracks: list[Track]) -> Floats:
    return np.vstack([track.places for track in tracks])


def _matched(
    named: tuple[str, ...], dens: Floats, tracks: dict[str, list[Track]], notes: list[str]
) -> tuple[tuple[str, ...], Floats]:
    """Dens go with groups by name if they can, and otherwise in order."""
    from scipy.optimize import linear_sum_assignment

    if not (names := tuple(tracks)):
        return named, dens
    if set(names) <= set(named) and (len(named) == len(names) or named[0] != "pack_0"):
        if others := [name for name in named if name not in names]:
            notes.append(f"{DENS}: left out {first_few(others)}, of which there are no fixes.")
        return names, dens[[named.index(name) for name in names]]
    if len(dens) != len(names):
        raise InputError(
            f"{DENS}: has {counted(len(dens), 'den')} for {counted(len(names), 'group')}; give one "
            f"for each, in this order: {first_few(names)}"
        )
    if any(name in names and names[k] != name for k, name in enumerate(named)):
        stray = next(name for name in named if name not in names)
        raise InputError(f"{DENS}: {stray!r} is no group; name the dens {first_few(names)}")
    apart = cdist([_places(own).mean(axis=0) for own in tracks.values()], dens)
    best = linear_sum_assignment(apart)[1]
    moved = np.flatnonzero(best != np.arange(len(best)))
    if apart[moved, best[moved]].sum() < apart[moved, moved].sum() / 2:
        notes.append(
            f"{DENS}: the fixes of {first_few([names[k] for k in moved])} lie nearer to each "
            f"other's dens than to their own; the dens must be in this order: {first_few(names)}."
        )
    return names, dens


def _check_inside(names: tuple[str, ...], dens: Floats, mesh: Mesh) -> None:
    ends = mesh.points[mesh.boundary_vertices]
    for k in np.flatnonzero(outside := distance_outside(dens, mesh)):
        side = ends[np.linalg.norm(ends.mean(axis=1) - dens[k], axis=1).argmin()]
        if outside[k] > _SLACK * np.linalg.norm(side[-1] - side[0]) + 1e-9 * np.ptp(mesh.points):
            raise InputError(
                f"{DENS}: that of {names[k]} ({place(dens[k])}) is {outside[k]:.3g} outside the "
                "region; move it inside"
            )


def _within_reach(
    tracks: dict[str, list[Track]], homes: list[Any], parts: Indices, tree: KDTree, notes: list[str]
) -> dict[str, list[Track]]:
    kept: dict[str, list[Track]] = {name: [] for name in tracks}
    lost = dict.fromkeys(tracks, 0)
    for (name, own), home in zip(tracks.items(), homes, strict=False):
        for track in own:
            near = parts[tree.query(track.places)[1]] == home
            lost[name] += int((~near).sum())
            if near.any():
                times = None if track.times is None else track.times[near]
                kept[name].append(Track(track.animal, track.places[near], times))
        if not kept[name]:
            raise InputError(
                f"{DENS}: that of {name} and its fixes are in separate parts of the region; move it"
            )
    if told := [f"{count:,} of {name}" for name, count in lost.items() if count]:
        notes.append(
            f"{FIXES}: some fixes lie in another part of the region than their den, and are left "
            f"out ({first_few(told)}). If the animals cross, join the parts."
        )
    return kept
