"""What all maps share: their layout, colour scales, scale bar and labels."""

import contextlib
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patheffects import Normal, Stroke
from matplotlib.ticker import MultipleLocator

from fem_territory.domain import seams
from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.output.colouring import colouring
from fem_territory.output.pixels import Grid
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Units

INK = "#22262b"
PACK_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288")
"""Told apart with any colour blindness (after Okabe and Ito)."""

_BARRIER = "#3ee6ff"  # On none of the colour scales.
_MOST_BOLD = 70  # Borders, as between 25 territories.
_MOST_DOTS = 1000  # More are drawn smaller.


def shortened(text: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= 24 else text[:23] + "…"


def literal(axes: Axes, x: float, y: float, text: str, **style: Any) -> None:
    """Write a user's name, shortened to fit and never read as mathematics."""
    axes.text(x, y, shortened(text), parse_math=False, **style)


def length_unit(nodes: Nodes, units: Units) -> str:
    return "km" if nodes.mesh.crs else units.length


def with_unit(quantity: str, unit: str) -> str:
    return f"{quantity} ({unit})" if unit else quantity


def density_label(nodes: Nodes, units: Units) -> str:
    unit = length_unit(nodes, units)
    return with_unit("density", unit and f"per {unit}{'²' * (nodes.mesh.dimension - 1)}")


def moment(time: float | None, units: Units) -> str:
    return "steady state" if time is None else f"t = {time:.4g} {units.time}".rstrip()


@contextlib.contextmanager
def any_text() -> Iterator[None]:
    """Make and draw figures whatever the names: not through LaTeX, which a user's settings may ask
    for, and without complaint about letters that the font lacks.
    """
    with rc_context({"text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def pack_style(index: int) -> dict[str, Any]:
    """The colour and dashes of a pack's curves."""
    turn, colour = divmod(index, len(PACK_COLOURS))
    return {"color": PACK_COLOURS[colour], "linestyle": ("-", "--", ":", "-.")[turn % 4]}


def frame(axes: Axes, title: str, across: str, up: str) -> None:
    """Give quiet axes their title and labels."""
    axes.set_title(title, loc="left", color=INK, fontsize=13, parse_math=False)
    axes.set_xlabel(across, color=INK, parse_math=False, labelpad=2)
    axes.set_ylabel(up, color=INK, parse_math=False, labelpad=2)
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 5))
    axes.tick_params(labelsize=9, color="#9aa0a6", labelcolor="#555b62")
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color("#9aa0a6")


def show(
    axes: Axes, grid: Grid, image: np.ndarray, colours: str, limits: tuple[float, float]
) -> None:
    """Lay an image of values, or of colours, on a map."""
    axes.imshow(image, colours, Normalize(*limits), extent=grid.extent, aspect=axes.get_aspect())


def figure_under(onto: Sequence[Axes], most: int) -> Figure:
    """The figure of a user's axes, which are to take the first of ``most`` panels."""
    if len(onto) > most:
        raise InputError(f"ax: has {len(onto)} axes, and this picture needs {most}; give no more")
    figure = onto[0].get_figure(root=True)
    assert figure is not None
    return figure


def map_figure(
    nodes: Nodes,
    grid: Grid,
    units: Units,
    titles: Sequence[str],
    dpi: float = 130,
    onto: Sequence[Axes] = (),
) -> tuple[Figure, list[Axes]]:
    """Empty maps of the region with its outline: side by side, or stacked if it is very long.

    With ``onto``, the first maps are drawn on these axes, and the others are left out.
    """
    left, right, bottom, top = grid.extent
    margin = 0.02 * max(right - left, top - bottom)
    width, height = right - left + 2 * margin, top - bottom + 2 * margin
    stacked = width > 3 * height
    inches = min((9.5 if stacked else 5.2) / width, 5.2 / height)
    strip = 0.34  # Under the region, for the scale bar.
    panel = np.array([max(width * inches, 2.6), height * inches + strip])
    before, after = np.array([0.85, 0.55]), np.array([0.95, 0.42])
    tile = before + panel + after
    size = tile * ([1, len(titles)] if stacked else [len(titles), 1])
    figure = figure_under(onto, len(titles)) if onto else Figure(figsize=tuple(size), dpi=dpi)
    unit = length_unit(nodes, units)
    ends = nodes.boundary_nodes
    outline = nodes.points[ends if nodes.degree == 1 else ends[:, [0, 2, 1]]]
    panels = []
    for index, title in enumerate(titles[: len(onto) or None]):
        if onto:
            axes = onto[index]
            axes.set_aspect("equal")
            room = np.array(axes.bbox.size) / figure.dpi
            inches = max(min(0.9 * room[0] / width, (room[1] - strip) / height), 0.1 * inches)
            panel[0] = max(width * inches, min(2.6, room[0]))
        else:
            corner = before + tile * ([0, len(titles) - 1 - index] if stacked else [index, 0])
            axes = figure.add_axes((*corner / size, *panel / size))
        reach = panel[0] / inches / 2
        axes.set_xlim((left + right) / 2 - reach, (left + right) / 2 + reach)
        axes.set_ylim(bottom - margin - strip / inches, top + margin)
        axes.set_autoscale_on(False)
        frame(axes, title, with_unit("x", unit), with_unit("y", unit))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MultipleLocator(round_length(1.5 / inches)))
        axes.add_collection(
            LineCollection(list(outline), colors=INK, linewidths=0.8, capstyle="round", zorder=3)
        )
        _scale_bar(axes, unit, inches)
        mark_barriers(axes, nodes.mesh)
        panels.append(axes)
    return figure, panels


