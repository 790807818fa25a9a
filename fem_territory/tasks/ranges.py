"""Home ranges from scent marks, at given rates."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fem_territory.analysis.home_ranges import measure
from fem_territory.domain.build import build_mesh
from fem_territory.domain.space_use import SpaceUse
from fem_territory.fem.links import Links
from fem_territory.files.folder import read_summary
from fem_territory.habitat.crossings import Crossings
from fem_territory.habitat.dens import Setting, read_setting
from fem_territory.habitat.evaluated import abridged
from fem_territory.model.scent import AVOIDANCE, HOMING, PREFERENCES
from fem_territory.output import brief, frames
from fem_territory.output.home_ranges import range_features, read_ranges, write_ranges
from fem_territory.runtime import limits
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError, counted, first_few, suggestion
from fem_territory.runtime.libraries import needing_libraries
from fem_territory.runtime.parallel import Comm, from_root, on_root, unbounded
from fem_territory.scenario import Ranges
from fem_territory.solvers.ranges.alarm import Ground, Groups
from fem_territory.solvers.ranges.equilibrium import Equilibrium, Steady
from fem_territory.tasks.job import Job, Source
from fem_territory.tasks.result import Result
from fem_territory.tasks.saving import Files

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

STEEPEST = 0.5
"""The mesh is coarse for a range whose log density changes by more along its usual link."""

_BLURRED, _CUT_OFF, _OBTUSE = 0.05, 1e-3, 0.02
_FAR_SIDE, _ZIGZAG = 0.02, 1.25  # The second is what a path loses by keeping to the mesh's sides.
_FOR_EACH_NODE = 20  # A group's factors and arrays, in unknowns of the other solvers.


@dataclass(frozen=True, eq=False, repr=False)
class HomeRanges(Result):
    """The ranges of some groups, at given or fitted rates.

    Attributes:
        summary: what ``summary.json`` holds, on every rank.
        use: on rank 0, ``densities`` and ``scent`` at ``nodes.points``, with a column for each of
            ``names``; None on other ranks.
        before: the same with the groups that were taken out, if any were.
    """

    summary: dict[str, Any]
    use: SpaceUse | None
    before: SpaceUse | None = None

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Read the folder of a finished ``ranges`` or ``fit``."""
        return cls(
            read_summary(Path(folder)),
            *read_ranges(Path(folder)),
            _files=Files(Path(folder).resolve()),
        )

    @needing_libraries()
    def to_geopandas(self) -> Any:
        """The 95% and 50% ranges as a GeoDataFrame, like ``ranges.gpkg``. None but on rank 0."""
        if self.use is None:
            return None
        frames.check_flat(self.use.nodes.mesh)
        return frames.geo_frame(range_features(self.use), self.use.nodes.mesh)

    def _brief(self) -> list[str]:
        return brief.of_ranges(self.summary, self._area_unit(self.use))

    def _figure(self, onto: Sequence["Axes"]) -> "Figure | None":
        from fem_territory.output.range_maps import figure_of

        use, before = self.use, self.before
        return figure_of(use, before, before or use, self._units, onto) if use else None


@needing_libraries()
def home_ranges(
    scenario: Source,
    *,
    without: str | Sequence[str] = (),
    out: str | Path | None = None,
    overwrite: bool = False,
    quiet: bool = False,
    comm: Comm | None = None,
) -> HomeRanges:
    """Solve for the steady home ranges of ``[ranges]``. Call it on every rank.

    Args:
        without: the name of a group, or several. The result is then that of the others once these
            are gone, beside what it was before.

    The other arguments are those of `evolve`.

    Raises:
        InputError: if the input cannot be used. No earlier result is touched.
        SolverError: if there is no steady state, as when over-marking is too strong.
    """
    gone = [without] if isinstance(without, str) else list(without or ())
    with Job("ranges", scenario, out=out, overwrite=overwrite, quiet=quiet, comm=comm) as job:
        ranges = table_of(job)
        setting, ground = prepare(job, ranges)
        kept = _remaining(setting.names, gone)
        rates = rates_of(ranges)
        job.note(_idle(ranges, setting))
        states = []
        for some in [setting, *[setting.of(kept)] * bool(gone)]:
            with equilibrium_of(job.comm, ground, some, ranges.over_marking) as equilibrium:
                states.append(gathered(job, some, equilibrium, equilibrium.solve(rates)))
        results = {"rates": named_rates(rates, ranges), "without": list(dict.fromkeys(gone))}
        use, before = states[-1], states[0] if gone else None
        summary = job.conclude(results | conclude(job, setting, use, before))
        return HomeRanges(summary, use, before, _files=job.files)


