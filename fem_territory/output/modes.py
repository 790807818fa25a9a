"""A picture of the lowest eigenfunctions."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fem_territory.domain.mesh import Nodes
from fem_territory.files.folder import ResultsFolder
from fem_territory.output import maps, paraview
from fem_territory.output.pixels import Grid, Sampler
from fem_territory.runtime.arrays import Floats
from fem_territory.scenario import Units

_MOST_SHOWN = 4


class Modes(NamedTuple):
    """For each kind, its modes as (number, eigenvalue, values at the nodes)."""

    nodes: Nodes
    kinds: Mapping[str, list[tuple[int, float, Floats]]]


@maps.any_text()
def write_modes(folder: ResultsFolder, modes: Modes, units: Units) -> None:
    kinds = modes.kinds.items()
    fields = {f"{kind.lower()}_{number}": mode for kind, own in kinds for number, _, mode in own}
    paraview.write_grid(folder, "modes.vtu", modes.nodes, fields)
    with folder.writing("modes.png") as path:
        modes_figure(modes, units).savefig(path, format="png")


def modes_figure(found: Modes, units: Units, onto: Sequence[Axes] = ()) -> Figure:
    """One row for each kind, without the constant modes."""
    varying = {kind: [one for one in own if one[1] > 0] for kind, own in found.kinds.items()}
    nodes, kinds = found.nodes, {kind: own[:_MOST_SHOWN] for kind, own in varying.items() if own}
    unit, flat = maps.length_unit(nodes, units), nodes.mesh.dimension == 2
    shape = np.array([len(kinds), max(map(len, kinds.values()))])
    span = np.ptp(nodes.points, axis=0)
    height = 0.5 + 2.4 * (np.clip(span[1] / span[0], 0.3, 1.5) if flat else 0.6)
    size = 1.4 + 2.6 * shape[1], 0.5 + height * shape[0]
    shown = [(kind, *one) for kind, own in kinds.items() for one in own]
    if onto:
        figure, panels = maps.figure_under(onto, len(shown)), list(onto)
    else:
        figure, panels = Figure(figsize=size, dpi=110, layout="compressed"), []
        rows = figure.subplots(*shape, squeeze=False, sharex=True, sharey=True)
        for row, own in zip(rows, kinds.values(), strict=True):
            panels += list(row[: len(own)])
            for axes in row[len(own) :]:
                axes.set_visible(False)
    if flat:
        sample = Sampler(nodes, Grid.covering(nodes.points, 400))
        outline = list(nodes.points[nodes.boundary_nodes[:, [0, 2, 1]]])
    for axes, (kind, number, value, mode) in zip(panels, shown, strict=False):
        title = f"{kind} {number}: {value:.6g}" + (f" /{unit}²" if unit else "")
        axes.set_title(title, loc="left", color=maps.INK, fontsize=10, parse_math=False)
        if flat:
            extent = sample.grid.extent
            image = axes.imshow(sample(mode), "RdBu_r", vmin=-1, vmax=1, extent=extent)
            axes.add_collection(LineCollection(outline, colors=maps.INK, linewidths=0.7))
            axes.use_sticky_edges = False
            axes.margins(0.03)
        else:
            order = np.argsort(nodes.points[:, 0])
            axes.plot(nodes.points[order, 0], mode[order], color=maps.PACK_COLOURS[0])
        axes.set_xlabel(maps.with_unit("x", unit), parse_math=False)
        axes.set_ylabel(maps.with_unit("y", unit) if flat else "mode", parse_math=False)
        axes.locator_params(nbins=4)
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
        if not onto:
            axes.label_outer()
    if flat:
        figure.colorbar(image, ax=panels, shrink=0.8, label="mode, scaled to a peak of 1")
    return figure
