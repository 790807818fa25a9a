"""The densities to start from: the scenario's own, or a saved state moved onto the new mesh."""

from pathlib import Path

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack
from scipy.spatial import KDTree

from fem_territory.analysis.owner import living
from fem_territory.domain.mesh import Nodes
from fem_territory.domain.state import State
from fem_territory.fem.problem import Problem
from fem_territory.output import store
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError
from fem_territory.runtime.parallel import from_root, on_root
from fem_territory.scenario.sections import PER_PACK
from fem_territory.tasks.solution import Solution

type Start = Solution | str | Path | None

_CANDIDATES, _CHUNK = 12, 50_000
_SAME_EXTENT, _SAME_AREA = 0.03, 0.1  # A coarse mesh cuts corners.


def starting_densities(problem: Problem, start: Start, cut: float = 0.0) -> Floats:
    """This rank's rows of the start, as by `Problem.adopt`. Collective.

    A saved state must have as many packs (see `take_packs`), on the same region or that
    region stretched about the origin. Its mesh and degree may differ.
    """
    if start is None:
        return problem.start(cut)
    return problem.adopt(on_root(problem.comm, lambda: _fitted(problem, _saved(start))), cut)


def take_packs(problem: Problem, start: Start) -> None:
    """Give the problem the living packs of a saved state, if packs have split. Collective."""
    if start is not None and (
        founders := from_root(problem.comm, lambda: _founders(problem, _saved(start)))
    ):
        problem.regroup(founders)


def _founders(problem: Problem, state: State) -> dict[str, int] | None:
    packs, habitat = problem.scenario.packs, problem.founding
    assert packs is not None and habitat is not None
    count = len(habitat.names)
    if state.founders is None or (packs.split_at == np.inf and len(state.names) == count):
        return None
    alike = all(not isinstance(getattr(packs, key), tuple) for key in (*PER_PACK[1:], "rivalry"))
    if not alike and (packs.split_at == np.inf or max(state.founders) >= count):
        raise InputError(
            "--from: the saved packs have split, and have the rates of their founders; give the "
            "[packs] that made them, or rates that all packs share"
        )
    kept = np.flatnonzero(living(state)).tolist() or [0]
    return {state.names[pack]: 0 if alike else state.founders[pack] for pack in kept}


def _saved(start: Start) -> State:
    if isinstance(start, str | Path):
        return store.read_state(Path(start))
    if not isinstance(start, Solution) or start.state is None:
        raise InputError(
            "start: must be a Solution with its state, a results folder or a state file"
        )
    return start.state


def _fitted(problem: Problem, state: State) -> Floats | csc_array:
    if len(state.names) != len(problem.names) and not problem.founders:
        raise InputError(
            f"--from: the saved state has {len(state.names)} packs and the scenario has "
            f"{len(problem.names)}; start from a state with as many"
        )
    densities = state.sparse if state.is_sparse else state.densities
    if set(state.names) >= set(problem.names):
        columns = {name: column for column, name in enumerate(state.names, start=1)}
        densities = densities[:, [0, *(columns[name] for name in problem.names)]]
    old, new = state.nodes, problem.space.whole.scaled(problem.space.scale)
    old = old.scaled(_stretch(old, new))
    extent = np.ptp(new.points, axis=0).max()
    if len(old) == len(new) and np.abs(old.points - new.points).max() <= 1e-9 * extent:
        return densities
    problem.notes.append(f"The start was interpolated from a mesh of {len(old):,} nodes.")
    chunks = np.array_split(new.points, 1 + len(new) // _CHUNK)
    centres = KDTree(old.points[old.linear_cells].mean(axis=1))
    moved = vstack([_interpolation(old, centres, points) for points in chunks]) @ densities
    return csc_array(moved) if state.is_sparse else moved


def _stretch(old: Nodes, new: Nodes) -> float:
    """The factor that lays the old region on the new."""
    dimension = new.mesh.dimension
    if old.mesh.dimension == dimension:
        before, after = (np.array([n.points.min(axis=0), n.points.max(axis=0)]) for n in (old, new))
        extent = np.ptp(after, axis=0).max()
        for factor in (float(extent / np.ptp(before, axis=0).max()), 1.0):
            fits = np.abs(factor * before - after).max() <= _SAME_EXTENT * extent
            if fits and abs(factor**dimension * old.mesh.area / new.mesh.area - 1) <= _SAME_AREA:
                return factor
    raise InputError(
        "--from: the saved state lies on another region; give the [domain] that made it, "
        "with any mesh_size, degree or scale"
    )


def _interpolation(old: Nodes, centres: KDTree, points: Floats) -> csr_array:
    """The matrix of linear interpolation in the cell that holds each point, or most nearly does."""
    near = centres.query(points, min(_CANDIDATES, centres.n))[1].reshape(len(points), -1)
    cells = old.linear_cells[near]
    corners = old.points[cells] - points[:, None, None]
    sides = (corners[:, :, 1:] - corners[:, :, :1]).swapaxes(2, 3)
    shares = np.linalg.solve(sides, -corners[:, :, 0, :, None])[..., 0]
    shares = np.concatenate([1 - shares.sum(axis=2, keepdims=True), shares], axis=2)
    best = np.arange(len(points)), shares.min(axis=2).argmax(axis=1)
    weights = np.maximum(shares[best], 0.0)
    weights /= weights.sum(axis=1)[:, None]
    starts = weights.shape[1] * np.arange(1 + len(points))
    return csr_array((weights.ravel(), cells[best].ravel(), starts), shape=(len(points), len(old)))
