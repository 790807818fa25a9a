"""A scenario's rates, edges and starting densities on one set of nodes."""

import functools
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from fem_territory.domain.mesh import Nodes
from fem_territory.habitat.centres import spread_out
from fem_territory.habitat.crossings import Crossings, walls_off
from fem_territory.habitat.drift import posedness_notes
from fem_territory.habitat.edges import leak
from fem_territory.habitat.evaluated import Evaluated, abridged
from fem_territory.habitat.fields import columns, evaluate, fingerprint
from fem_territory.habitat.habitat import Habitat, Search, Season, found_by
from fem_territory.habitat.placing import place_packs
from fem_territory.habitat.roster import Roster, read_roster
from fem_territory.habitat.seepage import seepage_notes
from fem_territory.habitat.sparse_start import Initial
from fem_territory.habitat.tiles import peaks
from fem_territory.habitat.vetting import check_seasons, check_start, checked_terms, unused_notes
from fem_territory.model.batches import by_pack
from fem_territory.model.ceilings import starving
from fem_territory.model.equations import PACK_RATES, PREY_RATES
from fem_territory.model.formula import Formula, parse
from fem_territory.model.rates import Rates
from fem_territory.model.terms import Terms, terms_of
from fem_territory.runtime import limits
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.checks import BadKey
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Packs, Scenario
from fem_territory.scenario.base import all_floats
from fem_territory.scenario.sections import FEW_PACKS
from fem_territory.scenario.sources import Field
from fem_territory.scenario.whole import seasonal_keys

__all__ = ["Start", "Survey"]


@dataclass(frozen=True, eq=False)
class Start:
    """The state at time 0.

    Attributes:
        densities: of shape (nodes, 1 + n), with the prey in column 0: an array, or a `csc_array`.
        centres: of shape (n, dimension), where the packs start about centres.
        notes: rules that were applied, in sentences for the user.
        facts: the same as numbers, for the summary.
    """

    densities: Any
    centres: Floats | None = None
    notes: tuple[str, ...] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)


