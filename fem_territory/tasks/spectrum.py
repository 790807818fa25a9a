"""Laplace eigenvalues of a region, and the bounds that they set on packs."""

import math
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

from fem_territory.analysis.bounds import FENCED, Bounds
from fem_territory.domain.build import build_mesh
from fem_territory.domain.mesh import Nodes
from fem_territory.files.folder import ResultsFolder
from fem_territory.habitat.survey import Survey
from fem_territory.model.equations import PACK_RATES, PAPER, PREY_RATES, TAXIS
from fem_territory.model.territory import CHI
from fem_territory.output import paraview, store
from fem_territory.output.habitat_file import Varying, varying_in, write_varying
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError
from fem_territory.runtime.libraries import needing_libraries
from fem_territory.runtime.parallel import Comm, from_root, on_root
from fem_territory.scenario import Scenario
from fem_territory.solvers.laplace.counting import count_below
from fem_territory.solvers.laplace.eigenvalues import Spectra, lowest_eigenvalues
from fem_territory.solvers.laplace.region import Region
from fem_territory.tasks.job import Job, Source

type _Ground = tuple[Nodes, list[Varying]]

_MOST_EIGENVALUES = 500
_WEYL_SHORTFALL = 1.25  # The count is always somewhat above the estimate by area.
_NO_RATES = (
    "The scenario gives no rates, and the default ones say nothing of this region, so there is no "
    "minimal territory or count of packs. For a count, run 'fem-territory census OUTLINE "
    "--territory AREA'; for the bounds, give rates in [prey] and [packs]."
)
_RATES = {
    "prey": {"diffusion", *PREY_RATES, *TAXIS},
    "packs": {"diffusion", "rivalry", *PACK_RATES, *TAXIS},
    "model": set(PAPER),
}


@dataclass(frozen=True, eq=False)
class LaplaceSpectrum:
    """The lowest eigenvalues of −Δ on a region, alike on every rank.

    Attributes:
        summary: what ``summary.json`` holds, with the error of each value and the bounds on packs.
        dirichlet, neumann: ascending, each as often as its multiplicity.
    """

    summary: dict[str, Any]
    dirichlet: Floats
    neumann: Floats


@needing_libraries()
def laplace_spectrum(
    scenario: Source,
    *,
    count: int = 10,
    out: str | Path | None = None,
    overwrite: bool = False,
    quiet: bool = False,
    comm: Comm | None = None,
) -> LaplaceSpectrum:
    """Find the lowest Dirichlet and Neumann eigenvalues of a region. Call it on every rank.

    If the scenario has packs, the summary also bounds their territories and their number. Those
    bounds hold for strong rivals, and ``bounds["strong_rivals"]`` tells whether these are. Where
    the model allows no bounds, or the scenario sets no rate, they are None, and a note says why.

    Args:
        scenario: a `Scenario`, or the name of its TOML file. It needs ``[domain]`` alone.
        count: the number of eigenvalues of each kind.
        out: a folder for the summary, a table, the modes and their picture. None stores nothing.
        overwrite: replace earlier results in ``out``.
        quiet: show no progress or notes.
        comm: the ranks that share the work, by default all.

    Raises:
        InputError: if the input cannot be used. No earlier result is touched.
        SolverError: if the eigenvalues do not converge.
    """
    if isinstance(count, bool) or not isinstance(count, Integral):
        raise InputError(f"count: is {count!r}; give a whole number")
    if not 1 <= count <= _MOST_EIGENVALUES:
        raise InputError(f"count: is {count}; give from 1 to {_MOST_EIGENVALUES}")
    with Job("spectrum", scenario, out=out, overwrite=overwrite, quiet=quiet, comm=comm) as job:
        region, found, ground = on_root(job.comm, lambda: _read(job)) or (None, None, None)
        results, bounds = job.comm.bcast(found)
        job.say(f"{results['nodes']:,} nodes; finding {count} eigenvalues of each kind")
        spectra = lowest_eigenvalues(job.comm, region, int(count))
        results |= from_root(job.comm, lambda: _measure(job, spectra, results))
        if bounds is not None:
            results["bounds"] = _most_packs(job, region, bounds, results["area"])
        job.open()
        job.write(lambda folder: _write(job, folder, spectra, results))
        job.write(lambda folder: _write_ground(job, folder, ground))
        return LaplaceSpectrum(
            job.conclude(results), spectra.dirichlet.values, spectra.neumann.values
        )


