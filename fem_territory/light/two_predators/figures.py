"""Pictures of one run, of the paper's tables, and of its grid."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from fem_territory.light.two_predators import paper
from fem_territory.light.two_predators.community import Community
from fem_territory.light.two_predators.dynamics import SCARCE, Outcome, Trajectory
from fem_territory.light.two_predators.long_run import equilibria

__all__ = ["grid", "tables", "trajectory"]

_PREY, _P, _Q = "#333333", "#0072B2", "#D55E00"
_KINDS = {
    "stable": "#3F8FC5",
    "damped": "#B5DAF0",
    "cyclic": "#F5C542",
    "unsettled": "#C8C8C8",
    "collapsed": "#FFFFFF",
}


def trajectory(run: Trajectory) -> Figure:
    """Densities over time, with any stable equilibrium dashed."""
    figure = Figure((7, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    top.plot(run.days, run.prey, color=_PREY, label="V")
    bottom.plot(run.days, run.p, color=_P, label="P")
    bottom.plot(run.days, run.q, color=_Q, label="Q")
    for n, state in enumerate(x for x in equilibria(run.community) if x.stable):
        top.axhline(state.prey, color=_PREY, ls="--", lw=1, label=None if n else "equilibrium")
        bottom.axhline(state.p, color=_P, ls="--", lw=1)
        bottom.axhline(state.q, color=_Q, ls="--", lw=1)
    bottom.axhline(SCARCE, color="grey", ls=":", lw=1, label="coexistence limit")
    fate = "coexist" if run.outcome.coexist else "do not coexist"
    title = f"Model {run.community.model}: {run.outcome.dynamics}; the predators {fate}"
    top.set(ylabel="prey density", title=title)
    bottom.set(xlabel="time (days)", ylabel="predator density")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure


def tables(first: Sequence[paper.TableRow], second: Sequence[paper.TableRow]) -> Figure:
    """Computed less printed densities, for Tables 1 and 2."""
    figure = Figure((7, 4), layout="constrained")
    axes = figure.add_subplot()
    axes.axhspan(-0.01, 0.01, color="#E4E4E4", label="last printed digit")
    groups = (
        ("Table 1, model I", [row for row in first if row.community.model == "I"], _P, "o"),
        ("Table 1, model II", [row for row in first if row.community.model == "II"], _Q, "s"),
        ("Table 2, model I", second, _PREY, "^"),
    )
    for label, rows, colour, marker in groups:
        printed = [value for row in rows for value in row.printed]
        excess = [row.computed[i] - row.printed[i] for row in rows for i in (0, 1)]
        axes.plot(printed, excess, marker, color=colour, mfc="none", label=label)
    axes.set(xlabel="predator density in the paper", ylabel="computed less printed, day 10,000")
    axes.legend(frameon=False)
    return figure


def grid(outcomes: Mapping[Community, Outcome]) -> Figure:
    """Fig. 2 or 3: a box for each territoriality and pair of growth rates."""
    model = next(iter(outcomes)).model
    figure = Figure((9, 7), layout="constrained")
    boxes = figure.subplots(3, 4, sharex=True, sharey=True)
    for row, growths in enumerate(paper.GROWTHS):
        for column, territorial in enumerate(paper.CEILINGS):
            axes = boxes[row, column]
            for y, break_even in enumerate(paper.BREAK_EVENS):
                for x, capacity in enumerate(paper.CAPACITIES):
                    end = outcomes[paper.case(model, territorial, growths, break_even, capacity)]
                    colour = _KINDS[end.dynamics]
                    axes.add_patch(
                        Rectangle((x - 0.5, y - 0.5), 1, 1, fc=colour, ec="grey", lw=0.3)
                    )
                    if end.coexist:
                        axes.plot(x, y, "ko")
            boxes[0, column].set_title(f"territorial: {territorial}", fontsize=10)
            boxes[-1, column].set_xlabel("prey capacity K")
        boxes[row, 0].set_ylabel(f"$r_p$ = {growths[0]}, $r_q$ = {growths[1]}\nbreak-even $λ_p$")
    axes.set(xlim=(-0.5, 3.5), ylim=(4.5, -0.5))
    axes.set_xticks(range(4), map(str, paper.CAPACITIES))
    axes.set_yticks(range(5), map(str, paper.BREAK_EVENS))
    keys = [Patch(fc=colour, ec="grey", label=kind) for kind, colour in _KINDS.items()]
    dot = Line2D([], [], color="k", marker="o", ls="", label="predators coexist")
    figure.legend(handles=[*keys, dot], loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle(f"Model {model}")
    return figure
