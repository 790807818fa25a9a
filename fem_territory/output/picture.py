"""Pictures of a state and of a mesh.

Matplotlib is imported late, so that it loads while PyVista does in the other process.
"""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely

from fem_territory.analysis.partition import Partition, inner_point
from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.domain.state import State
from fem_territory.files.folder import ResultsFolder
from fem_territory.output.colouring import colouring
from fem_territory.output.offscreen import render, start_renderer
from fem_territory.output.paraview import Owned
from fem_territory.output.pixels import Grid, Sampler
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError, StorageError
from fem_territory.scenario import Units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from fem_territory.analysis.territories import Territories

TITLES = ("Predators", "Prey")
COLOURS = ("magma", "viridis")
MOST_NAMES = 25
_MOST_CELLS = 60_000  # More could not be told apart.
_MOST_BORDERS = 1000  # With more, a map gets more pixels.


class Marks(NamedTuple):
    """The fixes of each group, if there are any, and the dens."""

    fixes: Sequence[Floats]
    dens: Floats


def _mark(axes: "Axes", marks: Marks | None) -> None:
    from fem_territory.output import maps

    if marks is not None:
        colours = maps.den_colours(marks.dens)
        maps.mark_fixes(axes, marks.fixes, colours, rim=True)
        maps.mark_dens(axes, marks.dens, colours)


def shown_fields(state: State) -> tuple[Floats, Floats]:
    """All predators, and the prey."""
    return state.predators, state.prey


def colour_limits(values: Floats) -> tuple[float, float]:
    """The range of the values; from 0 if they are uniform, so that round-off makes no pattern."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if high < 1e-100:
        return 0.0, 1.0
    return (max(low, 0.0) if high - low > 1e-3 * high else 0.0), high


@contextlib.contextmanager
def picture_file(name: str | Path) -> Iterator[Path]:
    """A place that the user has named for a picture, with its folder made."""
    path = Path(name)
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path} names no kind of picture; end it in .png, .pdf or .svg")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield path
    except OSError as error:
        raise StorageError(
            f"cannot write {path} ({error.strerror or error}); choose another place"
        ) from None


def draw_state(
    state: State,
    path: Path,
    units: Units,
    territories: "Territories | None" = None,
    marks: Marks | None = None,
) -> None:
    """Save predators beside prey, in the format of the suffix: maps in 2D, profiles in 1D."""
    if flat := state.nodes.mesh.dimension == 2:
        start_renderer()
    from fem_territory.output import maps

    with maps.any_text():
        figure, renderer = (
            _maps(state, units, territories, marks, pyvista=True)
            if flat
            else (_profiles(state, units), "matplotlib")
        )
        png: dict[str, Any] = {"metadata": {"Software": f"fem-territory with {renderer}"}}
        png["pil_kwargs"] = {"compress_level": 3}
        figure.savefig(path, **(png if path.suffix.lower() == ".png" else {}))


def write_state_picture(folder: ResultsFolder, name: str, state: State, *more: Any) -> None:
    with folder.writing(name) as path:
        draw_state(state, path, *more)


def state_figure(
    state: State, units: Units, marks: Marks | None = None, onto: Sequence["Axes"] = ()
) -> "Figure":
    """The picture of `draw_state`, without the wait for PyVista."""
    if state.nodes.mesh.dimension == 1:
        return _profiles(state, units, onto)
    return _maps(state, units, None, marks, onto)[0]


def panels_in_row(
    count: int, onto: Sequence["Axes"], **style: Any
) -> tuple["Figure", list["Axes"]]:
    """A new figure of so many charts; or a user's axes, which may be fewer."""
    from matplotlib.figure import Figure

    from fem_territory.output import maps

    if onto:
        return maps.figure_under(onto, count), list(onto)
    figure = Figure(figsize=(5.5 * count, 3.8), dpi=130, **style)
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def map_grid(nodes: Nodes, detail: float = 1.0) -> Grid:
    """About as many pixels as a map shows."""
    width, height = np.ptp(nodes.points, axis=0)
    return Grid.covering(nodes.points, int(detail * (1400 if width > 3 * height else 800)))


def name_territories(
    axes: "Axes", names: Sequence[str], polygons: Sequence[shapely.Geometry]
) -> None:
    from fem_territory.output import maps

    held = [(name, shape) for name, shape in zip(names, polygons, strict=True) if shape.area > 0]
    if len(held) <= MOST_NAMES:
        maps.name_places(axes, [(name, *inner_point(shape)) for name, shape in held])


def _maps(
    state: State,
    units: Units,
    territories: "Territories | None",
    marks: Marks | None,
    onto: Sequence["Axes"] = (),
    *,
    pyvista: bool = False,
) -> tuple["Figure", str]:
    from fem_territory.output import maps

    if territories is None:
        partition = Partition(state)
        lines, polygons = partition.all_lines(), partition.polygons()
    else:
        lines = [line for border in territories.borders for line in border.lines]
        polygons = [pack.polygon for pack in territories.packs]
    detail = float(np.clip(np.sqrt(len(lines) / _MOST_BORDERS), 1, 2.5))
    grid, when = map_grid(state.nodes, detail), maps.moment(state.time, units)
    titles = [f"{title}, {when}" for title in TITLES]
    figure, panels = maps.map_figure(state.nodes, grid, units, titles, 130 * detail, onto)
    fields = shown_fields(state)
    limits = [colour_limits(field) for field in fields]
    scaled = [(field - a) / (b - a) for field, (a, b) in zip(fields, limits, strict=True)]
    for axes, colours, limit in zip(panels, COLOURS, limits, strict=False):
        maps.colour_bar(axes, colours, limit, maps.density_label(state.nodes, units))
        maps.border_lines(axes, lines)
    name_territories(panels[0], state.names, polygons)
    _mark(panels[0], marks)
    rendered = render(state.nodes, grid, scaled, COLOURS) if pyvista else None
    images = list(map(Sampler(state.nodes, grid), scaled) if rendered is None else rendered)
    for axes, image, colours in zip(panels, images, COLOURS, strict=False):
        maps.show(axes, grid, image, colours, (0, 1))
    return figure, "matplotlib" if rendered is None else "pyvista"


