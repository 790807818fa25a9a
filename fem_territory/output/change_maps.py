"""Pictures of a comparison: maps in 2D, and profiles in 1D."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from shapely.plotting import patch_from_polygon

from fem_territory.domain.mesh import Nodes
from fem_territory.output import maps
from fem_territory.output.change import SIDES, Change, Sampled
from fem_territory.output.colouring import PALE, colouring
from fem_territory.output.picture import MOST_NAMES, map_grid, name_territories, panels_in_row
from fem_territory.scenario import Units

TITLES = {
    "ground": "Ground that changed hands",
    "predators": "Change in predators",
    "prey": "Change in prey",
    "use": "Change in use, by all groups",
    "before": "Territories before",
    "after": "Territories after",
    "border": "Change in how often a border",
    "beyond_chance": "The part beyond chance",
    "refuge": "Change in how often a prey refuge",
}
_EMPTY = "#7d838a"


class Painter:
    """Draws any of the `panels`. A pack has one colour in all of them."""

    def __init__(self, change: Change, summary: Mapping[str, Any]) -> None:
        self._change, self._summary = change, summary
        self._units = Units(length=summary["length_unit"], time=summary["time_unit"])
        flat = change.nodes[1].mesh.dimension == 2
        self._grid = map_grid(change.nodes[1]) if flat else None
        self._sampled = Sampled(change, self._grid)

    @property
    def panels(self) -> list[str]:
        """The first two make the picture."""
        if self._change.territories:
            return ["ground", *self._change.fields, *(SIDES if self._grid else ())]
        return ["border", *["beyond_chance"] * bool(self._change.chance), "refuge"]

    def figure(self, panels: Sequence[str] = (), onto: Sequence[Axes] = ()) -> Figure:
        panels = panels or self.panels[: max(2, len(onto))]
        titles, nodes = [TITLES[panel] for panel in panels], self._nodes(panels[0])
        if self._grid:
            figure, row = maps.map_figure(nodes, self._grid, self._units, titles, onto=onto)
        else:
            figure, row = panels_in_row(len(panels), onto, layout="constrained")
            for axes, title in zip(row, titles, strict=False):
                maps.frame(axes, title, maps.with_unit("x", self._units.length), "")
                axes.set_xlim(*self._sampled.x[[0, -1]])
                maps.mark_barriers(axes, nodes.mesh)
        for axes, panel in zip(row, panels, strict=False):
            if panel not in ("ground", *SIDES):
                self._difference(axes, panel)
            elif not self._grid:
                self._strips(axes)
            elif panel == "ground":
                self._ground(axes)
            else:
                self._territories(axes, SIDES.index(panel))
        return figure

    def _nodes(self, panel: str) -> Nodes:
        """Those whose barriers a map shows."""
        before, after = self._change.nodes
        if panel in SIDES:
            return self._change.nodes[SIDES.index(panel)]
        return before if len(before.mesh.seams) > len(after.mesh.seams) else after

    @cached_property
    def _colours(self) -> dict[str | None, str]:
        index = {row["name"]: k for k, row in enumerate(self._summary["packs"])}
        pairs = {
            (index[row["from_pack"]], index[row["to_pack"]])
            for row in self._summary["transfers"]
            if row["kind"] in ("taken", "split")
        }
        for held in self._change.territories:
            own, shapes = np.array([index[name] for name in held]), np.array([*held.values()])
            if len(own):
                i, j = own[shapely.STRtree(shapes).query(shapes, "intersects")].tolist()
                pairs |= {(a, b) for a, b in zip(i, j, strict=True) if a < b}
        found = colouring(len(index), sorted(pairs), len(PALE))
        return {None: _EMPTY} | {name: PALE[found[k] % len(PALE)] for name, k in index.items()}

    def _difference(self, axes: Axes, panel: str) -> None:
        field = self._change.fields["border" if panel == "beyond_chance" else panel]
        values = self._sampled.change(field)
        label, scale = maps.density_label(self._change.nodes[1], self._units), 1
        if not self._change.territories:
            label, scale = "percentage points of the time", 100
        # No smaller a scale, or round-off would look like a change.
        least = 0.01 * max(float(one.max()) for one in field) or 1.0
        most = scale * max(float(np.nanmax(np.abs(values))), least)
        if panel == "beyond_chance" and self._change.chance:
            values = values * (np.abs(values) > np.hypot(*self._sampled(self._change.chance)))
        if self._grid:
            maps.show(axes, self._grid, scale * values, "RdBu_r", (-most, most))
            maps.colour_bar(axes, "RdBu_r", (-most, most), label)
            return
        for part, colour in ((values.clip(0), "#d6604d"), (values.clip(None, 0), "#4393c3")):
            axes.fill_between(self._sampled.x, scale * part, color=colour, lw=0)
        axes.axhline(0, color=maps.INK, lw=0.6)
        axes.set_ylim(-1.1 * most, 1.1 * most)
        axes.set_ylabel(label, parse_math=False)

    def _takers(self) -> list[tuple[str | None, Any]]:
        rows = zip(self._summary["transfers"], self._change.transfers, strict=True)
        return [(row["to_pack"], shape) for row, shape in rows]

    def _fill(self, axes: Axes, held: Sequence[tuple[str | None, Any]], alpha: float = 1) -> None:
        patches = [patch_from_polygon(shape) for _, shape in held]
        colours = [to_rgba(self._colours[name], alpha) for name, _ in held]
        axes.add_collection(PatchCollection(patches, facecolors=colours, lw=0), autolim=False)

    def _outline(self, axes: Axes, side: int, **style: Any) -> None:
        shapes = list(self._change.territories[side].values())
        # Merged, or the dashes of two neighbours would fill each other's gaps.
        lines = shapely.get_parts(shapely.line_merge(shapely.union_all(shapely.boundary(shapes))))
        width = 0.9 * min(1.0, (MOST_NAMES / max(len(shapes), 1)) ** 0.4)
        drawn = LineCollection([*map(shapely.get_coordinates, lines)], linewidths=width, **style)
        axes.add_collection(drawn, autolim=False)

    def _territories(self, axes: Axes, side: int, alpha: float = 1) -> None:
        held = self._change.territories[side]
        self._fill(axes, list(held.items()), alpha)
        self._outline(axes, side, colors=maps.INK, zorder=2)
        name_territories(axes, list(held), list(held.values()))

    def _ground(self, axes: Axes) -> None:
        self._territories(axes, 1, alpha=0.18)
        self._fill(axes, self._takers())
        self._outline(axes, 0, colors=maps.INK, linestyles=":", zorder=1.9)
        keys: list[Any] = [
            Line2D([], [], color=maps.INK, lw=0.9, ls=":", label="before"),
            Line2D([], [], color=maps.INK, lw=0.9, label="after"),
            Patch(color=PALE[0], label="gained"),
            Patch(color=PALE[0], alpha=0.18, lw=0, label="kept"),
        ]
        keys += [Patch(color=_EMPTY, label="emptied")] * (None in dict(self._takers()))
        style: dict[str, Any] = {"handlelength": 1.1, "borderaxespad": 0, "frameon": False}
        axes.legend(handles=keys, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=9, **style)

    def _strips(self, axes: Axes) -> None:
        """On an interval, the territories as bars."""
        before, after = (list(held.items()) for held in self._change.territories)
        rows: dict[str, Sequence[tuple[Any, Any]]]
        rows = {"before": before, "changed": self._takers(), "after": after}
        for level, (title, held) in enumerate(rows.items()):
            for name, shape in held:
                left, _, right, _ = shapely.bounds(shapely.get_parts(shape)).T
                bars = list(zip(left, right - left, strict=True))
                axes.broken_barh(bars, (level - 0.4, 0.8), color=self._colours[name], lw=0)
                if title in SIDES and len(held) <= MOST_NAMES:
                    middle = ((left + right) / 2)[np.argmax(right - left)]
                    maps.name_places(axes, [(name, middle, level)])
        axes.set_yticks(range(len(rows)), list(rows))
        axes.set_ylim(len(rows) - 0.5, -0.5)