def _read(job: Job) -> tuple[Region, tuple[dict[str, Any], Bounds | None], _Ground | None]:
    scenario, domain = job.scenario, job.scenario.domain
    mesh = build_mesh(domain, curved=True)
    nodes = Nodes(mesh, domain.degree)
    job.note(mesh.notes)
    # A ready-made mesh is the region, and stands for no other.
    given = domain.file is not None and domain.file.suffix.lower() == ".msh"
    region = Region.of(mesh, domain.scale, arcs=not given)
    results = {"area": region.area, "nodes": len(nodes), "mesh": dict(mesh.facts)}
    results["crs"] = mesh.scaled(domain.scale).crs
    withheld = "" if _gives_rates(scenario) else _NO_RATES
    job.note(
        ["The eigenvalues are those of the region without barriers."] * bool(scenario.barriers)
    )
    if any(barrier.packs < float("inf") for barrier in scenario.barriers):
        withheld = withheld or FENCED
    if scenario.packs is None:
        job.note([withheld] if withheld else [])
        return region, (results, None), None
    habitat = Survey(nodes).habitat(scenario)
    job.note(habitat.notes)
    bounds = Bounds.of(habitat, mesh.dimension, withheld)
    job.note(bounds.notes(habitat.names))
    results["packs"] = [
        {"name": name, "minimal_area": area, "strong_rivals": strong}
        for name, area, strong in zip(
            habitat.names, bounds.minimal_areas, bounds.strong_rivals, strict=True
        )
    ]
    return region, (results, bounds), (nodes, varying_in(habitat, nodes))


def _write_ground(job: Job, folder: ResultsFolder, ground: _Ground | None) -> None:
    if ground:
        store.write_nodes(folder, ground[0])
        write_varying(folder, ground[1], job.scenario.domain.scale)


def _gives_rates(scenario: Scenario) -> bool:
    """Whether any rate or term is written, if only with its default value."""
    tables = ((getattr(scenario, name), keys) for name, keys in _RATES.items())
    return any(table is not None and table.model_fields_set & keys for table, keys in tables)


def _measure(job: Job, spectra: Spectra, results: dict[str, Any]) -> dict[str, Any]:
    dirichlet, neumann, area = spectra.dirichlet, spectra.neumann, results["area"]
    assert spectra.region is not None
    product = area * dirichlet.values[0]
    if results["mesh"].get("islets_dropped"):
        job.note(["The dropped islets are left out; each would add a Neumann eigenvalue of 0."])
    return {
        "parts": spectra.parts,
        "degree": spectra.degree,
        "unknowns": spectra.unknowns,
        "dirichlet": dirichlet.values,
        "dirichlet_error": dirichlet.errors,
        "neumann": neumann.values,
        "neumann_error": neumann.errors,
        "faber_krahn": product,
        "faber_krahn_error": area * dirichlet.errors[0] + product * spectra.region.doubtful_area,
        "faber_krahn_ratio": product / CHI if spectra.region.mesh.dimension == 2 else None,
    }


def _most_packs(job: Job, region: Region | None, bounds: Bounds, area: float) -> dict[str, Any]:
    level, by_area = bounds.level, bounds.max_packs_by_area(area)
    found = {
        "level": level,
        "habitat": "uniform" if bounds.uniform else "best place",
        "max_packs_by_area": by_area,
        "strong_rivals": bounds.all_strong,
    }
    if bounds.lacking:
        return dict.fromkeys([*found, "max_packs_by_count", "count_range"])
    if not bounds.uniform:
        job.note(["The habitat varies, so the bounds take the best rates found anywhere in it."])
    if math.isinf(level):
        job.note(["Nothing bounds the number of packs, as growth over diffusion is infinite."])
        return {**found, "max_packs_by_count": math.inf, "count_range": [math.inf] * 2}
    job.say(f"counting the Neumann eigenvalues below {level:.6g}")
    count = count_below(job.comm, region, level)
    if count is None:
        job.note(
            [
                f"About {by_area:.3g} Neumann eigenvalues lie below {level:.6g}, too many to "
                "resolve on this region; max_packs_by_area approaches their count as it grows."
            ]
        )
        return {**found, "max_packs_by_count": None, "count_range": None}
    if count.least < count.most:
        job.note(
            [
                f"Some Neumann eigenvalues lie within their error of {level:.6g}, so the count "
                f"below it may be from {count.least:,} to {count.most:,}."
            ]
        )
    if count.least > max(1, _WEYL_SHORTFALL * by_area):
        job.note(
            [
                f"The region is too small for the estimate by area, {by_area:.3g}, to bound the "
                f"packs; the bound is the count of eigenvalues, {count.found:,}."
            ]
        )
    return {**found, "max_packs_by_count": count.found, "count_range": [count.least, count.most]}


def _write(job: Job, folder: ResultsFolder, spectra: Spectra, results: dict[str, Any]) -> None:
    from fem_territory.output.modes import draw_modes

    assert spectra.region is not None
    columns = ("dirichlet", "dirichlet_error", "neumann", "neumann_error")
    numbers = range(1, 1 + len(spectra.dirichlet.values))
    rows = zip(numbers, *(results[key] for key in columns), strict=True)
    folder.write_csv("eigenvalues.csv", ["number", *columns], rows)

    nodes = Nodes(replace(spectra.region.placed, crs=results["crs"]), 2)
    fields: dict[str, Floats] = {}
    shown = {}
    for kind, found in (("Dirichlet", spectra.dirichlet), ("Neumann", spectra.neumann)):
        assert found.modes is not None
        modes = list(zip(numbers, found.values, found.modes, strict=True))
        fields |= {f"{kind.lower()}_{number}": mode for number, _, mode in modes}
        shown[kind] = [(number, value, mode) for number, value, mode in modes if value > 0]
    paraview.write_grid(folder, "modes.vtu", nodes, fields)
    with folder.writing("modes.png") as path:
        draw_modes(nodes, shown, path, job.scenario.units)
