"""Pictures of a state and of a mesh.

Matplotlib is imported late, so that it loads while PyVista does in the other process.
"""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.domain.state import State
from fem_territory.model import Floats
from fem_territory.output.offscreen import render, start_renderer
from fem_territory.output.pixels import Grid, Sampler
from fem_territory.scenario import Units

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fem_territory.analysis.territories import Territories

TITLES = ("Predators", "Prey")
COLOURS = ("magma", "viridis")
MOST_NAMES = 25
_MOST_CELLS = 60_000  # More could not be told apart.


def shown_fields(state: State) -> tuple[Floats, Floats]:
    """All predators, and the prey."""
    return state.packs.sum(axis=1), state.prey


def colour_limits(values: Floats) -> tuple[float, float]:
    """The range of the values; from 0 if they are uniform, so that round-off makes no pattern."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if high < 1e-100:
        return 0.0, 1.0
    return (max(low, 0.0) if high - low > 1e-3 * high else 0.0), high


def draw_state(
    state: State, path: Path, units: Units, territories: "Territories | None" = None
) -> None:
    """Save predators beside prey as a PNG: maps with any borders in 2D, profiles in 1D."""
    if state.nodes.mesh.dimension == 1:
        figure, renderer = profiles(state, units), "matplotlib"
    else:
        figure, renderer = _maps(state, units, territories)
    from fem_territory.output.maps import save

    save(figure, path, format="png", metadata={"Software": f"fem-territory with {renderer}"})


def _maps(state: State, units: Units, territories: "Territories | None") -> tuple["Figure", str]:
    start_renderer()
    from fem_territory.output import maps

    low, high = state.points.min(axis=0), state.points.max(axis=0)
    grid = Grid.covering(state.points, 1400 if (high - low) @ [1, -3] > 0 else 800)
    when = maps.moment(state.time, units)
    figure, panels = maps.map_figure(state.nodes, grid, units, [f"{t}, {when}" for t in TITLES])
    fields = shown_fields(state)
    limits = [colour_limits(field) for field in fields]
    scaled = [(field - a) / (b - a) for field, (a, b) in zip(fields, limits, strict=True)]
    lines = [line for border in territories.borders for line in border.lines] if territories else []
    for axes, colours, limit in zip(panels, COLOURS, limits, strict=True):
        maps.colour_bar(axes, colours, limit, "density")
        maps.border_lines(axes, lines)
    if territories is not None:
        held = [pack for pack in territories.packs if pack.territory_area > 0]
        if len(held) <= MOST_NAMES:
            maps.name_places(panels[0], [(pack.name, *pack.inner_point) for pack in held])
    rendered = render(state.nodes, grid, scaled, COLOURS)
    images = list(map(Sampler(state.nodes, grid), scaled) if rendered is None else rendered)
    for axes, image, colours in zip(panels, images, COLOURS, strict=True):
        axes.imshow(image, colours, vmin=0, vmax=1, extent=grid.extent, aspect="auto")
    return figure, "matplotlib" if rendered is None else "pyvista"


def profiles(
    state: State, units: Units, tops: tuple[float, float] | None = None, dpi: float = 130
) -> "Figure":
    """Packs beside prey along an interval, with the axes reaching ``tops`` if given."""
    from matplotlib.figure import Figure

    from fem_territory.output import maps

    figure = Figure(figsize=(11, 3.8), dpi=dpi)
    figure.subplots_adjust(left=0.07, right=0.98, bottom=0.14, top=0.9, wspace=0.18)
    panels = figure.subplots(1, 2)
    order = np.argsort(state.points[:, 0])
    x, packs = state.points[order, 0], state.packs[order]
    tops = tops or (colour_limits(packs)[1], colour_limits(state.prey)[1])
    for index, (name, density) in enumerate(zip(state.names, packs.T, strict=True)):
        colour = maps.PACK_COLOURS[index % len(maps.PACK_COLOURS)]
        panels[0].plot(x, density, color=colour)
        if len(state.names) <= MOST_NAMES and density.max() > 0.02 * tops[0]:
            middle, height = np.average(x, weights=density.clip(0)), density.max() + 0.02 * tops[0]
            maps.literal(panels[0], middle, height, name, color=colour, ha="center", fontsize=9)
    panels[1].plot(x, state.prey[order], color=maps.INK)
    for axes, title, top in zip(panels, TITLES, tops, strict=True):
        title = f"{title}, {maps.moment(state.time, units)}"
        axes.set_title(title, loc="left", color=maps.INK, fontsize=13, parse_math=False)
        axes.set_xlabel(maps.with_unit("x", units.length), parse_math=False)
        axes.set(ylabel="density", xlim=(x[0], x[-1]), ylim=(0, 1.12 * top))
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def draw_mesh(mesh: Mesh, path: Path, units: Units) -> None:
    """Save a PNG of the cells, coloured by their size."""
    from matplotlib.figure import Figure

    from fem_territory.output import maps

    nodes = Nodes(mesh)
    unit = maps.length_unit(nodes, units)
    title = f"Mesh of {len(mesh.points):,} vertices and {len(mesh.cells):,} cells"
    if mesh.dimension == 1:
        figure = Figure(figsize=(8, 3.5), dpi=130, layout="constrained")
        axes = figure.subplots()
        axes.plot(mesh.points[mesh.cells, 0].mean(axis=1), mesh.cell_areas, ".", markersize=4)
        axes.set(title=title, ylim=(0, 1.2 * mesh.cell_areas.max()))
        axes.set_xlabel(maps.with_unit("x", unit), parse_math=False)
        axes.set_ylabel(maps.with_unit("cell size", unit), parse_math=False)
    else:
        grid = Grid.covering(mesh.points, 1000)
        figure, (axes,) = maps.map_figure(nodes, grid, units, [title], dpi=170)
        sizes = np.sqrt(4 / np.sqrt(3) * mesh.cell_areas)  # The side of an equilateral triangle.
        corners = mesh.cells.ravel()
        at_vertices = np.bincount(corners, np.repeat(sizes, 3)) / np.bincount(corners)
        top = 1.25 * float(at_vertices.max())
        image = Sampler(nodes, grid)(at_vertices)
        axes.imshow(image, "cividis", vmin=0, vmax=top, extent=grid.extent, aspect="auto")
        maps.colour_bar(axes, "cividis", (0, top), maps.with_unit("cell size", unit))
        if len(mesh.cells) <= _MOST_CELLS:
            width = min(0.6, 18 / np.sqrt(len(mesh.cells)))
            axes.triplot(*mesh.points.T, mesh.cells, color=maps.INK, linewidth=width)
    maps.save(figure, path, format="png")
