"""Numbers, formulas, callables, subregions and rasters as arrays on a mesh."""

import contextlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.habitat import probes
from fem_territory.habitat.evaluated import (
    Evaluated,
    at_vertices,
    can_fence,
    is_covariate,
    leak_note,
    on_cells,
    place,
    widening,
)
from fem_territory.habitat.thin import Closeup
from fem_territory.model.formula import Formula
from fem_territory.runtime import limits
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.checks import shown
from fem_territory.runtime.errors import InputError, suggestion
from fem_territory.scenario.base import Table, all_floats
from fem_territory.scenario.sources import Field, Raster, Subregions


def fingerprint(source: Any) -> Hashable:
    """Equal for equal inputs. A callable goes by identity, so whoever stores this must keep it."""
    if isinstance(source, tuple):
        return source if all_floats(source) else tuple(map(fingerprint, source))
    if isinstance(source, Formula):
        return source
    if isinstance(source, Table | Mapping):
        return type(source), repr(source)
    return ("callable", id(source)) if callable(source) else source


def evaluate(
    source: Field | Formula, nodes: Nodes, key: str, *, by_cell: bool = False
) -> Evaluated:
    """A number, or values at the nodes; with ``by_cell``, in the shape of ``nodes.cells``.

    Formulas and callables are interpolated at the nodes, which keeps the order of the elements.
    Rasters and subregions jump, so they are averaged over cells. The searches tell of what is too
    thin for either.
    """
    if isinstance(source, float):
        return Evaluated(source)
    mesh = nodes.mesh
    if isinstance(source, Raster | Subregions):
        if isinstance(source, Raster):
            from fem_territory.habitat.raster import cell_means

            found = cell_means(source, mesh, key)
        else:
            search = cache(lambda: _thin_in_subregions(source, found.values, nodes, key))
            found = Evaluated(_by_subregion(source, mesh, key), searches=(search,))
        means = found.values
        check_values(means, key, lambda cell: mesh.points[mesh.cells[cell]].mean(axis=0))
        if by_cell:
            values = np.repeat(means[:, None], nodes.cells.shape[1], axis=1)
        else:
            values = nodes.from_vertices(at_vertices(means, mesh))
        return replace(found, values=values)
    assert not isinstance(source, str)
    if isinstance(source, Formula):
        values = source(nodes.points)
    else:
        values = _call(source, nodes.points, key)
    check_values(values, key, lambda node: nodes.points[node])
    search = cache(lambda: _thin_between_nodes(source, values, nodes, key))
    changing = isinstance(source, Formula) and "t" in source.names and len(source.names) > 1
    if values.min() == values.max() and not changing:
        return Evaluated(float(values[0]), searches=(search,))
    return Evaluated(values[nodes.cells] if by_cell else values, searches=(search,))


def at_points(
    source: Field | Formula, mesh: Mesh, points: Floats, cells: Indices, key: str
) -> Floats:
    """The values at points in these cells, with no smoothing; NaN where there is none."""
    if isinstance(source, Raster):
        from fem_territory.habitat.raster import pixel_rates

        return pixel_rates(source, mesh, points, key)
    if isinstance(source, Subregions):
        return _by_subregion(source, mesh, key)[cells]
    if isinstance(source, float):
        return np.full(len(points), source)
    assert not isinstance(source, str)
    values = source(points) if isinstance(source, Formula) else _call(source, points, key)
    return np.where(np.isfinite(values), values, np.nan)


def _thin_between_nodes(
    source: Callable[..., Any], values: Floats, nodes: Nodes, key: str
) -> tuple[str, ...]:
    if values.min() < 0:  # Its tests are of ratios.
        return ()
    net, found = probes.Net(nodes), None
    if isinstance(source, Formula):
        found = probes.of_formula(source, values, net)
    else:
        with contextlib.suppress(InputError):  # It may have values for the nodes alone.
            found = probes.of_function(lambda points: _call(source, points, key), values, net)
    if found is None or not (closeup := Closeup(net, values, found)):
        return ()
    # One open node opens a whole cell to diffusion, while one with K = 0 closes its sides.
    rates = (np.max if "diffusion" in key else np.min)(values[nodes.cells.T], axis=0)
    return _fence_notes(key, closeup, rates, nodes.mesh) or _lost_notes(
        key, closeup.lost(), nodes.mesh
    )