def profile_tops(state: State) -> tuple[float, float]:
    """How high the axes of the packs and of the prey must reach."""
    peaks = state.predators if isinstance(state, Owned) else state.highest[1:]
    return colour_limits(peaks)[1], colour_limits(state.prey)[1]


def _profiles(state: State, units: Units, onto: Sequence["Axes"] = ()) -> "Figure":
    from fem_territory.output import maps

    figure, panels = panels_in_row(2, onto)
    if not onto:
        figure.subplots_adjust(left=0.07, right=0.98, bottom=0.14, top=0.9, wspace=0.18)
    for axes, title, top in zip(panels, TITLES, profile_tops(state), strict=False):
        profile_axes(axes, state.nodes, units, f"{title}, {maps.moment(state.time, units)}", top)
    draw_profiles(panels, state)
    return figure


def profile_axes(axes: "Axes", nodes: Nodes, units: Units, title: str, top: float) -> None:
    from fem_territory.output import maps

    maps.frame(axes, title, maps.with_unit("x", units.length), maps.density_label(nodes, units))
    axes.set(xlim=(nodes.points.min(), nodes.points.max()), ylim=(0, 1.12 * top))
    maps.mark_barriers(axes, nodes.mesh)


def draw_profiles(panels: Sequence["Axes"], state: State) -> None:
    """The packs on the first axes, and the prey on the second."""
    from fem_territory.output import maps

    order, gap = np.argsort(state.points[:, 0]), 0.02 * panels[0].get_ylim()[1]
    x, rank, count = state.points[order, 0], np.argsort(order), len(state.names)
    styles: Sequence[int] = range(count)
    if count > MOST_NAMES:
        styles = colouring(count, Partition(state).pairs, len(maps.PACK_COLOURS))
    if isinstance(state, Owned):
        panels[0].plot(x, state.predators[order], color="silver", zorder=1)
    for index, name in enumerate(state.names):
        # With the zeros next to a pack's range, so that no line bridges a gap in it.
        own = rank[state.entries(index)[0]]
        own = np.unique((own[:, None] + [-1, 0, 1]).clip(0, len(x) - 1))
        density, style = state.at(order[own], np.array(index)), maps.pack_style(styles[index])
        panels[0].plot(x[own], density, **style, linewidth=0.8 if count > MOST_NAMES else None)
        if count <= MOST_NAMES and density.max(initial=0.0) > gap:
            place = np.average(x[own], weights=density.clip(0)), density.max() + gap
            maps.literal(panels[0], *place, name, color=style["color"], ha="center", fontsize=9)
    for axes in panels[1:]:
        axes.plot(x, state.prey[order], color=maps.INK)


def draw_mesh(mesh: Mesh, path: Path, units: Units, marks: Marks | None = None) -> None:
    """Save a PNG of the cells, coloured by their size."""
    from fem_territory.output import maps

    with maps.any_text():
        _mesh(mesh, units, marks).savefig(path, format="png")


def _mesh(mesh: Mesh, units: Units, marks: Marks | None) -> "Figure":
    from matplotlib.figure import Figure

    from fem_territory.output import maps

    nodes = Nodes(mesh)
    unit = maps.length_unit(nodes, units)
    cells, areas = mesh.cells[mesh.ground], mesh.cell_areas[mesh.ground]
    title = f"Mesh of {len(mesh.points):,} vertices and {len(cells):,} cells"
    if mesh.dimension == 1:
        figure = Figure(figsize=(8, 3.5), dpi=130, layout="constrained")
        axes = figure.subplots()
        axes.plot(mesh.points[cells, 0].mean(axis=1), areas, ".", markersize=4)
        maps.mark_barriers(axes, mesh)
        axes.set(title=title, ylim=(0, 1.2 * mesh.cell_areas.max()))
        axes.set_xlabel(maps.with_unit("x", unit), parse_math=False)
        axes.set_ylabel(maps.with_unit("cell size", unit), parse_math=False)
    else:
        grid = Grid.covering(mesh.points, 1000)
        figure, (axes,) = maps.map_figure(nodes, grid, units, [title], dpi=170)
        sizes = np.sqrt(4 / np.sqrt(3) * areas)  # The side of an equilateral triangle.
        corners = cells.ravel()
        at_vertices = np.bincount(corners, np.repeat(sizes, 3)) / np.bincount(corners)
        top = 1.25 * float(at_vertices.max())
        image = Sampler(nodes, grid)(at_vertices)
        maps.show(axes, grid, image, "cividis", (0, top))
        maps.colour_bar(axes, "cividis", (0, top), maps.with_unit("cell size", unit))
        if len(mesh.cells) <= _MOST_CELLS:
            width = min(0.6, 18 / np.sqrt(len(mesh.cells)))
            axes.triplot(*mesh.points.T, mesh.cells, color=maps.INK, linewidth=width)
        _mark(axes, marks)
    return figure