def table_of(job: Job) -> Ranges:
    if job.scenario.ranges is None:
        raise InputError("ranges: is missing; add a [ranges] table, with dens or relocations")
    return job.scenario.ranges


def rates_of(ranges: Ranges) -> Floats:
    preferences = [ranges.preference.get(name, 0.0) for name in ranges.habitat]
    return np.array([ranges.homing, ranges.avoidance, *preferences])


def named_rates(rates: Floats, ranges: Ranges) -> dict[str, Any]:
    return {
        "homing": float(rates[HOMING]),
        "avoidance": float(rates[AVOIDANCE]),
        "over_marking": ranges.over_marking,
        "preference": dict(zip(ranges.habitat, rates[PREFERENCES].tolist(), strict=True)),
    }


def _remaining(names: Sequence[str], gone: Sequence[str]) -> list[int]:
    for name in gone:
        if name not in names:
            raise InputError(
                f"--without: there is no group {name!r}; {suggestion(str(name), names)}"
            )
    if not (kept := [k for k, name in enumerate(names) if name not in gone]):
        raise InputError("--without: leaves no group; keep one at least")
    return kept


def _idle(ranges: Ranges, setting: Setting) -> list[str]:
    """Notes on what was given, or left out, and so shapes no range."""
    notes = [
        f"ranges.habitat.{name} has no effect, since it "
        + ("has no ranges.preference." if np.ptp(values) else "is the same everywhere.")
        for name, values in setting.covariates.items()
        if name not in ranges.preference or not np.ptp(values)
    ]
    if not ranges.homing and not (ranges.avoidance and len(setting.names) > 1):
        notes.append("Nothing draws a group to its den; give ranges.homing, or find it with 'fit'.")
    return notes


def prepare(job: Job, ranges: Ranges) -> tuple[Setting, Ground]:
    """Mesh the region, and read the groups and the habitat. Every rank gets all of it."""

    def read() -> tuple[Setting, Ground]:
        mesh = build_mesh(job.scenario.domain, barriers=job.scenario.barriers)
        setting = read_setting(job.scenario, ranges, mesh)
        nodes, count = setting.nodes, len(setting.names)
        if len(nodes) * count * _FOR_EACH_NODE > limits.UNKNOWNS * job.comm.size:
            raise InputError(
                f"ranges: {count:,} groups on {len(nodes):,} nodes would fill the memory; raise "
                "domain.mesh_size, or spread the groups over more ranks"
            )
        job.note(setting.notes)
        job.say(f"{counted(count, 'group')} on {len(nodes):,} nodes")
        # A constant changes no density, and a large one would cost digits.
        rows = [values - values.mean() for values in setting.covariates.values()]
        covariates = np.reshape(rows, (-1, len(nodes)))
        links = Links.of(nodes, Crossings.of(nodes.mesh, job.scenario.barriers))
        return setting, Ground(nodes.points, links, covariates, setting.parts)

    return from_root(job.comm, read)


@contextlib.contextmanager
def equilibrium_of(
    comm: Comm, ground: Ground, setting: Setting, over_marking: float
) -> Iterator[Equilibrium]:
    groups = Groups(comm, ground, setting.dens, setting.starts)
    try:
        yield Equilibrium(groups, over_marking)
    finally:
        groups.destroy()


