"""Pictures of runs and ensembles. Type 1 is dark, type 2 light, and an empty site white."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from PIL import Image, ImageDraw

from fem_territory.light import _checks as check
from fem_territory.light.lattice.ensemble import Ensemble, Estimate
from fem_territory.light.lattice.game import STATES, Game
from fem_territory.light.lattice.history import History
from fem_territory.light.lattice.lattice import EXTINCTIONS, Extinction
from fem_territory.runtime.errors import InputError

__all__ = ["animate", "densities", "extinction_times", "interface_widths", "overview", "snapshots"]

_COLOURS = ("#FFFFFF", "#0060A8", "#D55E00", "#262626", "#7CC4F0", "#F5C542", "#A0A0A0")
_NAMES = ("empty", "$A_1$", "$B_1$", "$C_1$", "$A_2$", "$B_2$", "$C_2$")
_SERIES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00")
_UNITS = {"attempts": "steps of N attempts", "reactions": "steps of N reactions", "rates": "1/rate"}
_LOST = {"types": "a type of each species lost", "species": "two species lost"}


def _awareness(game: Game) -> str:
    return ", ".join(f"{k:g}" for k in np.atleast_1d(game.awareness))


def _panels(count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    if not count:
        raise InputError("there are no runs to draw; give at least one")
    columns = min(check.integer("columns", columns, at_least=1), count)
    rows = -(-count // columns)
    figure = Figure((size[0] * columns + 1, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, n + 1) for n in range(count)]


def densities(histories: Sequence[History], columns: int = 3) -> Figure:
    """The six types over time, a panel a run (Fig. 2), until soon after they stop changing."""
    figure, panels = _panels(len(histories), columns, (6, 4) if len(histories) == 1 else (3.6, 3))
    for axes, history in zip(panels, histories, strict=True):
        game = history.game
        changing = np.flatnonzero((history.densities != history.densities[-1]).any(axis=1))
        shown = slice(2 + int(1.3 * changing[-1]) if changing.size else None)
        for state in range(1, len(STATES)):
            times, share = history.times[shown], history.densities[shown, state]
            axes.plot(times, share, color=_COLOURS[state], lw=1, label=_NAMES[state])
        axes.set(xlabel=f"time ({_UNITS[game.clock]})", ylabel="share of sites")
        axes.set_title(f"M = {game.mobility:g}, k = {_awareness(game)}", fontsize=10)
        axes.locator_params(axis="x", nbins=4)
    figure.legend(handles=panels[0].lines, loc="outside right center", frameon=False)
    return figure


def snapshots(histories: Sequence[History], columns: int = 4) -> Figure:
    """The last frame of each run (Fig. 4)."""
    figure, panels = _panels(len(histories), columns, (5.5, 5) if len(histories) == 1 else (3, 3))
    palette = ListedColormap(_COLOURS)
    for axes, history in zip(panels, histories, strict=True):
        game, edge = history.game, history.game.size + 0.5
        axes.imshow(
            history.frames[-1],
            cmap=palette,
            vmin=-0.5,
            vmax=6.5,
            extent=(0.5, edge, edge, 0.5),
            interpolation="nearest",
        )
        title = f"M = {game.mobility:g}, k = {_awareness(game)}, t = {history.frame_times[-1]}"
        axes.set_title(title, fontsize=10)
        axes.set(xlabel="column", ylabel="row")
    keys = [Patch(fc=colour, ec="k", label=n) for colour, n in zip(_COLOURS, _NAMES, strict=True)]
    figure.legend(handles=keys, loc="outside right center", frameon=False)
    return figure


def animate(history: History, path: str | Path) -> None:
    """Save the frames as a GIF, in the colours of `snapshots`, with the time underneath."""
    zoom = max(1, 400 // history.game.size)
    palette = [round(255 * part) for colour in _COLOURS for part in to_rgb(colour)]
    images = []
    for time, frame in zip(history.frame_times, history.frames, strict=True):
        image = Image.fromarray(np.pad(frame.repeat(zoom, 0).repeat(zoom, 1), ((0, 18), (0, 0))))
        image.putpalette(palette)
        ImageDraw.Draw(image).text((4, image.height - 15), f"t = {time}", fill=3)
        images.append(image)
    images[0].save(path, "GIF", save_all=True, append_images=images[1:], duration=120, loop=0)


def _against(
    axes: Axes, results: Sequence[Ensemble], measure: Callable[[Ensemble], Estimate], label: str
) -> None:
    """Plot against k, or against M where only that varies. Open marks have censored runs."""
    games = [result.game for result in results]
    by_mobility = len({g.awareness for g in games}) == 1 and len({g.mobility for g in games}) > 1
    named = not by_mobility and any(isinstance(game.awareness, tuple) for game in games)
    mixed = len({game.competition for game in games}) > 1
    series: dict[str, list[tuple[float | str, Estimate]]] = {}
    for result in results:
        game = result.game
        name = f"k = {_awareness(game)}" if by_mobility else f"M = {game.mobility:g}"
        x = game.mobility if by_mobility else float(np.max(game.awareness))
        series.setdefault(name + mixed * f", {game.competition}", []).append(
            (_awareness(game) if named else x, measure(result))
        )
    for n, (name, points) in enumerate(series.items()):
        places, estimates = zip(*sorted(points, key=lambda point: point[0]), strict=True)
        _draw(axes, places, estimates, name, n)
    if by_mobility and all(game.mobility > 0 for game in games):
        axes.set_xscale("log")
    axes.set(xlabel="mobility M" if by_mobility else "awareness k", ylabel=label)
    axes.margins(0.13, 0.3)  # Room for the counts of censored runs.
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False, fontsize=8)


def _draw(
    axes: Axes, places: Sequence[float | str], estimates: Sequence[Estimate], name: str, n: int
) -> None:
    colour, marker = _SERIES[n % len(_SERIES)], "osD^v"[n % 5]
    means, errors = [e.mean for e in estimates], [e.error for e in estimates]
    axes.errorbar(places, means, errors, color=colour, marker=marker, capsize=2, label=name)
    for x, estimate in zip(places, estimates, strict=True):
        if not estimate.censored:
            continue
        note = f"{estimate.censored} censored"
        if estimate.count:
            axes.plot(x, estimate.mean, marker, color=colour, mfc="white", zorder=3)
            at, frame = (x, estimate.mean), "data"
        else:
            axes.plot(x, 0.97, "^", color=colour, mfc="white", transform=axes.get_xaxis_transform())
            at, frame = (x, 0.88 - 0.05 * n), ("data", "axes fraction")  # type: ignore[assignment]
        text = axes.annotate(note, at, (0, 7), frame, "offset points", size=7, ha="center")
        text.set(color=colour, bbox={"fc": "white", "lw": 0, "pad": 0.5})


def _times(axes: Axes, results: Sequence[Ensemble], kind: Extinction) -> None:
    label = f"T ({_UNITS[results[0].game.clock]})"
    _against(axes, results, lambda result: result.extinction_time(kind), label)
    axes.set_title(_LOST[kind], fontsize=10)


def _widths(axes: Axes, results: Sequence[Ensemble]) -> None:
    _against(axes, results, Ensemble.interface_width, "interface width W (rows)")


def overview(results: Sequence[Ensemble]) -> Figure:
    """The interface width and both extinction times, with standard errors."""
    figure, panels = _panels(3, 3, (3.8, 3.6))
    _widths(panels[0], results)
    for axes, kind in zip(panels[1:], EXTINCTIONS, strict=True):
        _times(axes, results, kind)
    return figure


def extinction_times(slow: Sequence[Ensemble], fast: Sequence[Ensemble]) -> Figure:
    """Fig. 3: the loss of types at low mobility, and of species at high mobility."""
    figure, (left, right) = _panels(2, 2, (4.2, 3.8))
    _times(left, slow, "types")
    _times(right, fast, "species")
    return figure


def interface_widths(slow: Sequence[Ensemble], fast: Sequence[Ensemble]) -> Figure:
    """Fig. 6: W against k, and the extinction times of `extinction_times` against W."""
    figure, panels = _panels(3, 3, (3.8, 3.6))
    _widths(panels[0], [*slow, *fast])
    for n, (results, kind) in enumerate(zip((slow, fast), EXTINCTIONS, strict=True)):
        axes, game = panels[n + 1], results[0].game
        widths = [result.interface_width() for result in results]
        times = [result.extinction_time(kind) for result in results]
        places = [width.mean for width in widths]
        _draw(axes, places, times, "", n)
        errors = [width.error for width in widths]
        axes.errorbar(places, [t.mean for t in times], xerr=errors, fmt="none", color=_SERIES[n])
        axes.set(xlabel="interface width W (rows)", ylabel=f"T ({_UNITS[game.clock]})")
        axes.set_ylim(bottom=0)
        axes.set_title(f"M = {game.mobility:g}: {_LOST[kind]}", fontsize=10)
    return figure