class Survey:
    """Evaluates scenarios on ``nodes``, without regard to ``domain.scale``.

    It remembers the last value of each key, so after a change to one key all others come back as
    the same arrays. Callers must not write to these.
    """

    def __init__(self, nodes: Nodes) -> None:
        self.nodes = nodes
        self._last: dict[Hashable, tuple[Hashable, Any, Any]] = {}
        self._fields: dict[str, dict[Hashable, tuple[Field, Evaluated]]] = {}
        self._constants: Mapping[str, float] = {}

    def habitat(self, scenario: Scenario) -> Habitat:
        """The coefficients of the equations."""
        prey, packs, mesh = scenario.prey, _packs(scenario), self.nodes.mesh
        names = self._roster(packs).names
        count = len(names)
        self._constants = scenario.constants
        terms = terms_of(dict(scenario.model), tuple(scenario.constants))
        found = {
            **{key: self._columns(f"prey.{key}", getattr(prey, key)) for key in PREY_RATES},
            **{key: self._columns(f"packs.{key}", getattr(packs, key)) for key in PACK_RATES},
        }
        parts = {name: self._part(name, *part) for name, part in terms.fields.items()}
        others = {name: np.full((1, 1), value) for name, value in scenario.constants.items()}
        arrays = {name: item.values for name, item in (found | parts).items()} | others
        rivalry = self._remember("rivalry", packs.rivalry, lambda: _rivalry(packs))
        rates = checked_terms(Rates(arrays, rivalry, terms, packs=count), self.nodes)
        diffusion = self._diffusion(scenario, count)
        leaks = self._remember(
            "edge",
            (prey.edge, packs.edge),
            lambda: np.column_stack(
                [leak(prey.edge, mesh, "prey.edge"), leak(packs.edge, mesh, "packs.edge")]
            ),
        )
        seasons, taxis, moving = self._seasons(scenario, terms, count), {}, []
        for kind, (key, sources, width) in _motions(scenario, count).items():
            each = self._each(key, sources)
            if any(np.any(one.values) for one in each) or any(kind == s.name for s in seasons):
                taxis[kind] = tuple(one.values for one in each) * (width // len(each))
                moving += each
        report = _merged(None, [*found.values(), *parts.values(), *diffusion, *moving])
        crossings = Crossings.of(mesh, scenario.barriers)
        spreading = tuple(item.values for item in diffusion)
        return Habitat(
            rates,
            spreading,
            leaks,
            names,
            report.notes
            + unused_notes(scenario, terms)
            + (crossings.notes(spreading) if crossings else ()),
            report.facts,
            (*report.searches, functools.cache(lambda: _starving(scenario, rates, names))),
            taxis,
            seasons,
            crossings,
        )

    def _seasons(self, scenario: Scenario, terms: Terms, count: int) -> tuple[Season, ...]:
        prey, packs = scenario.prey, _packs(scenario)
        # For each key: the name of what it sets, its sources, and its first and last column there.
        keys: dict[str, tuple[str, Any, int, int]] = {
            **{f"prey.{key}": (key, getattr(prey, key), 0, 1) for key in PREY_RATES},
            **{f"packs.{key}": (key, getattr(packs, key), 0, count) for key in PACK_RATES},
            "prey.diffusion": ("diffusion", prey.diffusion, 0, 1),
            "packs.diffusion": ("diffusion", packs.diffusion, 1, 1 + count),
            **{key: (kind, one, 0, n) for kind, (key, one, n) in _motions(scenario, count).items()},
        }
        found = [
            Season(key, name, range(1), formula.given(self._constants))
            for name, (key, formula) in terms.fields.items()
        ]
        for key, (name, sources, first, end) in keys.items():
            if not isinstance(sources := self._parsed(key, sources), tuple):
                found.append(Season(key, name, range(first, end), sources))
            elif len(set(map(fingerprint, sources))) == 1:
                found.append(Season(f"{key}.0", name, range(first, end), sources[0]))
            else:
                found += [
                    Season(f"{key}.{k}", name, range(first + k, first + k + 1), one)
                    for k, one in enumerate(sources)
                ]
        return tuple(s for s in found if isinstance(s.formula, Formula) and "t" in s.formula.names)

    def start(self, scenario: Scenario, cut: float = 0.0) -> Start:
        """The starting densities, as a new array.

        With ``cut`` > 0 that is sparse, and holds a pack only where it exceeds this share of its
        own peak, or of all packs at the node.
        """
        packs, nodes, habitat = _packs(scenario), self.nodes, self.habitat(scenario)
        roster = self._roster(packs, dense=not cut)
        if roster.centres is None and roster.fixes is None and packs.count is not None:
            roster = replace(roster, centres=spread_out(nodes.mesh, packs.count, packs.seed))
        (prey,) = self._each("prey.initial", scenario.prey.initial)
        initial, told = self._initial(packs, cut)
        placed = place_packs(nodes, roster, packs.spread, prey.values, initial, cut)
        densities = placed.values
        check_start(habitat.rates, densities, nodes)
        if habitat.seasons and scenario.time:
            check_seasons(habitat, nodes, scenario.time.end)
        notes = placed.notes + posedness_notes(nodes, habitat, densities)
        everywhere = isinstance(packs.initial, float) and packs.initial and packs.spread < np.inf
        if (
            everywhere
            and (roster.fixes or roster.centres is not None)
            and walls_off(nodes, habitat.crossings, 1)
        ):
            notes += (
                "The start takes no notice of walls, so packs begin on both sides of them. To "
                "keep one out, give its packs.initial by subregions or as a formula.",
            )
        added = {{"prey": "The prey"}.get(e.target, e.target) for e in scenario.events if e.add}
        empty = abridged(
            f"{name} starts with nothing, and so stays absent."
            for name in compress(("The prey", *roster.names), peaks(densities) == 0)
            if name not in added and (name == "The prey" or "packs" not in added)
        )
        if nodes.degree == 2:
            notes += seepage_notes(nodes, habitat.diffusion, densities)
        report = _merged(None, [prey, *told.values(), replace(placed, notes=notes)])
        centres = None if roster.centres is None else roster.centres.copy()
        return Start(
            densities, centres, report.notes + found_by(report.searches) + empty, report.facts
        )

    def _initial(self, packs: Packs, cut: float) -> tuple[Initial, dict[int, Evaluated]]:
        """``packs.initial`` by pack, and what there is to tell once each has been asked for.

        Many different fields are not kept for a sparse start, since each fills all nodes.
        """
        key = "packs.initial"
        sources = self._parsed(key, packs.initial)
        sources = sources if isinstance(sources, tuple) else (sources,)
        marks: dict[Hashable, int] = {}
        firsts = [marks.setdefault(fingerprint(one), k) for k, one in enumerate(sources)]
        keep = not cut or sum(not isinstance(mark, float) for mark in marks) <= FEW_PACKS
        told = dict(enumerate(self._each(key, packs.initial))) if keep else {}

        @functools.lru_cache(maxsize=None if keep else 1)
        def initial(index: int) -> tuple[float | Floats, float]:
            found = told[index] if keep else evaluate(sources[index], self.nodes, f"{key}.{index}")
            if index not in told:
                thin = found_by(found.searches)
                told[index] = replace(found, values=None, searches=(lambda: thin,))
            return found.values, np.max(found.values)

        return lambda pack: initial(firsts[pack % len(firsts)]), told

    def _diffusion(self, scenario: Scenario, count: int) -> list[Evaluated]:
        """That of the prey, and of each of ``count`` packs."""
        of_packs = self._each("packs.diffusion", _packs(scenario).diffusion)
        return self._each("prey.diffusion", scenario.prey.diffusion) + of_packs * (
            count // len(of_packs)
        )

    def _remember[T](self, slot: Hashable, inputs: Any, compute: Callable[[], T]) -> T:
        mark = fingerprint(inputs)
        if slot not in self._last or self._last[slot][0] != mark:
            self._last[slot] = mark, inputs, compute()
        return self._last[slot][2]

    def _roster(self, packs: Packs, *, dense: bool = False) -> Roster:
        places = packs.centres, packs.lonlat, packs.relocations
        inputs = places, packs.names is None, packs._known_count()
        roster = self._remember("roster", inputs, lambda: read_roster(packs, self.nodes.mesh))
        count = len(roster.names)
        try:
            packs._check_lengths(count)
        except BadKey as error:
            raise BadKey(f"packs.{error.path}".rstrip("."), error.problem) from None
        dense = dense or count <= FEW_PACKS or not packs.share_fields or _own_fields(packs)
        if dense and len(self.nodes) * (1 + count) > limits.UNKNOWNS:
            raise InputError(
                f"packs: {count} packs on {len(self.nodes):,} nodes make over "
                f"{limits.UNKNOWNS:,} unknowns; raise domain.mesh_size"
            )
        return replace(roster, names=packs.names) if packs.names else roster

    def _each(self, key: str, sources: Field | tuple[Field, ...]) -> list[Evaluated]:
        """The one field at a key, or each of its list. Equal fields are evaluated once."""
        sources = self._parsed(key, sources)
        listed = isinstance(sources, tuple)
        before, now = self._fields.get(key, {}), {}
        found = []
        for index, source in enumerate(sources if isinstance(sources, tuple) else (sources,)):
            mark = fingerprint(source)
            if mark not in now:
                name, by_cell = (
                    f"{key}.{index}" if listed else key,
                    key.endswith(("diffusion", "_taxis")),
                )
                now[mark] = before.get(mark) or (
                    source,
                    evaluate(source, self.nodes, name, by_cell=by_cell),
                )
            found.append(now[mark][1])
        self._fields[key] = now
        return found

    def _columns(self, key: str, sources: Field | tuple[Field, ...]) -> Evaluated:
        def stack() -> Evaluated:
            found = self._each(key, sources)
            return _merged(columns([item.values for item in found]), found)

        return self._remember(key, self._parsed(key, sources), stack)

    def _parsed(self, key: str, sources: Any) -> Any:
        """Formulas in place of texts, with the constants put in, so that a change to one shows."""
        if isinstance(sources, tuple):
            return tuple(self._parsed(f"{key}.{k}", one) for k, one in enumerate(sources))
        if not isinstance(sources, str):
            return sources
        names = (*"xy"[: self.nodes.mesh.dimension], "t", *self._constants)
        return parse(sources, key, names).given(self._constants)

    def _part(self, name: str, key: str, formula: Formula) -> Evaluated:
        """One of the `Terms.fields`."""
        if "y" in formula.names and self.nodes.mesh.dimension == 1:
            raise InputError(f"{key}: uses y, which an interval lacks; use x alone")
        formula = formula.given(self._constants)

        def column() -> Evaluated:
            found = evaluate(formula, self.nodes, key)
            return replace(found, values=columns([found.values]))

        return self._remember(name, (formula, key), column)


def _packs(scenario: Scenario) -> Packs:
    if scenario.packs is None:
        raise InputError("packs: is missing; add a [packs] table with centres or count")
    return scenario.packs


def _own_fields(packs: Packs) -> bool:
    """Whether some rate both differs between packs and may vary in space."""
    lists = (getattr(packs, key) for key in PACK_RATES)
    marks = (set(map(fingerprint, one)) for one in lists if isinstance(one, tuple))
    return any(len(one) > 1 and not all_floats(one) for one in marks)


def _motions(scenario: Scenario, count: int) -> dict[str, tuple[str, Any, int]]:
    """For each kind of taxis, its key, its sources, and how many populations it moves."""
    packs = _packs(scenario)
    return {
        "predator_taxis": ("prey.predator_taxis", scenario.prey.predator_taxis, 1),
        "prey_taxis": ("packs.prey_taxis", packs.prey_taxis, count),
        "rival_taxis": ("packs.rival_taxis", packs.rival_taxis, count),
    }


def _merged(values: Any, parts: Iterable[Evaluated]) -> Evaluated:
    notes: dict[str, None] = {}
    facts: dict[str, Any] = {}
    searches: dict[Search, None] = {}
    for part in parts:
        searches.update(dict.fromkeys(part.searches))
        notes.update(dict.fromkeys(part.notes))
        facts.update(part.facts)
    return Evaluated(values, tuple(notes), facts, tuple(searches))


def _rivalry(packs: Packs) -> float | Floats:
    if not isinstance(packs.rivalry, tuple):
        return packs.rivalry
    matrix = np.array(packs.rivalry)
    np.fill_diagonal(matrix, 0.0)
    return matrix


def _starving(scenario: Scenario, rates: Rates, names: tuple[str, ...]) -> tuple[str, ...]:
    if seasonal_keys(scenario) or scenario.prey.predator_taxis != 0:
        return ()  # A better season may come, and prey that flees may pile up.
    if (starves := starving(rates)).any():
        starves &= by_pack(rates, lambda some: (some.evaluate("pack_growth", u=0.0)[0] < 0).any(0))
    return abridged(
        f"{name} will starve: even with the most prey that can last, it gains no more than it "
        "loses."
        for name in compress(names, starves)
    )
