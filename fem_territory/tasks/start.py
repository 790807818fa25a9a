"""The densities to start from: the scenario's own, or a saved state moved onto the new mesh."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csc_array, diags_array

from fem_territory.analysis.owner import living
from fem_territory.domain.mesh import Nodes
from fem_territory.domain.overlay import other_region
from fem_territory.domain.plane import to_plane
from fem_territory.domain.state import State
from fem_territory.domain.transfer import transfer
from fem_territory.fem.problem import Problem
from fem_territory.habitat.vetting import check_seasons, check_start
from fem_territory.output import store
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError, first_few
from fem_territory.runtime.parallel import from_root, on_root
from fem_territory.scenario.sections import PER_PACK
from fem_territory.tasks.solution import Solution

type Start = Solution | str | Path | None

_SAME_EXTENT, _SAME_AREA = 0.03, 0.1  # A coarse mesh cuts corners.
_ELSEWHERE = "--from: the saved state lies on another region; give the [domain] that made it, "


def starting_densities(problem: Problem, start: Start, cut: float = 0.0) -> Floats:
    """This rank's rows of the start, as by `Problem.adopt`. Collective.

    A saved state must have as many packs (see `take_packs`), on the same region or that
    region stretched about the origin. Its mesh and degree may differ.
    """
    if start is None:
        return problem.start(cut)

    def read() -> Floats | csc_array:
        saved = _saved(start)
        problem.facts["start"] = {**origin(start, saved), "centres": None}
        return _fitted(problem, saved)

    return problem.adopt(on_root(problem.comm, read), cut)


def take_packs(problem: Problem, start: Start) -> None:
    """Give the problem the living packs of a saved state, if packs have split. Collective."""
    if start is not None and (
        founders := from_root(problem.comm, lambda: _founders(problem, _saved(start)))
    ):
        problem.regroup(founders)


def first_state(problem: Problem, start: Start) -> State | None:
    """A saved state as a run begins with it, on rank 0. Collective.

    For a steady state a start is a mere guess, but a run depends on it. So here the region must be
    the same, and each total is kept.
    """
    take_packs(problem, start)
    return on_root(problem.comm, lambda: _first_state(problem, start))


def start_at(problem: Problem, first: State | None, cut: float) -> Floats:
    """`Problem.start`, for a `first_state`. Collective."""
    founders = first and first.founders and dict(zip(first.names, first.founders, strict=True))
    problem.regroup(problem.comm.bcast(founders or None))
    return problem.adopt(first and first.given.copy(), cut)


def origin(start: Start, state: State | None = None) -> dict[str, Any]:
    """Where a start came from, for the summary. Give its ``state`` if that has been read."""
    state = _saved(start) if state is None else state
    return {
        "from": "a Solution" if isinstance(start, Solution) else str(start),
        "time": state.time,
        "nodes": len(state.nodes),
        "digest": hashlib.sha256(state.sparse.data.tobytes()).hexdigest()[:16],
    }


def _first_state(problem: Problem, start: Start) -> State:
    saved, habitat, space = _saved(start), problem.habitat, problem.space
    assert habitat is not None and problem.scenario.time is not None
    nodes = space.whole.scaled(space.scale)
    old = _in_plane(saved.nodes, nodes)
    if how := other_region(old, nodes, (space.scale, space.scale)):
        raise InputError(_ELSEWHERE.replace(";", f" ({how});") + "with any mesh_size or degree")
    densities, columns = _fitted(problem, saved, stretch=False), _columns(problem, saved)
    densities = densities * (densities > 0)
    found = nodes.weights @ densities
    if lost := np.flatnonzero(living(saved)[columns[1:] - 1] & (found[1:] == 0)).tolist():
        raise InputError(
            f"--from: {problem.names[lost[0]]} falls between the nodes of this mesh; lower "
            "domain.mesh_size"
        )
    factors = np.divide(saved.totals[columns], found, out=np.ones_like(found), where=found > 0)
    densities = densities @ diags_array(np.maximum(factors, 0.0))
    densities = csc_array(densities) if saved.is_sparse else np.ascontiguousarray(densities)
    check_start(habitat.rates, densities, space.whole)
    if habitat.seasons:
        check_seasons(habitat, space.whole, problem.scenario.time.end)
        if saved.time:
            problem.notes.append(
                f"The saved state was at t = {saved.time:g}, but the clock starts at 0 again, and "
                f"the seasons with it. To go on from there, write (t + {saved.time:g}) for t."
            )
    problem.facts["start"] = {**origin(start, saved), "centres": None}
    founders = list(problem.founders.values()) if problem.founders else None
    return State(nodes, densities, problem.names, 0.0, saved.least_density, founders)


def _founders(problem: Problem, state: State) -> dict[str, int] | None:
    packs, habitat = problem.scenario.packs, problem.founding
    assert packs is not None and habitat is not None
    count = len(habitat.names)
    if state.founders is None or (packs.split_at == np.inf and len(state.names) == count):
        return None
    alike = all(not isinstance(getattr(packs, key), tuple) for key in (*PER_PACK[1:], "rivalry"))
    kept = np.flatnonzero(living(state)).tolist() or [0]
    own, places = {name: k for k, name in enumerate(habitat.names)}, dict[int, int]()
    for name, founder in zip(state.names, state.founders, strict=True):
        if name in own:  # A founder keeps its name, and the scenario may list it elsewhere now.
            places.setdefault(founder, own[name])
    if all(founder == place for founder, place in places.items()):
        places = {k: k for k in range(count)}
    named = {name: k for name, k in own.items() if not name.startswith("pack_")}
    found = {state.names[k]: named.get(state.names[k], places.get(state.founders[k])) for k in kept}
    if not alike and None in found.values():
        raise InputError(
            "--from: the saved packs have split or been released, and have the rates of their "
            "founders; give the [packs] that made them, or rates that all packs share"
        )
    if named and named.keys().isdisjoint(state.names):
        problem.notes.append("packs.names: are not used, since the saved packs keep their own.")
    return {name: founder or 0 for name, founder in found.items()}


def _saved(start: Start) -> State:
    if isinstance(start, str | Path):
        try:
            return store.read_state(Path(start))
        except InputError:
            parts = sorted([*Path(start).glob("starts/*"), *Path(start).glob("states/*.npz")])
            if not parts or Path(start, store.STATE).exists():
                raise
        raise InputError(f"--from: {start} holds several states; choose one, as {parts[0]}")
    if not isinstance(start, Solution) or start.state is None:
        raise InputError(
            "start: must be a Solution with its state, a results folder or a state file"
        )
    return start.state


def _columns(problem: Problem, state: State) -> np.ndarray:
    """The saved field for each of the problem's: by name, and the packs left over in order."""
    if len(state.names) != len(problem.names) and not problem.founders:
        raise InputError(
            f"--from: the saved state has {len(state.names)} packs and the scenario has "
            f"{len(problem.names)}; start from a state with as many"
        )
    columns = {name: column for column, name in enumerate(state.names, start=1)}
    others = [name for name in problem.names if name not in columns]
    pairs = list(
        zip(others, (one for one in state.names if one not in problem.names), strict=False)
    )
    columns |= {name: columns[old] for name, old in pairs}
    named = first_few([f"{name} was {old}" for name, old in pairs])
    note = f"The saved packs have other names, and are taken in order: {named}."
    if pairs and note not in problem.notes:
        problem.notes.append(note)
    return np.array([0, *(columns[name] for name in problem.names)])


