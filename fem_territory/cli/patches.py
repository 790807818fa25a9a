"""``fem-territory patches``: the Turing threshold, and the patterns beyond it."""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from fem_territory.cli.options import add_output
from fem_territory.files.folder import ResultsFolder, check_free
from fem_territory.light import _checks as check
from fem_territory.light import patches
from fem_territory.light.patches import Network, State, TwoPatch, figures
from fem_territory.light.patches.model import mode_thresholds
from fem_territory.light.patches.network import PAIR
from fem_territory.runtime.errors import InputError

_RATES = {
    "r1": "the prey's growth rate",
    "r2": "the predator's death rate",
    "a11": "crowding among prey",
    "a22": "crowding among predators",
    "a": "the half-saturation density of prey",
    "b": "the predator's greatest birth rate",
    "d1": "the prey's migration rate",
}
_STATE = ("d2", "prey_1", "predators_1", "prey_2", "predators_2", "growth_rate", "stable")


@dataclasses.dataclass
class _Results:
    summary: dict[str, Any]
    notes: list[str]
    pictures: dict[str, Figure]
    tables: dict[str, tuple[tuple[str, ...], list[Any]]] = dataclasses.field(default_factory=dict)


def configure(parser: argparse.ArgumentParser) -> None:
    add_output(parser, "results/patches")
    add = parser.add_argument_group("model").add_argument
    for name, purpose in _RATES.items():
        usual = getattr(TwoPatch(), name)
        add(f"--{name}", type=float, default=usual, metavar="X", help=f"{purpose} ({usual:g})")
    add("--d2", type=float, metavar="X", help="the predator's migration rate (1.1 thresholds)")
    add("--network", type=Path, metavar="FILE", help="table of links: from, to, weight (2 patches)")
    add("--to", type=float, metavar="D2", help="end of the two-patch diagram (2.5 thresholds)")
    add = parser.add_argument_group("the run in time").add_argument
    add("--end", type=float, default=500.0, metavar="T", help="its length (500)")
    for name in ("prey", "predators"):
        purpose = "starting density, for all patches or for each (near the equilibrium)"
        add(f"--{name}", type=float, nargs="+", metavar="X", help=purpose)
    add("--seed", type=int, default=0, help="of the 1%% disturbance of the starting prey (0)")


def execute(arguments: argparse.Namespace) -> None:
    model = TwoPatch(**{name: getattr(arguments, name) for name in _RATES})
    check.number("end", arguments.end, above=0)
    check.integer("seed", arguments.seed, at_least=0)
    if arguments.network and arguments.to is not None:
        raise InputError("the bifurcation diagram is for two patches; leave out --to or --network")
    network = Network.read(arguments.network) if arguments.network else PAIR
    check_free(arguments.out, overwrite=arguments.overwrite)

    results = _onset(model, network)
    threshold, d2 = results.summary["threshold"], arguments.d2
    if d2 is None and threshold:
        d2 = 1.1 * threshold
    if network is PAIR:
        _two_patches(results, model, d2, arguments.to)
    if d2 is not None:
        _run(results, model, d2, network, arguments)
    elif arguments.prey or arguments.predators:
        raise InputError("there is no threshold to take d2 from; give --d2 for a run in time")

    options = ("network", "to", "end", "prey", "predators", "seed")
    scenario = vars(model) | {"d2": d2} | {name: getattr(arguments, name) for name in options}
    with ResultsFolder(arguments.out, overwrite=arguments.overwrite) as folder:
        for name, (header, rows) in results.tables.items():
            folder.write_csv(f"{name}.csv", header, rows)
        for name, picture in results.pictures.items():
            with folder.writing(f"{name}.png") as path:
                picture.savefig(path, dpi=130)
        folder.write_summary("patches", scenario, results.summary)
    if not arguments.quiet:
        print("\n".join([*results.notes, f"results are in {arguments.out}"]))


