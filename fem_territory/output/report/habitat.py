"""Maps of the habitat that a result was computed with."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.tri import Triangulation

from fem_territory.domain.mesh import Nodes
from fem_territory.output import maps, picture
from fem_territory.output.habitat_file import HABITAT, Varying, read_habitat
from fem_territory.output.pixels import Sampler
from fem_territory.output.report import film, rates
from fem_territory.output.report.page import Picture, Section
from fem_territory.output.report.words import MODEL_UNITS, Measures, Summary, finite
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import first_few
from fem_territory.scenario import Units

_TITLE = "The habitat that was used"
_LEVEL = "The ground is alike everywhere: no rate differs from place to place."
_PINK = maps.PACK_COLOURS[3]
_COLOURS = colormaps["cividis"].with_extremes(over=_PINK)


def habitat_section(
    folder: Path, summary: Summary, measures: Measures, varied: Sequence[str] = ()
) -> Section:
    """``varied`` are the keys of a sweep or a continuation."""
    scenario, command = summary["scenario"], summary["command"]
    if command == "census":
        folder = min(folder.glob(f"starts/*/{HABITAT}"), default=folder / HABITAT).parent
    if not (folder / HABITAT).exists():
        return Section(_TITLE, [_unstored(summary)])
    nodes, fields = read_habitat(folder)
    fields = [one for one in fields if one.key not in varied]  # A number took its place.
    if nodes is None or not fields:
        return Section(_TITLE, [_LEVEL])
    text = (
        "All that differs from place to place, as the solver had it on its mesh. Detail that is "
        "finer than the mesh played no part."
    )
    if any(np.isinf(one.values).any() for one in fields):
        text += " Pink marks where there is no limit."
    shaping = ("constants.", "domain.", *(f"{one.key}." for one in fields))
    if moving := [key for key in varied if key.startswith(shaping)]:
        text += (
            f" It is shown at the scenario's own {' and '.join(moving)}, and may differ at others."
        )
    seasonal = summary.get("equations", {}).get("seasonal", ())
    if any(key.startswith(one.key) for key in seasonal for one in fields):
        text += " Rates that change with time are shown at t = 0."
    units = Units(length=measures.length, time=measures.time)
    sample = Sampler(nodes, picture.map_grid(nodes)) if measures.flat else None
    pictures = []
    for one in fields:
        unit = rates.unit_of(one.key, measures, scenario)
        title = rates.TITLES.get(one.key, f"A part of {one.key} that depends on the place")
        if one.key.startswith("ranges.habitat."):
            title, unit = one.key.removeprefix("ranges.habitat."), "as given"
        title += f": {one.whose}" * bool(one.whose)
        limits = _limits([other.values for other in fields if other.key == one.key])
        pictures.append(
            _drawn(one, limits, nodes, sample, units, title, f"{one.key} ({unit or MODEL_UNITS})")
        )
    return Section(_TITLE, [text], pair=pictures)


def _unstored(summary: Summary) -> str:
    def is_level(value: object) -> bool:
        if isinstance(value, list):
            return all(map(is_level, value))
        return finite(value) or value == "inf"

    scenario = summary["scenario"]
    if summary["command"] in ("ranges", "fit"):
        keys = [f"ranges.habitat.{name}" for name in scenario["ranges"].get("habitat", ())]
    else:
        found = rates.rates_in(summary).items()
        keys = [key for key, value in found if not is_level(value) and not key.endswith(".edge")]
        terms = scenario.get("model", {}).items()
        keys += [f"model.{term}" for term, text in terms if re.search(r"\b[xy]\b", text)]
    if not keys:
        return _LEVEL
    return (
        f"These may differ from place to place: {first_few(keys)}. The folder holds no copy of "
        "them, so there is no map. Compute the result again for one."
    )


def _limits(fields: Sequence[Floats]) -> tuple[float, float]:
    """One scale for all maps of a rate; from 0 if they are level."""
    values = np.concatenate(fields)
    bounded = values[np.isfinite(values)]
    low, high = (float(bounded.min()), float(bounded.max())) if len(bounded) else (0.0, 0.0)
    if high - low <= 1e-6 * abs(high):
        return min(low, 0.0), max(high, 0.0) or float(low == 0)
    return low, high


@maps.any_text()
def _drawn(
    field: Varying,
    limits: tuple[float, float],
    nodes: Nodes,
    sample: Sampler | None,
    units: Units,
    title: str,
    label: str,
) -> Picture:
    low, high = limits
    if sample is None:
        axes = film.chart()
        maps.frame(axes, "", maps.with_unit("x", units.length), label)
        _profile(axes, field, nodes, low, high)
    else:
        _, (axes,) = maps.map_figure(nodes, sample.grid, units, [""], film.DPI)
        maps.colour_bar(axes, _COLOURS, (low, high), label)
        shares = np.where(
            np.isinf(field.values), 1e3, ((field.values - low) / (high - low)).clip(0, 0.999)
        )
        if field.by_cell:
            x, y = nodes.mesh.points.T
            cells = Triangulation(x, y, nodes.mesh.cells)
            axes.tripcolor(cells, facecolors=shares, cmap=_COLOURS, clim=(0, 1))
        else:
            maps.show(axes, sample.grid, _COLOURS(sample(shares)), "cividis", (0, 1))
    axes.set_title(title[:60], loc="left", color=maps.INK, fontsize=12, parse_math=False)
    return film.chart_picture(axes, f"{title}, {label}")


def _profile(axes: Axes, field: Varying, nodes: Nodes, low: float, high: float) -> None:
    cells = nodes.mesh.cells if field.by_cell else nodes.linear_cells
    heights = np.repeat(field.values[:, None], 2, 1) if field.by_cell else field.values[cells]
    unlimited, room = np.isinf(heights).any(axis=1), 0.08 * (high - low)
    heights[unlimited] = high + room / 2
    colours = np.where(unlimited, _PINK, maps.INK).tolist()
    lines = list(np.dstack([nodes.points[cells, 0], heights]))
    axes.add_collection(LineCollection(lines, colors=colours, capstyle="round"))
    axes.set(xlim=(nodes.points.min(), nodes.points.max()), ylim=(low - room, high + room))