def round_length(most: float) -> float:
    """The longest of 1, 2 and 5 times a power of ten that does not exceed ``most``."""
    power = 10 ** np.floor(np.log10(most))
    return float(max(step * power for step in (0.5, 1, 2, 5) if step * power <= most))


def _scale_bar(axes: Axes, unit: str, inches: float) -> None:
    left, right = axes.get_xlim()
    length = round_length((right - left) / 3.4)
    end, level = right - 0.1 / inches, axes.get_ylim()[0] + 0.16 / inches
    axes.plot([end - length, end], [level] * 2, color=INK, linewidth=3, solid_capstyle="butt")
    label = f"{length:,g} {unit or ('unit' if length == 1 else 'units')}"
    start = end - length - 0.07 / inches
    literal(axes, start, level, label, ha="right", va="center_baseline", fontsize=9, color=INK)


def colour_bar(
    axes: Axes, colours: str | Colormap, limits: tuple[float, float], label: str
) -> None:
    figure = axes.get_figure(root=True)
    assert figure is not None
    box, inch = axes.get_position(), 1 / figure.get_figwidth()
    place = (box.x1 + 0.08 * inch, box.y0 + 0.1 * box.height, 0.12 * inch, 0.8 * box.height)
    scale = ScalarMappable(Normalize(*limits), colours)
    if axes.get_aspect() == "auto":
        bar = figure.colorbar(scale, cax=figure.add_axes(place))
    else:  # A user's axes, beside which no room was left.
        share = 0.04 * min(axes.get_data_ratio(), 2)
        bar = figure.colorbar(scale, ax=axes, fraction=share, pad=0.03)
    bar.set_label(label, color=INK, parse_math=False)
    bar.ax.tick_params(labelsize=9, color="#9aa0a6", labelcolor="#555b62")
    bar.ax.locator_params(nbins=5)
    bar.ax.ticklabel_format(scilimits=(-2, 4))
    bar.ax.spines[:].set_visible(False)


def border_lines(axes: Axes, lines: Sequence[Floats]) -> None:
    """White with a dark rim, to show on either end of a colour scale. Many are drawn thinner."""
    weight = min(1.0, (_MOST_BOLD / max(len(lines), 1)) ** 0.4)
    for colour, width, alpha, level in ((INK, 2.3, 0.5, 2), ("white", 1.1, 1.0, 2.1)):
        style: dict[str, Any] = {"alpha": alpha, "zorder": level, "snap": False}
        axes.add_collection(
            LineCollection(lines, colors=colour, linewidths=weight * width, **style), autolim=False
        )


