"""Pictures of the packs' profiles and of the game between them. All axes are dimensionless."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_territory.light.scent import steady
from fem_territory.light.scent.deer import spring_deer
from fem_territory.light.scent.dynamics import History
from fem_territory.light.scent.game import GAMES
from fem_territory.light.scent.parameters import PAPER, Ecology, Strategy, StrategyLike, as_strategy
from fem_territory.light.scent.shooting import Array
from fem_territory.light.scent.studies import Rows, column

__all__ = ["history", "profiles"]

_OWN, _RIVAL, _DEER = "#0072B2", "#D55E00", "#009E73"
_X = "position x (dens at 0 and 1)"


def profiles(
    pairs: Sequence[tuple[StrategyLike, StrategyLike]], ecology: Ecology = PAPER
) -> Figure:
    """Figs. 4, 5 and 10: a panel for each (own, rival), with the marks if a pack over-marks."""
    figure = Figure((7, 1.2 + 2.6 * len(pairs)), layout="constrained")
    panels = figure.subplots(len(pairs), sharex=True, squeeze=False)[:, 0]
    for axes, pair in zip(panels, pairs, strict=True):
        own, rival = as_strategy("own", pair[0]), as_strategy("rival", pair[1])
        at = steady.profiles(own, rival, points=2001)
        axes.plot(at.x, at.u, color=_OWN, label="pack u")
        axes.plot(at.x, at.v, color=_RIVAL, label="pack v")
        axes.plot(at.x, at.u + at.v, "k-.", lw=1, label="u + v")
        axes.plot(at.x, spring_deer(at.u + at.v, ecology), ":", color=_DEER, label="spring deer h")
        if own.overmarking or rival.overmarking:
            axes.plot(at.x, at.p, "--", color=_OWN, label="marks p")
            axes.plot(at.x, at.q, "--", color=_RIVAL, label="marks q")
        title = _named(own) if own == rival else f"u: {_named(own)}\nv: {_named(rival)}"
        axes.set(ylabel="density", xlim=(0, 1), ylim=(0, None))
        axes.set_title(title, fontsize=10)
    panels[-1].set_xlabel(_X)
    keys = max((axes.get_legend_handles_labels() for axes in panels), key=lambda x: len(x[0]))
    figure.legend(*keys, loc="outside lower center", ncols=6, frameon=False, columnspacing=1)
    return figure


def _named(pack: Strategy) -> str:
    marking = f", over-marking {pack.overmarking:g}, saturation {pack.saturation:g}"
    return f"γ₁ = {pack.gamma1:.4g}, γ₂ = {pack.gamma2:.4g}" + (marking if pack.overmarking else "")


def history(run: History) -> Figure:
    """Both packs and their marks, at up to eight of the recorded times."""
    figure = Figure((8, 5.5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey="row")
    shown = np.unique(np.linspace(0, len(run.times) - 1, 8).round().astype(int))
    fields = {"pack u": run.u, "pack v": run.v, "marks p": run.p, "marks q": run.q}
    for axes, (name, field) in zip(panels.flat, fields.items(), strict=True):
        for k, colour in zip(shown, _shades(len(shown)), strict=True):
            axes.plot(run.x, field[k], color=colour, label=f"{run.times[k]:.2g}")
        axes.set(title=name, xlabel=_X, ylabel="density")
        axes.label_outer()
    keys = panels[0, 0].get_legend_handles_labels()
    figure.legend(*keys, loc="outside right center", title="time (L²/d)", frameon=False)
    return figure


def deer(x: Array, years: Array, limit: Array) -> Figure:
    """The deer in some of the springs, and their steady state."""
    figure = Figure((7, 4), layout="constrained")
    axes = figure.add_subplot(xlabel=_X, ylabel="spring deer (share of capacity)")
    shown = np.unique(np.geomspace(1, len(years), 7).round().astype(int) - 1)
    for year, colour in zip(shown, _shades(len(shown)), strict=True):
        axes.plot(x, years[year], color=colour, label=f"year {year}")
    axes.plot(x, limit, "k--", label="steady")
    axes.set_ylim(0, 1.05)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _shades(count: int) -> Array:
    return colormaps["viridis"](np.linspace(0.9, 0, count))


def _surface(rows: Rows, x: str, y: str) -> tuple[Figure, Axes]:
    figure = Figure((6.2, 5.4), layout="constrained")
    axes = figure.add_subplot(aspect="equal")
    side = math.isqrt(len(rows))
    grids = (column(rows, name).reshape(side, side) for name in (x, y, "fitness"))
    filled = axes.contourf(*map(np.ma.masked_invalid, grids), levels=20, cmap="cividis")
    figure.colorbar(filled, label="fitness r of pack u")
    return figure, axes


def _finish(figure: Figure, axes: Axes, ess: tuple[float, float] | None) -> Figure:
    if ess:
        label = f"ESS ({ess[0]:.4g}, {ess[1]:.4g})"
        axes.plot(*ess, "*", ms=16, color=_RIVAL, mec="k", clip_on=False, zorder=5, label=label)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def payoffs(rows: Rows, responses: Rows, symbol: str, ess: float | None) -> Figure:
    """Fig. 6 or 7."""
    figure, axes = _surface(rows, "rival", "own")
    top = rows[-1]["own"]
    axes.plot([0, top], [0, top], "k--", lw=1, label="equal strategies")
    dots = column(responses, "rival"), column(responses, "own")
    axes.plot(*dots, "o", color="k", mec="w", label="best response")
    axes.set(xlabel=f"{symbol} of pack v", ylabel=f"{symbol} of pack u", ylim=(0, top))
    axes.set_xlim(0, top)
    return _finish(figure, axes, None if ess is None else (ess, ess))


def ridges(rows: Rows, ess: Strategy | None) -> Figure:
    """Fig. 8."""
    figure = Figure((5.6, 5.4), layout="constrained")
    axes = figure.add_subplot(xlabel="γ₁ of both packs", ylabel="γ₂ of both packs")
    for trait, symbol, marker, colour in (("gamma1", "γ₁", "o", _OWN), ("gamma2", "γ₂", "x", "k")):
        ridge = [row for row in rows if row["trait"] == trait]
        points = column(ridge, "gamma1"), column(ridge, "gamma2")
        axes.plot(*points, marker, color=colour, mfc="none", label=f"{symbol} at rest")
    return _finish(figure, axes, (ess.gamma1, ess.gamma2) if ess else None)


def mutants(rows: Rows, ess: Strategy) -> Figure:
    """Fig. 9."""
    figure, axes = _surface(rows, "gamma1", "gamma2")
    axes.set(xlabel="γ₁ of pack u", ylabel="γ₂ of pack u", title="Pack v plays the ESS")
    return _finish(figure, axes, (ess.gamma1, ess.gamma2))


def overmarking(rows: Rows) -> Figure:
    """The combined ESS at each level of over-marking, and the gain of the best bluffer."""
    figure = Figure((9, 3.2), layout="constrained")
    moves, payoff, bluff = figure.subplots(1, 3, sharex=True)
    level = column(rows, "overmarking")
    moves.plot(level, column(rows, "gamma1"), "s-", color=_RIVAL, label="γ₁")
    moves.plot(level, column(rows, "gamma2"), "o-", color=_OWN, label="γ₂")
    moves.legend(frameon=False)
    payoff.plot(level, column(rows, "fitness"), "ko-")
    bluff.plot(level, column(rows, "marking_advantage"), "ko-")
    labels = "ESS", "fitness r at the ESS", "gain in r from the best marking"
    for axes, label in zip(figure.axes, labels, strict=True):
        axes.set(xlabel="over-marking m of both packs", ylabel=label)
    return figure


def sweep(rows: Rows) -> Figure:
    """The ESS of each game against α, with a line for each ψ and a gap where there is none."""
    figure = Figure((9.5, 5.5), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey="row")
    rates = sorted({row["psi"] for row in rows})
    for game, (top, bottom) in zip(GAMES, panels.T, strict=True):
        for psi, colour in zip(rates, _shades(len(rates)), strict=True):
            line = [row for row in rows if (row["game"], row["psi"]) == (game, psi)]
            alpha = column(line, "alpha")
            if game != "territorial":
                top.plot(alpha, column(line, "gamma1"), "s--", color=colour, ms=5, mfc="none")
            if game != "home-range":
                top.plot(alpha, column(line, "gamma2"), "o-", color=colour, ms=3)
            bottom.plot(alpha, column(line, "fitness"), ".-", color=colour, label=f"{psi:g}")
        top.set_title(game)
        bottom.set_xlabel("cost of fights α")
    panels[0, 0].set_ylabel("ESS γ₁ (dashed), γ₂ (solid)")
    panels[1, 0].set_ylabel("fitness r at the ESS")
    keys = panels[1, 0].get_legend_handles_labels()
    figure.legend(*keys, loc="outside right center", title="predation ψ", frameon=False)
    return figure
