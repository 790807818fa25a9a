"""The Turing threshold, the patterns beyond it and a run in time, as tables and pictures."""

import dataclasses
from pathlib import Path
from typing import Any

from fem_territory.files.folder import check_free
from fem_territory.light import _checks as check
from fem_territory.light._files import Files, write_results
from fem_territory.light.patches import figures
from fem_territory.light.patches.branch import branch
from fem_territory.light.patches.dynamics import simulate
from fem_territory.light.patches.model import TwoPatch, mode_thresholds
from fem_territory.light.patches.network import PAIR, Network
from fem_territory.light.patches.paper import table
from fem_territory.light.patches.states import State, steady_states
from fem_territory.runtime.errors import InputError

_STATE = ("d2", "prey_1", "predators_1", "prey_2", "predators_2", "growth_rate", "stable")


@dataclasses.dataclass
class _Results:
    summary: dict[str, Any]
    notes: list[str]
    files: Files


def run_study(
    model: TwoPatch,
    *,
    d2: float | None,
    network: Path | None,
    to: float | None,
    end: float,
    prey: list[float] | None,
    predators: list[float] | None,
    seed: int,
    out: Path,
    overwrite: bool,
) -> list[str]:
    """Write the results in ``out``, and return the notes."""
    check.number("end", end, above=0)
    check.integer("seed", seed, at_least=0)
    if network and to is not None:
        raise InputError("the bifurcation diagram is for two patches; leave out --to or --network")
    links = Network.read(network) if network else PAIR
    check_free(out, overwrite=overwrite)

    results = _onset(model, links)
    if d2 is None and (threshold := results.summary["threshold"]):
        d2 = 1.1 * threshold
    if links is PAIR:
        _two_patches(results, model, d2, to)
    start = {"prey": prey, "predators": predators, "seed": seed}
    if d2 is not None:
        _run(results, model, d2, links, end, **start)
    elif prey or predators:
        raise InputError("there is no threshold to take d2 from; give --d2 for a run in time")

    scenario = vars(model) | {"d2": d2, "network": network, "to": to, "end": end} | start
    write_results(out, "patches", scenario, results.summary, results.files, overwrite=overwrite)
    return results.notes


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
    results = _Results(summary, notes, {"nullclines.png": figures.nullclines(model)})
    if network is not PAIR and onset.equilibrium and onset.mode is not None:
        limits = mode_thresholds(onset.equilibrium, model.d1, network.eigenvalues)
        rows = list(zip(network.eigenvalues, limits, strict=True))
        results.files["modes.csv"] = ("eigenvalue", "threshold"), rows
        entries = list(zip(range(1, len(network) + 1), network.names, onset.mode, strict=True))
        results.files["critical_mode.csv"] = ("number", "patch", "amplitude"), entries
        results.files["modes.png"] = figures.modes(model, network)
    return results


def _cells(state: State) -> list[Any]:
    (u1, u2), (v1, v2) = state.prey, state.predators
    return [state.d2, u1, v1, u2, v2, state.eigenvalues[0].real, state.stable]


def _two_patches(results: _Results, model: TwoPatch, d2: float | None, to: float | None) -> None:
    if d2 is not None:
        states = steady_states(model, d2)
        results.files["steady_states.csv"] = _STATE, [_cells(x) for x in states]
        results.summary["steady_states"] = [vars(x) | {"stable": x.stable} for x in states]
    if threshold := results.summary["threshold"]:
        if to is not None:
            check.number("to", to, above=threshold, at_most=1e6 * threshold)
        curve = branch(model, to)
        results.files["branch.csv"] = _STATE, [_cells(x) for x in curve.states]
        results.files["diagram.png"] = figures.diagram(curve)
        special = [{"kind": x.kind, "value": x.state.d2} for x in curve.special_points]
        results.summary |= {"curvature": curve.curvature, "special_points": special}
        results.notes.append(
            f"the pitchfork is {'supercritical' if curve.curvature > 0 else 'subcritical'}"
            + "".join(f"; {x.kind} at d2 = {x.state.d2:.7g}" for x in curve.special_points)
        )
    if model == TwoPatch():
        rows = table()
        header = (*_STATE, *(f"printed_{name}" for name in _STATE[1:5]))
        results.files["table1.csv"] = header, [[*_cells(x.computed), *x.printed] for x in rows]
        worst = results.summary["table1_difference"] = max(row.difference for row in rows)
        results.notes.append(f"the paper's Table 1 is met to {worst:.1e}")


def _run(
    results: _Results, model: TwoPatch, d2: float, network: Network, end: float, **start: Any
) -> None:
    run = simulate(model, d2, end, network=network, **start)
    results.files["densities.csv"] = (
        ("time", "patch", "prey", "predators"),
        [
            (time, *row)
            for time, prey, predators in zip(run.times, run.prey, run.predators, strict=True)
            for row in zip(network.names, prey, predators, strict=True)
        ],
    )
    results.files["densities.png"] = figures.trajectory(run)
    prey = run.prey[-1]
    results.summary["final"] = {
        "patch": network.names,
        "prey": prey,
        "predators": run.predators[-1],
    }
    results.notes.append(
        f"with d2 = {d2:.7g}, the prey ranges from {prey.min():.6g} to {prey.max():.6g} "
        f"at t = {end:g}"
    )
