"""The tables, maps and charts of a census."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_territory.domain.mesh import Nodes
from fem_territory.files.folder import ResultsFolder
from fem_territory.output import paraview
from fem_territory.output.exports import geotiff
from fem_territory.output.picture import map_grid, panels_in_row
from fem_territory.output.pixels import Sampler
from fem_territory.runtime.arrays import Floats
from fem_territory.scenario import Units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FIELDS, _COLOURS = ("border", "refuge"), ("magma", "viridis")
_TITLES = ("How often a border", "How often a prey refuge")
_SHARE = "share of the time (%)"


def write_census(
    folder: ResultsFolder,
    nodes: Nodes,
    units: Units,
    results: Mapping[str, Any],
    times: Floats,
    counts: Floats,
    places: Floats,
) -> None:
    """Write counts.csv and .png, and frequency.png and .vtu; on a map also frequency.tif."""
    from fem_territory.output import maps

    header = ["time", *(f"start_{k}" for k in range(counts.shape[1]))]
    cells = ([None if np.isnan(count) else int(count) for count in row] for row in counts)
    folder.write_csv("counts.csv", header, ([t, *row] for t, row in zip(times, cells, strict=True)))
    paraview.write_grid(folder, "frequency.vtu", nodes, dict(zip(_FIELDS, places, strict=True)))
    if nodes.mesh.crs is not None:
        with folder.writing("frequency.tif") as path:
            path.write_bytes(geotiff(nodes, _FIELDS, places))
    with maps.any_text():
        with folder.writing("counts.png") as path:
            _chart(times, counts, results, units).savefig(path)
        with folder.writing("frequency.png") as path:
            frequency_figure(nodes, places, units).savefig(path)


def frequency_figure(
    nodes: Nodes, places: Floats, units: Units, onto: Sequence["Axes"] = ()
) -> "Figure":
    return (_maps if nodes.mesh.dimension == 2 else _profiles)(nodes, 100 * places, units, onto)


def _chart(times: Floats, counts: Floats, results: Mapping[str, Any], units: Units) -> "Figure":
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    from fem_territory.output import maps

    figure = Figure(figsize=(10, 3.8), dpi=130, layout="constrained")
    axes, colours = figure.subplots(), maps.PACK_COLOURS
    for k, (row, own) in enumerate(zip(results["starts"], counts.T, strict=True)):
        if row["error"]:
            continue
        style: dict[str, Any] = {"where": "post", "color": colours[k % len(colours)], "lw": 1.2}
        label = f"start {k}" + ", not settled" * (not row["settled"])
        for start, alpha in ((0.0, 0.35), (row["since"], 1.0)):
            at = np.append(start, times[(times > start) & (times <= row["time"])])
            shown = label if alpha == 1 and counts.shape[1] <= len(colours) else None
            then = own[np.searchsorted(times, at, "right") - 1]
            axes.step(at, then, alpha=alpha, label=shown, **style)
    mean = results["count"]["mean"]
    axes.axhline(mean, color=maps.INK, linestyle="--", linewidth=1, label=f"mean, {mean:.1f}")
    title = "Packs alive (the pale part of each start is not averaged)"
    maps.frame(axes, title, maps.with_unit("time", units.time), "packs")
    axes.set(xlim=(0, times[-1]), ylim=(0, 1.1 * max(np.nanmax(counts), 1)))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    return figure


def _maps(nodes: Nodes, shares: Floats, units: Units, onto: Sequence["Axes"]) -> "Figure":
    from fem_territory.output import maps

    grid = map_grid(nodes)
    figure, panels = maps.map_figure(nodes, grid, units, _TITLES, onto=onto)
    sample = Sampler(nodes, grid)
    for axes, share, colours in zip(panels, shares, _COLOURS, strict=False):
        limits = 0.0, float(share.max()) or 100.0
        maps.show(axes, grid, sample(share), colours, limits)
        maps.colour_bar(axes, colours, limits, _SHARE)
    return figure


def _profiles(nodes: Nodes, shares: Floats, units: Units, onto: Sequence["Axes"]) -> "Figure":
    from fem_territory.output import maps

    figure, panels = panels_in_row(2, onto, layout="constrained")
    order = np.argsort(x := nodes.points[:, 0])
    for axes, share, title in zip(panels, shares, _TITLES, strict=False):
        axes.fill_between(x[order], share[order], color=maps.PACK_COLOURS[0], linewidth=0)
        maps.frame(axes, title, maps.with_unit("x", units.length), _SHARE)
        axes.set(xlim=(x.min(), x.max()), ylim=(0, 105))
        maps.mark_barriers(axes, nodes.mesh)
    return figure