def gathered(
    job: Job, setting: Setting, equilibrium: Equilibrium, steady: Steady
) -> SpaceUse | None:
    """The whole state on rank 0, with notes on what the mesh cannot show of it."""
    marks, names, links = equilibrium.marks(steady), setting.names, equilibrium.groups.ground.links
    if (blurred := equilibrium.blurred(steady)) > _BLURRED:
        job.note(
            [
                "Avoidance makes borders narrower than the cells, so they are widened to fit the "
                f"mesh (as if it were {100 * blurred:.0f}% weaker there). The overlaps are too "
                "large; for them, lower domain.mesh_size."
            ]
        )
    if steady.rates[AVOIDANCE] and links.raised > _OBTUSE:
        job.note(["The mesh has many obtuse cells, which distort avoidance; use a better one."])
    job.note(
        abridged(
            f"Part of the range of {names[group]} lies beyond ground that it hardly ever crosses. "
            "Its share there cannot be computed with avoidance, and may be far too low."
            for group in np.flatnonzero(equilibrium.cut_off(steady) > _CUT_OFF)
        )
    )
    parts = unbounded(job.comm).gather((steady.densities, marks.own))
    if parts is None:
        return None
    densities, scent = (np.vstack(rows).T for rows in zip(*parts, strict=True))
    job.note(_coarse(names, steepness(links, densities)))
    job.note(_far_side(setting, links, densities))
    return SpaceUse(setting.nodes, names, setting.dens, densities, scent, setting.fixes)


def steepness(links: Links, densities: Floats) -> Floats:
    """For each column, about the root mean square rise of log u along the links where u is."""
    roots = np.sqrt(densities.T)
    rises = [links.coupling @ (2 * links.rise @ root) ** 2 for root in roots]
    return np.sqrt(np.divide(rises, [links.coupling @ (links.mean @ root) ** 2 for root in roots]))


def _coarse(names: Sequence[str], rises: Floats) -> list[str]:
    if not (coarse := [name for name, rise in zip(names, rises, strict=True) if rise > STEEPEST]):
        return []
    return [
        f"The mesh is coarse for the range of {first_few(coarse)}, so areas and rates may be off "
        "by several per cent or more; lower domain.mesh_size, or refine about the dens."
    ]


def _far_side(setting: Setting, links: Links, densities: Floats) -> list[str]:
    """A note on ground that is near the den only as the crow flies."""
    points, shares = setting.nodes.points, []
    lengths = np.linalg.norm(links.rise @ points, axis=1)
    paths = csr_array((lengths, (links.tails, links.heads)), (len(points),) * 2)
    for start, density in zip(setting.starts, densities.T, strict=True):
        use, direct = density * links.weights, np.linalg.norm(points - points[start], axis=1)
        detour = dijkstra(paths, directed=False, indices=start) - _ZIGZAG * direct
        shares.append(use[detour > use @ direct].sum())
    if not (far := [setting.names[k] for k in np.flatnonzero(np.array(shares) > _FAR_SIDE)]):
        return []
    return [
        f"Up to {max(shares):.0%} of the time of {first_few(far)} is put on ground that is near "
        "the den only as the crow flies, beyond water or a wall, since homing is along straight "
        "lines. If the animals do not go there, cut it from the region, or make it a covariate."
    ]


def conclude(
    job: Job,
    setting: Setting,
    use: SpaceUse | None,
    before: SpaceUse | None,
    more: Sequence[dict[str, Any]] = (),
) -> dict[str, Any]:
    """Measure the ranges and write them. ``more`` has further entries for each group."""

    def describe() -> dict[str, Any]:
        assert use is not None
        mesh, found = setting.nodes.mesh, measure(use, before)
        for row, entries in zip(found["packs"], more, strict=False):
            row |= entries
        region = {"nodes": len(setting.nodes), "area": mesh.area, "crs": mesh.crs}
        return region | {"mesh": dict(mesh.facts), "habitat": setting.facts} | found

    measures = on_root(job.comm, describe) or {}
    job.open()
    units, habitat = job.scenario.units, setting.covariates
    on_root(job.comm, lambda: job.keep(write_ranges, use, before, measures, units, habitat))
    return measures
