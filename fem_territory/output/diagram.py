"""The bifurcation diagram, drawn from a continuation's table and summary."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from fem_territory.output.maps import INK, PACK_COLOURS, any_text

PICTURE = "diagram.png"

_COLOURS = (INK, *PACK_COLOURS)
_DASHES = (0, (3, 2))
_MARKS = {"fold": ("^", "fold"), "branch": ("o", "branch point"), "hopf": ("s", "Hopf point")}
_MARK_STYLE: dict[str, Any] = {"linestyle": "", "color": INK, "markerfacecolor": "white"}
_SYMBOLS = {
    **{"prey.diffusion": "D", "prey.growth": "r", "prey.capacity": "K", "packs.diffusion": "d"},
    **{"packs.mortality": "l", "packs.predation": "p", "packs.handling_time": "T"},
    **{"packs.aggression": "β", "domain.scale": "size of the region"},
}


@any_text()
def draw_diagram(table: Mapping[str, np.ndarray], summary: Mapping[str, Any], path: Path) -> None:
    """Two measures of every state against the parameter.

    The upper is the root-mean-square density of the largest pack. It rises when packs segregate
    and when one gains on the others, and is the same for mirror images.
    """
    figure = Figure(figsize=(8.6, 6.6), dpi=120, layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    panels = (
        (upper, table["largest_rms"], "largest pack's density\n(root mean square)"),
        (lower, table["total_predators"] / table["area"], "density of all packs\n(mean)"),
    )
    for axes, heights, label in panels:
        _draw_branches(axes, table, summary, heights)
        axes.set_ylabel(label, color=INK)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(y=0.08)
        if np.ptp(heights) < 1e-6 * heights.max():  # Or round-off would fill the panel.
            axes.set_ylim(0.9 * heights.max(), 1.1 * heights.max())
    _label_points(upper, table, summary)
    _parameter_axis(lower, summary)
    figure.legend(handles=_legend(summary), loc="outside right upper", frameon=False, fontsize=9)
    figure.savefig(path)


def _draw_branches(
    axes: Axes, table: Mapping[str, np.ndarray], summary: Mapping[str, Any], heights: np.ndarray
) -> None:
    values, stable = table["value"], table["stable"]
    for index, branch in enumerate(summary["branches"]):
        rows = np.flatnonzero(table["branch"] == index).tolist()
        rows = rows if branch["from_point"] is None else [branch["from_point"], *rows]
        colour = _COLOURS[index % len(_COLOURS)]
        # A special point is marginal, so the other end of a segment decides.
        runs = itertools.groupby(itertools.pairwise(rows), lambda ends: stable[list(ends)].any())
        for solid, segments in runs:
            run = list(dict.fromkeys(itertools.chain(*segments)))
            style: dict[str, Any] = {"lw": 2.2} if solid else {"lw": 1.2, "linestyle": _DASHES}
            axes.plot(values[run], heights[run], color=colour, **style)
        if not branch["finished"]:
            axes.plot(values[rows[-1]], heights[rows[-1]], "x", color=colour)
    for special in summary["special_points"]:
        row, marker = special["point"], _MARKS[special["kind"]][0]
        axes.plot(values[row], heights[row], marker=marker, zorder=3, **_MARK_STYLE)


def _label_points(axes: Axes, table: Mapping[str, np.ndarray], summary: Mapping[str, Any]) -> None:
    """Values beside the first special points, leaving out those that would overlap."""
    places = np.column_stack([table["value"], table["largest_rms"]])
    if _logarithmic(summary):
        places[:, 0] = np.log(places[:, 0])
    places /= np.maximum(np.ptp(places, axis=0), 1e-6 * np.abs(places).max(axis=0) + 1e-300)
    taken: list[np.ndarray] = []
    for special in summary["special_points"]:
        row, times = special["point"], special["multiplicity"]
        if any(np.all(np.abs(places[row] - other) < (0.13, 0.05)) for other in taken):
            continue
        taken.append(places[row])
        axes.annotate(
            f"{special['value']:.3g}" + (f" ×{times}" if times > 1 else ""),
            (table["value"][row], table["largest_rms"][row]),
            xytext=(4, -12),
            textcoords="offset points",
            fontsize=8.5,
            color=INK,
        )


def _logarithmic(summary: Mapping[str, Any]) -> bool:
    low, high = sorted((summary["from"], summary["to"]))
    return bool(low > 0 and high > 50 * low)


def _parameter_axis(axes: Axes, summary: Mapping[str, Any]) -> None:
    key = summary["parameter"]
    label = f"{_SYMBOLS[key]} ({key})" if key in _SYMBOLS else key
    axes.set_xlabel(label, color=INK, parse_math=False)
    axes.update_datalim([(summary["from"], 0), (summary["to"], 0)], updatey=False)
    if _logarithmic(summary):
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator())
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())


def _legend(summary: Mapping[str, Any]) -> list[Line2D]:
    branches, kinds = summary["branches"], {item["kind"] for item in summary["special_points"]}
    handles = [
        Line2D([], [], color="grey", lw=2.2, label="stable"),
        Line2D([], [], color="grey", lw=1.2, linestyle=_DASHES, label="not stable"),
    ]
    for kind, (marker, label) in _MARKS.items():
        if kind in kinds:
            handles.append(Line2D([], [], marker=marker, label=label, **_MARK_STYLE))
    if not all(branch["finished"] for branch in branches):
        handles.append(Line2D([], [], marker="x", linestyle="", color="grey", label="unfinished"))
    for index, colour in enumerate(_COLOURS[: len(branches)]):
        alike = range(index, len(branches), len(_COLOURS))
        label = "branch " + ", ".join(map(str, alike[:3])) + (", …" if len(alike) > 3 else "")
        handles.append(Line2D([], [], color=colour, lw=2.2, label=label))
    return handles