def _thin_in_subregions(
    source: Subregions, means: Floats, nodes: Nodes, key: str
) -> tuple[str, ...]:
    from fem_territory.habitat.subregion_probes import of_subregions

    net, mesh = probes.Net(nodes), nodes.mesh
    closeup = Closeup(net, *of_subregions(source.subregions, source.default, means, net))
    if not closeup:
        return ()
    lost = closeup.lost(means)
    if lost is None and key == "prey.capacity":
        # The prey feels 1/K, which the means at the vertices do not keep.
        lost = closeup.levelled(nodes.from_vertices(at_vertices(means, mesh)))
    return _fence_notes(key, closeup, on_cells(key, means, mesh), mesh) or _lost_notes(
        key, lost, mesh
    )


def _fence_notes(key: str, closeup: Closeup, rates: Floats, mesh: Mesh) -> tuple[str, ...]:
    if can_fence(key) and (point := closeup.leak(rates, "diffusion" not in key)) is not None:
        return (leak_note(key, point, mesh),)
    return _lost_notes(key, closeup.gate(rates), mesh) if "diffusion" in key else ()


def _lost_notes(key: str, point: Floats | None, mesh: Mesh) -> tuple[str, ...]:
    if point is None:
        return ()
    return (
        f"{key}: a strip or patch near {place(point)} is too narrow for the mesh, which misses "
        f"it or gives it the wrong size. {widening(mesh)}",
    )


def check_values(
    values: Floats, key: str, locate: Callable[[int], Floats], time: float | None = None
) -> None:
    signed = "_taxis" in key or key.startswith("model.") or is_covariate(key)
    good = (signed | (values >= 0)) & (np.abs(values) <= limits.MAGNITUDE)
    if key == "prey.capacity":
        good |= values == np.inf
    if good.all():
        return
    index = int(np.argmin(good))
    value, where = values[index], place(locate(index), time)
    if value < 0 and not signed:
        other = ", or write the decline into model.prey_growth" * (key == "prey.growth")
        raise InputError(
            f"{key}: is negative ({value:g}) at {where}; make it 0 or more everywhere{other}"
        )
    if np.isnan(value):
        raise InputError(
            f"{key}: is not a number at {where}; look for 0/0, or a root or log of a negative"
        )
    raise InputError(f"{key}: is {value:g} at {where}; keep it finite, below {limits.MAGNITUDE:g}")


def _call(function: Callable[..., Any], points: Floats, key: str) -> Floats:
    signature = "f(x, y)" if points.shape[1] == 2 else "f(x)"
    remedy = f"write {signature} to take arrays and return one real number for each point"
    try:
        with np.errstate(all="ignore"):
            result = function(*points.T.copy())
        masked = np.ma.asarray(result)
    except Exception as error:
        raise InputError(f"{key}: the function raised {shown(error)}; {remedy}") from error
    if masked.dtype.kind not in "biuf" or masked.shape not in ((), (len(points),)):
        raise InputError(f"{key}: the function returned {shown(result)}; {remedy}")
    return np.broadcast_to(np.ma.filled(masked.astype(float), np.nan), len(points)).copy()


def paint(
    values: Mapping[str, float], parts: Mapping[str, Indices], sizes: Floats, key: str, kind: str
) -> Floats:
    """Each named part has its value, and the rest NaN. Of two that overlap, the smaller wins."""
    for name in values:
        if name not in parts:
            raise InputError(f"{key}: the region has no {kind} {name!r}; {suggestion(name, parts)}")
    painted = np.full(len(sizes), np.nan)
    for name in sorted(values, key=lambda name: (-sizes[parts[name]].sum(), name)):
        painted[parts[name]] = values[name]
    return painted


def _by_subregion(source: Subregions, mesh: Mesh, key: str) -> Floats:
    values = paint(source.subregions, mesh.subregions, mesh.cell_areas, key, "subregion")
    rest = np.isnan(values)
    if rest.any():
        if source.default is None:
            share = 100 * mesh.cell_areas[rest].sum() / mesh.area
            raise InputError(
                f"{key}: {share:.3g}% of the region is in none of these subregions; "
                "add default = VALUE"
            )
        values[rest] = source.default
    return values


def columns(values: Sequence[float | Floats]) -> Floats:
    """One column if all are the same object, and one row unless some vary in space."""
    if all(value is values[0] for value in values):
        values = values[:1]
    stacked = np.empty((max(np.size(value) for value in values), len(values)))
    for column, value in enumerate(values):
        stacked[:, column] = value
    return stacked
