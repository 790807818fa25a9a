"""Charts over the time of a run: totals, and for packs that split their count and lineage."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fem_territory.domain.lineage import Life, Lineage
from fem_territory.output import maps, picture
from fem_territory.output.report import film
from fem_territory.output.report.page import Picture
from fem_territory.runtime.arrays import Floats
from fem_territory.scenario import Units

_MOST_IN_LEGEND, _MOST_RULED = 14, 30
_EVENTS = "#b2182b"
_FATES = {
    True: ("alive at the end", maps.PACK_COLOURS[0]),
    False: ("died out", maps.PACK_COLOURS[1]),
}

type Bundle = tuple[str, Sequence[Floats], dict[str, Any]]  # Lines of (x, y), under one label.


@maps.any_text()
def totals_charts(
    times: Floats,
    totals: Floats,
    names: Sequence[str],
    units: Units,
    alive: np.ndarray | None = None,
) -> list[Picture]:
    """Each pack's total over time, and that of all predators beside the prey's."""
    lines = [np.column_stack([times, total]) for total in totals.T[1:]]
    each = _by_name(lines, names)
    if alive is not None and len(each) > picture.MOST_NAMES:
        each = _by_fate(lines, alive.tolist())
        if alive.any():
            median = np.column_stack([times, np.median(totals[:, 1:][:, alive], axis=1)])
            each.append(("median of the living", [median], {"color": maps.INK, "linewidth": 1.8}))
    return _totals(each, times, totals, units)


@maps.any_text()
def lineage_charts(times: Floats, totals: Floats, lineage: Lineage, units: Units) -> list[Picture]:
    """The count and the family tree, and then as `totals_charts`, but by pack and not by column."""
    lives, lines = lineage.lives, life_lines(times, totals, lineage)
    each = _by_name(lines, [life.name for life in lives])
    if len(each) > _MOST_IN_LEGEND:
        each = _by_fate(lines, [life.death is None for life in lives])
    axes, counts = _axes("Living packs", "packs", times, units), lineage.counts(times)
    axes.step(times, counts, where="post", color=maps.PACK_COLOURS[0])
    axes.set_ylim(0, 1.1 * counts.max(initial=1))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    count = film.chart_picture(axes, "The number of living packs over time")
    return [count, _tree(lives, times, units), *_totals(each, times, totals, units)]


def life_lines(times: Floats, totals: Floats, lineage: Lineage) -> list[Floats]:
    """The (time, total) of each pack while it lived. At other times its column is not its own."""
    lines = []
    for life in lineage.lives:
        span = slice(*np.searchsorted(times, [life.birth, _end(life, np.inf)]))
        lines.append(np.column_stack([times[span], totals[span, 1 + life.column]]))
    return lines


def _end(life: Life, otherwise: float) -> float:
    return otherwise if life.death is None else life.death


def family_order(lives: Sequence[Life]) -> list[Life]:
    """Each pack before its offspring, and of those the latest first, so that no branches cross."""
    offspring: dict[str | None, list[Life]] = {}
    for life in lives:
        offspring.setdefault(life.parent, []).append(life)
    order, waiting = [], offspring[None][::-1]
    while waiting:
        order.append(waiting.pop())
        waiting += offspring.pop(order[-1].name, [])  # A released pack may have two lives.
    return order


def _tree(lives: Sequence[Life], times: Floats, units: Units) -> Picture:
    lives = family_order(lives)
    rows = {life.name: len(lives) - k for k, life in enumerate(lives)}
    width = float(np.clip(110 / len(lives), 0.3, 2.5))
    axes = _axes("Lineage", "a line for each pack", times, units)
    forks = [
        [(life.birth, rows[life.parent]), (life.birth, rows[life.name])]
        for life in lives
        if life.parent is not None
    ]
    axes.add_collection(LineCollection(forks, colors="#9aa0a6", linewidths=min(width, 0.7)))
    spans = [
        np.array([(time, rows[life.name]) for time in (life.birth, _end(life, times[-1]))])
        for life in lives
    ]
    bundles = _by_fate(spans, [life.death is None for life in lives], alpha=1, linewidth=width)
    _draw(axes, bundles, len(lives) + 0.5)
    named = rows if len(lives) <= picture.MOST_NAMES else {}
    labels = [maps.short_name(name)[:7] for name in named]
    axes.set_yticks(list(named.values()), labels, fontsize=7, parse_math=False)
    return film.chart_picture(axes, "Each pack from its birth to its death, joined to its parent")


def _by_name(lines: Sequence[Floats], names: Sequence[str]) -> list[Bundle]:
    return [(name, [lines[k]], maps.pack_style(k)) for k, name in enumerate(names)]


def _by_fate(lines: Sequence[Floats], alive: Sequence[bool], **style: Any) -> list[Bundle]:
    """Too many packs to name, as two bundles of lines, which are faint unless told otherwise."""
    bundles: list[Bundle] = []
    for lives, (fate, colour) in _FATES.items():
        if chosen := [line for line, its in zip(lines, alive, strict=True) if its == lives]:
            faint = {"alpha": np.clip(4 / len(chosen) ** 0.5, 0.06, 0.8), "linewidth": 0.6}
            bundles.append((f"{len(chosen):,} {fate}", chosen, {"color": colour} | faint | style))
    return bundles


def _totals(each: list[Bundle], times: Floats, totals: Floats, units: Units) -> list[Picture]:
    prey, predators = (np.column_stack([times, y]) for y in (totals[:, 0], totals[:, 1:].sum(1)))
    both: list[Bundle] = [
        ("prey", [prey], {"color": maps.PACK_COLOURS[2]}),
        ("all predators", [predators], {"color": maps.INK, "linestyle": "--"}),
    ]
    charts = []
    for title, bundles in (("Each pack", each), ("Prey and predators", both)):
        axes = _axes(title, "total in the region (model units)", times, units)
        top = max(line[:, 1].max(initial=0) for _, lines, _ in bundles for line in lines)
        _draw(axes, bundles, top)
        charts.append(film.chart_picture(axes, f"{title}: totals over time"))
    return charts


def event_times(times: Floats) -> Floats:
    """The totals have a row before the events of a time, and another after them."""
    return np.unique(times[1:][np.diff(times) == 0])


def _axes(title: str, up: str, times: Floats, units: Units) -> Axes:
    axes = film.chart()
    maps.frame(axes, title, maps.with_unit("time", units.time or "model units"), up)
    axes.set_xlim(0, times[-1])
    if len(marks := event_times(times)):
        style: dict[str, Any] = {"color": _EVENTS, "transform": axes.get_xaxis_transform()}
        axes.plot(marks, 0 * marks, "^", markersize=7, clip_on=False, zorder=3, **style)
        if len(marks) <= _MOST_RULED:
            axes.vlines(marks, 0, 0.86, alpha=0.35, linewidth=1, zorder=0, **style)
    return axes


def _draw(axes: Axes, bundles: Sequence[Bundle], top: float) -> None:
    """With room above ``top`` for a legend, if there are few enough for one."""
    for _, lines, style in bundles:
        axes.add_collection(LineCollection(lines, **style), autolim=False)
    room = 1.05
    if len(bundles) <= _MOST_IN_LEGEND:
        labels = [maps.shortened(name) for name, _, _ in bundles]
        columns = 5 if max(map(len, labels)) <= 8 else 2
        keys = [Line2D([], [], **style) for _, _, style in bundles]
        for key in keys:
            key.set(alpha=1, linewidth=1.5)
        legend = axes.legend(
            keys, labels, loc="upper right", ncols=columns, fontsize=8.5, frameon=False
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
        room /= 0.97 - 0.068 * -(-len(bundles) // columns)
    axes.set_ylim(0, room * top or 1)