def _onset(model: TwoPatch, network: Network) -> _Results:
    onset, states = model.onset(network), model.equilibria()
    summary = {
        "patches": len(network),
        "equilibria": [vars(state) | {"stable": state.stable} for state in states],
        "conditions": model.conditions(),
        "threshold": onset.threshold,
        "reason": onset.reason,
        "critical_eigenvalue": onset.eigenvalue,
    }
    notes = [
        f"equilibrium: prey {x.prey:.7g}, predators {x.predators:.7g}, "
        f"{'stable' if x.stable else 'unstable'} without migration"
        for x in states
    ]
    if network is not PAIR:
        links = (network.laplacian < 0).sum() // 2
        parts = (network.eigenvalues == 0).sum()
        notes.append(f"network: {len(network)} patches, {links} links, {parts} connected part(s)")
    notes.append(onset.reason if onset.threshold else f"no Turing threshold: {onset.reason}")
    results = _Results(summary, notes, {"nullclines": figures.nullclines(model)})
    if network is not PAIR and onset.equilibrium and onset.mode is not None:
        limits = mode_thresholds(onset.equilibrium, model.d1, network.eigenvalues)
        rows = list(zip(network.eigenvalues, limits, strict=True))
        results.tables["modes"] = ("eigenvalue", "threshold"), rows
        entries = list(zip(range(1, len(network) + 1), network.names, onset.mode, strict=True))
        results.tables["critical_mode"] = ("number", "patch", "amplitude"), entries
        results.pictures["modes"] = figures.modes(model, network)
    return results


def _cells(state: State) -> list[Any]:
    (u1, u2), (v1, v2) = state.prey, state.predators
    return [state.d2, u1, v1, u2, v2, state.eigenvalues[0].real, state.stable]


def _two_patches(results: _Results, model: TwoPatch, d2: float | None, to: float | None) -> None:
    if d2 is not None:
        states = patches.steady_states(model, d2)
        results.tables["steady_states"] = _STATE, [_cells(x) for x in states]
        results.summary["steady_states"] = [vars(x) | {"stable": x.stable} for x in states]
    if threshold := results.summary["threshold"]:
        if to is not None:
            check.number("to", to, above=threshold, at_most=1e6 * threshold)
        branch = patches.branch(model, to)
        results.tables["branch"] = _STATE, [_cells(x) for x in branch.states]
        results.pictures["diagram"] = figures.diagram(branch)
        special = [{"kind": x.kind, "value": x.state.d2} for x in branch.special_points]
        results.summary |= {"curvature": branch.curvature, "special_points": special}
        results.notes.append(
            f"the pitchfork is {'supercritical' if branch.curvature > 0 else 'subcritical'}"
            + "".join(f"; {x.kind} at d2 = {x.state.d2:.7g}" for x in branch.special_points)
        )
    if model == TwoPatch():
        table = patches.table()
        header = (*_STATE, *(f"printed_{name}" for name in _STATE[1:5]))
        results.tables["table1"] = header, [[*_cells(x.computed), *x.printed] for x in table]
        worst = results.summary["table1_difference"] = max(row.difference for row in table)
        results.notes.append(f"the paper's Table 1 is met to {worst:.1e}")


def _run(
    results: _Results, model: TwoPatch, d2: float, network: Network, arguments: argparse.Namespace
) -> None:
    start = {name: getattr(arguments, name) for name in ("prey", "predators", "seed")}
    run = patches.simulate(model, d2, arguments.end, network=network, **start)
    results.tables["densities"] = (
        ("time", "patch", "prey", "predators"),
        [
            (time, *row)
            for time, prey, predators in zip(run.times, run.prey, run.predators, strict=True)
            for row in zip(network.names, prey, predators, strict=True)
        ],
    )
    results.pictures["densities"] = figures.trajectory(run)
    prey = run.prey[-1]
    results.summary["final"] = {
        "patch": network.names,
        "prey": prey,
        "predators": run.predators[-1],
    }
    results.notes.append(
        f"with d2 = {d2:.7g}, the prey ranges from {prey.min():.6g} to {prey.max():.6g} "
        f"at t = {arguments.end:g}"
    )
