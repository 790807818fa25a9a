"""Pictures of home ranges: maps in 2D, and profiles in 1D."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from shapely.plotting import patch_from_polygon

from fem_territory.analysis.home_ranges import ranges_of
from fem_territory.domain.space_use import SpaceUse
from fem_territory.output import maps
from fem_territory.output.picture import (
    MOST_NAMES,
    colour_limits,
    map_grid,
    panels_in_row,
    profile_axes,
)
from fem_territory.output.pixels import Sampler
from fem_territory.runtime.arrays import Floats
from fem_territory.scenario import Units

_STYLES = {95: (0.08, 0.8), 50: (0.25, 1.5)}  # The opacity of a range, and the width of its line.
_GONE = "#7d838a"


def figure_of(
    use: SpaceUse,
    before: SpaceUse | None,
    everyone: SpaceUse,
    units: Units,
    onto: Sequence[Axes] = (),
) -> Figure:
    """The ranges and the scent; or the ranges before, those after, and the change in use.

    Groups keep the colours that they have among ``everyone``.
    """
    named = zip(everyone.names, maps.den_colours(everyone.dens), strict=True)
    colours = {name: colour for name, colour in named if name in use.names}
    if before is None:
        states, titles = [use], ["Home ranges", "Scent marks of all groups"]
        field = use.scent.sum(axis=1)
        scale, limits = "magma_r", colour_limits(field)
    else:
        gone = [name for name in before.names if name not in use.names]
        whom = maps.shortened(", ".join(gone)) if len(gone) < 3 else f"{len(gone)} groups"
        states, titles = [before, use], ["Before", f"Without {whom}", "Change in the others' use"]
        kept = np.isin(before.names, use.names)
        field = use.densities.sum(axis=1) - before.densities @ kept
        # No smaller a scale, or round-off would look like a change.
        most = max(np.abs(field).max(), 1e-3 * use.densities.max())
        scale, limits = "RdBu_r", (-most, most)
    if use.nodes.mesh.dimension == 1:
        return _profiles(states, titles, field, colours, units, onto)
    grid = map_grid(use.nodes)
    figure, panels = maps.map_figure(use.nodes, grid, units, titles, onto=onto)
    for axes, state in zip(panels, states, strict=False):
        _ranges(axes, state, colours, with_fixes=state is states[0])
    _legend(panels[0], with_fixes=bool(states[0].fixes))
    if len(panels) < len(titles):
        return figure
    maps.show(panels[-1], grid, Sampler(use.nodes, grid)(field), scale, limits)
    maps.colour_bar(panels[-1], scale, limits, maps.density_label(use.nodes, units))
    if before is not None:
        maps.mark_dens(panels[-1], before.dens, [colours.get(name, _GONE) for name in before.names])
    return figure


def _style(colour: str, percent: int, weight: float = 1.0) -> dict[str, Any]:
    opacity, width = _STYLES[percent]
    return {"facecolor": to_rgba(colour, opacity), "edgecolor": colour, "lw": weight * width}


def _ranges(axes: Axes, use: SpaceUse, colours: Mapping[str, str], *, with_fixes: bool) -> None:
    own = [colours.get(name, _GONE) for name in use.names]
    weight = min(1.0, (MOST_NAMES / len(own)) ** 0.4)
    for percent in _STYLES:
        for ranges, colour in zip(ranges_of(use), own, strict=True):
            shape = shapely.orient_polygons(ranges[percent].polygon)
            axes.add_artist(patch_from_polygon(shape, **_style(colour, percent, weight)))
    if with_fixes:
        maps.mark_fixes(axes, use.fixes, own)
    maps.mark_dens(axes, use.dens, own)
    if len(own) <= MOST_NAMES:
        rise = 0.19 * np.ptp(axes.get_ylim()) * axes.figure.dpi / axes.bbox.height
        dens = zip(use.names, use.dens, strict=True)
        maps.name_places(axes, [(name, x, y + rise) for name, (x, y) in dens])


def _legend(axes: Axes, *, with_fixes: bool) -> None:
    keys: list[Any] = [Patch(label=f"{key}%", **_style(_GONE, key)) for key in sorted(_STYLES)]
    keys.append(Line2D([], [], ls="", marker="^", color=_GONE, mec=maps.INK, label="den"))
    keys += [Line2D([], [], ls="", marker=".", color=_GONE, label="fix")] * with_fixes
    style: dict[str, Any] = {"handlelength": 1.1, "borderaxespad": 0, "frameon": False}
    axes.legend(handles=keys, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=9, **style)


def _profiles(
    states: list[SpaceUse],
    titles: list[str],
    field: Floats,
    colours: Mapping[str, str],
    units: Units,
    onto: Sequence[Axes],
) -> Figure:
    nodes = states[0].nodes
    order = np.argsort(nodes.points[:, 0])
    x, top = nodes.points[order, 0], max(state.densities.max() for state in states)
    figure, panels = panels_in_row(len(titles), onto, layout="constrained")
    for axes, title in zip(panels, titles, strict=False):
        profile_axes(axes, nodes, units, title, top)
    for axes, state in zip(panels, states, strict=False):
        for k, (name, ranges) in enumerate(zip(state.names, ranges_of(state), strict=True)):
            density, colour = state.densities[order, k], colours.get(name, _GONE)
            axes.plot(x, density, color=colour)
            for percent, (opacity, _) in _STYLES.items():
                inside = ranges[percent].excess[order] > 0
                axes.fill_between(x, density, where=inside, color=colour, alpha=opacity, lw=0)
            axes.plot(state.dens[k], 0, "^", color=colour, mec=maps.INK, clip_on=False, zorder=3)
            if len(state.names) <= MOST_NAMES:
                place = np.average(x, weights=nodes.weights[order] * density), density.max()
                maps.literal(axes, *place, name, color=colour, ha="center", va="bottom")
    if len(panels) < len(titles):
        return figure
    panels[-1].plot(x, field[order], color=maps.INK)
    panels[-1].set_ylim(1.12 * min(field.min(), 0), 1.12 * max(field.max(), 1e-3 * top))
    return figure
