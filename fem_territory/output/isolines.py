"""The picture of a sweep: curves over one parameter, isolines over two, dots or tiles by seed."""

from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fem_territory.output.maps import INK, PACK_COLOURS, any_text
from fem_territory.runtime.arrays import Floats

_TITLES = {
    "gain": "Gain over one pack",
    "prey_total": "Prey total (model units)",
    "living_packs": "Living packs",
    "growth_rate": "Rightmost eigenvalue (stable below 0)",
}


def has_order(key: str) -> bool:
    """Whether a key's values are amounts. Nothing lies between two seeds, bands or EPSG codes."""
    return key.startswith("constants.") or not key.endswith((".seed", ".band", ".crs"))


@any_text()
def draw_sweep(
    grid: Mapping[str, Floats], table: Mapping[str, np.ndarray], path: Path | IO[bytes]
) -> None:
    """Save a PNG of the main measures. Crosses mark the points that failed.

    Nothing is interpolated between points that are known to lie on different branches, nor
    at all if an axis has no order.
    """
    varied = {key: values for key, values in grid.items() if len(values) > 1} or dict(grid)
    varied = varied if table["status"].size > 1 else dict([next(iter(varied.items()))])
    shape = [len(values) for values in varied.values()]
    breaks = _breaks(table, shape, list(grid)[-1] in varied)
    ordered = all(map(has_order, varied))
    shown = [key for key in _TITLES if key in table and np.isfinite(table[key]).any()]
    figure = Figure(figsize=(10, 3.8 * -(-len(shown) // 2)), dpi=120, layout="constrained")
    for place, key in enumerate(shown, start=1):
        axes = figure.add_subplot(-(-len(shown) // 2), 2, place)
        values, failed = table[key].reshape(shape), (table["status"] == "failed").reshape(shape)
        for axis, (name, ticks) in zip("xy", varied.items(), strict=False):
            getattr(axes, f"set_{axis}label")(name, parse_math=False)
            if ordered:
                axes.set(**{f"{axis}scale": _scale(ticks)})
            else:
                _label_places(getattr(axes, f"{axis}axis"), name, ticks)
        x, *y = varied.values()
        if y and not ordered:
            _tiles(axes, key, values, failed)
        elif y:
            _isolines(axes, x, y[0], key, values, failed, breaks)
        else:
            _curve(
                axes,
                x if ordered else np.arange(1.0 * len(x)),
                key,
                values,
                failed,
                breaks[0] if ordered else None,
            )
        axes.set_title(_TITLES[key], loc="left", color=INK)
    if ordered and any(part.any() for part in breaks):
        mark = "Hatched cells" if len(shape) > 1 else "Gaps in the curves"
        figure.supxlabel(f"{mark} lie between different branches.", color=INK, fontsize="medium")
    figure.savefig(path, format="png")


def _breaks(table: Mapping[str, np.ndarray], shape: list[int], chained: bool) -> list[np.ndarray]:
    """For each axis, whether each steady state and the next lie on different branches."""
    steady = "branch" in table
    branch = (table["branch"] if steady else table["status"]).astype(str).reshape(shape)
    packs, other = table["living_packs"].reshape(shape), branch == "other"
    breaks = [
        steady & ((np.abs(np.diff(packs, axis=axis)) > 0) | np.diff(other, axis=axis))
        for axis in range(len(shape))
    ]
    if chained:
        breaks[-1] |= branch[..., 1:] == "new"
    return breaks


def _scale(values: Floats) -> str:
    return "log" if values.min() > 0 and values.max() > 30 * values.min() else "linear"


def _label_places(axis: Axis, key: str, values: Floats) -> None:
    """The values stand at 0, 1, 2, ..."""
    labels = [f"{value:{'.4g' if has_order(key) else '.0f'}}" for value in values]
    step = -(-len(labels) * (2 + max(map(len, labels))) // 48)
    axis.set_ticks(range(len(labels))[::step], labels[::step])


def _is_level(values: Floats) -> bool:
    """Then the scale starts at 0, lest the solver's error look like an effect of the seed."""
    return bool(np.nanmax(values) - np.nanmin(values) <= 1e-3 * np.nanmax(np.abs(values)))


def _tiles(axes: Axes, key: str, values: Floats, failed: np.ndarray) -> None:
    """A cell of one colour for each point."""
    z, style = np.ma.masked_invalid(values.T), dict[str, Any]()
    if key == "growth_rate":
        style = {"cmap": "RdBu_r", "norm": CenteredNorm()}
    elif key == "living_packs" or _is_level(values):
        style = {"vmin": 0}
    rim = min(1.0, 20 / max(z.shape))
    cells = axes.pcolormesh(*map(np.arange, values.shape), z, ec="white", lw=rim, **style)
    ticks = MaxNLocator(integer=True) if key == "living_packs" else None
    axes.figure.colorbar(cells, ax=axes, ticks=ticks)
    axes.plot(*np.nonzero(failed), "x", color=INK)


def _curve(
    axes: Axes, x: Floats, key: str, values: Floats, failed: np.ndarray, breaks: np.ndarray | None
) -> None:
    """With None for ``breaks``, no points are joined."""
    if breaks is None:
        axes.plot(x, values, "o", color=PACK_COLOURS[0], markersize=5)
        if _is_level(values):
            axes.update_datalim([(0, 0)])
    else:
        parted = (np.insert(part, 1 + np.flatnonzero(breaks), np.nan) for part in (x, values))
        axes.plot(*parted, "o-", color=PACK_COLOURS[0], markersize=4)
    if key == "living_packs":
        axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.plot(x[failed], 0 * x[failed], "x", color=INK, transform=axes.get_xaxis_transform())
    if key == "growth_rate":
        axes.axhline(0, color=INK, linewidth=0.8)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.spines[["top", "right"]].set_visible(False)


def _isolines(
    axes: Axes,
    x: Floats,
    y: Floats,
    key: str,
    values: Floats,
    failed: np.ndarray,
    breaks: list[np.ndarray],
) -> None:
    z = np.ma.masked_invalid(values.T)
    style: dict[str, Any] = (
        {"cmap": "RdBu_r", "norm": CenteredNorm()} if key == "growth_rate" else {}
    )
    filled: ScalarMappable
    if key == "living_packs" or np.ptp(z.compressed()) <= 1e-9 * np.abs(z).max():
        filled = axes.scatter(*np.meshgrid(x, y), c=z, marker="s", vmin=0, clip_on=False)
    else:
        filled = bands = axes.contourf(x, y, z, 10, **style)
        widths = [2.0 if level == 0 and style else 0.5 for level in bands.levels]
        axes.contour(x, y, z, bands.levels, colors=INK, linewidths=widths, linestyles="solid")
        across, along = breaks
        for i, j in np.argwhere(across[:, :-1] | across[:, 1:] | along[:-1] | along[1:]):
            cell = x[i : i + 2], y[j], y[j + 1]
            axes.fill_between(*cell, fc="white", ec="silver", hatch="//", lw=0, zorder=2.5)
        if across.any() or along.any():  # The cells may hide all that shows a point's value.
            style = {"cmap": bands.cmap, "norm": bands.norm, "edgecolors": INK, "lw": 0.4}
            axes.scatter(*np.meshgrid(x, y), s=16, c=z, zorder=3, clip_on=False, **style)
    axes.figure.colorbar(filled, ax=axes)
    columns, rows = np.nonzero(failed)
    if failed.any():
        axes.plot(x[columns], y[rows], "x", color=INK, clip_on=False, zorder=3)
