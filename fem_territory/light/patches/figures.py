"""Pictures of the nullclines, the bifurcation diagram, a run, and a network's modes."""

import itertools

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fem_territory.light.patches.branch import Branch
from fem_territory.light.patches.dynamics import Trajectory
from fem_territory.light.patches.model import TwoPatch, mode_thresholds
from fem_territory.light.patches.network import Network
from fem_territory.light.patches.states import State

__all__ = ["diagram", "modes", "nullclines", "trajectory"]

_BLUE, _RED = "#0072B2", "#D55E00"
_D2 = "predator migration rate d₂"


def nullclines(model: TwoPatch) -> Figure:
    """The nullclines of a lone patch (2.6 and 2.7), and its equilibria."""
    figure = Figure((6.5, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel="prey density", ylabel="predator density")
    u = model.r1 / model.a11 * np.linspace(0, 1, 600) ** 2
    prey = (model.a + u) * (model.r1 - model.a11 * u)
    axes.plot(u, prey, color=_BLUE, label="prey nullcline")
    predators = (model.b * u / (model.a + u) - model.r2) / model.a22
    axes.plot(u, predators, "--", color=_RED, label="predator nullcline")
    for stable, label, face in ((True, "stable", "k"), (False, "unstable", "w")):
        if points := [(x.prey, x.predators) for x in model.equilibria() if x.stable == stable]:
            axes.plot(*np.transpose(points), "ko", mfc=face, label=label)
    axes.set_ylim(0, 1.3 * prey.max())
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def diagram(branch: Branch) -> Figure:
    """Both patches' densities against d2, solid where they are stable."""
    figure = Figure((7, 6), layout="constrained")
    panels = figure.subplots(2, sharex=True)
    first, d2 = branch.states[0], [state.d2 for state in branch.states]
    # A step is judged by both its ends, as one may be a special point, with an eigenvalue of 0.
    stretches = []
    steps = itertools.pairwise(branch.states)
    for stable, group in itertools.groupby(steps, lambda x: _growth(x[0]) + _growth(x[1]) < 0):
        starts, ends = zip(*group, strict=True)
        stretches.append((stable, [starts[0], *ends]))
    for axes, name in zip(panels, ("prey", "predators"), strict=True):
        uniform = [getattr(first, name)[0]] * 2
        axes.plot([min(*d2, first.d2 / 2), first.d2], uniform, "k-")
        axes.plot([first.d2, max(*d2, 1.2 * first.d2)], uniform, "k:")
        for stable, states in stretches:
            axes.set_prop_cycle(color=[_BLUE, _RED])
            values = [getattr(state, name) for state in states]
            axes.plot([state.d2 for state in states], values, "-" if stable else ":")
        for point in branch.special_points:
            marker = "ko" if point.kind == "fold" else "k^"
            axes.plot([point.state.d2] * 2, getattr(point.state, name), marker, ms=4)
        axes.set_ylabel(f"density of {name}")
    panels[0].set_title(f"Patterns branch off at d₂ = {first.d2:.7g}")
    panels[1].set_xlabel(_D2)
    keys = [
        Line2D([], [], color=_BLUE, label="patch 1"),
        Line2D([], [], color=_RED, label="patch 2"),
        Line2D([], [], color="k", label="uniform"),
        Line2D([], [], color="grey", ls=":", label="unstable"),
    ]
    for kind in sorted({point.kind for point in branch.special_points}):
        marker = "o" if kind == "fold" else "^"
        keys.append(Line2D([], [], color="k", ls="", marker=marker, ms=4, label=kind))
    figure.legend(handles=keys, loc="outside lower center", ncols=6, frameon=False)
    return figure


def _growth(state: State) -> float:
    return float(state.eigenvalues[0].real)


def trajectory(run: Trajectory) -> Figure:
    """Densities over time: lines for two patches, and a map for more."""
    figure = Figure((7, 5), layout="constrained")
    panels = figure.subplots(2, sharex=True)
    count = run.prey.shape[1]
    for axes, name in zip(panels, ("prey", "predators"), strict=True):
        values, label = getattr(run, name), f"density of {name}"
        if count == 2:
            axes.plot(run.times, values[:, 0], color=_BLUE, label="patch 1")
            axes.plot(run.times, values[:, 1], "--", color=_RED, label="patch 2")
            axes.set_ylabel(label)
        else:
            extent = (0, run.times[-1], 0.5, count + 0.5)
            image = axes.imshow(values.T, aspect="auto", origin="lower", extent=extent)
            image.set_interpolation("nearest")
            figure.colorbar(image, label=label)
            axes.set_ylabel("patch number")
            axes.locator_params(axis="y", integer=True)
    if count == 2:
        panels[0].legend(frameon=False)
    panels[1].set_xlabel("time")
    return figure


def modes(model: TwoPatch, network: Network) -> Figure:
    """The d2 above which a mode grows, against its Laplacian eigenvalue μ."""
    figure = Figure((6.5, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel="Laplacian eigenvalue μ", ylabel=_D2, yscale="log")
    onset = model.onset(network)
    if onset.equilibrium is None or onset.threshold is None:
        axes.set_title(f"No threshold: {onset.reason}", fontsize=9, wrap=True)
        return figure
    mu = np.linspace(0, onset.equilibrium.theta[0] / model.d1, 2001)[1:-1]
    curve = mode_thresholds(onset.equilibrium, model.d1, mu)
    top = 10 * onset.threshold
    axes.fill_between(mu, np.minimum(curve, top), top, color="#E4E4E4", label="growing")
    limits = mode_thresholds(onset.equilibrium, model.d1, network.eigenvalues)
    axes.plot(network.eigenvalues, limits, "o", color=_BLUE, ms=4, label="the network's modes")
    axes.axhline(onset.threshold, color=_RED, ls="--", label=f"threshold {onset.threshold:.7g}")
    axes.set(xlim=(0, mu[-1]), ylim=(0.8 * curve.min(), top))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