def mark_barriers(axes: Axes, mesh: Mesh) -> None:
    """Lines with a dark rim, thinner if there are many, and their key; on an interval, uprights."""
    if not len(mesh.seams):
        return
    sides = np.concatenate(seams.lines(mesh))
    if mesh.dimension == 1:
        for x in sides.ravel():
            axes.axvline(x, color=INK, linewidth=1, linestyle=(0, (4, 2)), zorder=1)
        return
    length = np.linalg.norm(sides[:, 1] - sides[:, 0], axis=1).sum()
    weight = np.clip(np.sqrt(np.ptp(mesh.points, axis=0).max() / length), 0.45, 1)
    for colour, width, level in ((INK, 3.0, 3.1), (_BARRIER, 1.6, 3.2)):
        style: dict[str, Any] = {"linewidths": weight * width, "capstyle": "round", "snap": False}
        axes.add_collection(
            LineCollection(list(sides), colors=colour, zorder=level, **style), False
        )
    rim = [Stroke(linewidth=3, foreground=INK), Normal()]
    key = Line2D([], [], color=_BARRIER, linewidth=1.6, path_effects=rim)
    look: dict[str, Any] = {"frameon": False, "fontsize": 9, "labelcolor": INK, "borderpad": 0.2}
    axes.add_artist(Legend(axes, [key], ["barrier"], loc="lower left", handlelength=1.4, **look))


def den_colours(dens: Floats) -> list[str]:
    """A colour for each group, unlike those of the nearest."""
    from scipy.spatial import KDTree

    nearest = KDTree(dens).query(dens, list(range(1, min(len(dens), 6) + 1)))[1]
    pairs = [(i, j) for i, row in enumerate(nearest.tolist()) for j in row if i != j]
    return [pack_style(k)["color"] for k in colouring(len(dens), pairs, len(PACK_COLOURS))]


def mark_fixes(
    axes: Axes, fixes: Sequence[Floats], colours: Sequence[str], *, rim: bool = False
) -> None:
    """Each group's fixes as dots, smaller where there are many. A rim shows them on any colour."""
    weight = float(np.clip(np.sqrt(_MOST_DOTS / max(sum(map(len, fixes)), 1)), 0.4, 1))
    style: dict[str, Any] = {"markeredgewidth": 0, "rasterized": True}
    for places, colour in zip(fixes, cycle(colours)):
        if rim:
            axes.plot(*places.T, "o", color="white", ms=3.8 * weight, zorder=2.2, **style)
        axes.plot(*places.T, "o", color=colour, ms=2.6 * weight, alpha=0.8, zorder=2.3, **style)


def mark_dens(axes: Axes, dens: Floats, colours: Sequence[str]) -> None:
    size = 60 * min(1, np.sqrt(_MOST_BOLD / 3 / len(dens)))
    x, y = dens.T
    axes.scatter(x, y, size, "white", marker="^", lw=size / 20, zorder=3.4)
    axes.scatter(x, y, size, colours, marker="^", edgecolors=INK, lw=0.7, zorder=3.5)


def short_name(name: str) -> str:
    return re.sub(r"^pack_(\d+)$", r"\1", name)


def name_places(axes: Axes, places: Iterable[tuple[str, float, float]]) -> None:
    tag = {"facecolor": "white", "edgecolor": INK, "linewidth": 0.4, "alpha": 0.9}
    style = {"ha": "center", "va": "center", "color": INK, "fontsize": 8.5, "zorder": 4}
    for name, x, y in places:
        short = short_name(name)
        shape = "circle,pad=0.2" if len(short) <= 2 else "round,pad=0.25"
        literal(axes, x, y, short, bbox={"boxstyle": shape, **tag}, **style)