def _fitted(problem: Problem, state: State, *, stretch: bool = True) -> Floats | csc_array:
    densities = state.given[:, _columns(problem, state)]
    new = problem.space.whole.scaled(problem.space.scale)
    old = _in_plane(state.nodes, new)
    if stretch:
        old = old.scaled(_stretch(old, new))
    extent = np.ptp(new.points, axis=0).max()
    if len(old) == len(new) and np.abs(old.points - new.points).max() <= 1e-9 * extent:
        return densities
    problem.notes.append(f"The start was interpolated from a mesh of {len(old):,} nodes.")
    moved = transfer(old, new) @ densities
    return csc_array(moved) if state.is_sparse else moved


def _in_plane(old: Nodes, new: Nodes) -> Nodes:
    """Each map has a plane about its own middle, in which two places could look alike."""
    mesh = old.mesh
    if mesh.crs is None or new.mesh.crs in (None, mesh.crs):
        return old
    try:
        points = to_plane(mesh.points, mesh.crs, new.mesh, "--from")
    except InputError:  # The far side of the globe.
        raise InputError(_ELSEWHERE + "with any mesh_size or degree") from None
    return Nodes(replace(mesh, points=points, midpoints=None), old.degree)


def _fits(old: Nodes, new: Nodes, factor: float) -> bool:
    if (dimension := new.mesh.dimension) != old.mesh.dimension:
        return False
    before, after = (np.array([n.points.min(axis=0), n.points.max(axis=0)]) for n in (old, new))
    near = np.abs(factor * before - after).max() <= _SAME_EXTENT * np.ptp(after, axis=0).max()
    return near and abs(factor**dimension * old.mesh.area / new.mesh.area - 1) <= _SAME_AREA


def _stretch(old: Nodes, new: Nodes) -> float:
    """The factor that lays the old region on the new."""
    before, after = (np.ptp(nodes.points, axis=0).max() for nodes in (old, new))
    for factor in (float(after / before), 1.0):
        if _fits(old, new, factor):
            return factor
    raise InputError(_ELSEWHERE + "with any mesh_size, degree or scale")
