"""The rates of a stored scenario: their names, their units, and where they came from."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import PurePath
from typing import Any

from fem_territory.model.equations import PACK_RATES, PAPER, PREY_RATES
from fem_territory.output.report.page import Section, Table, shown
from fem_territory.output.report.words import MODEL_UNITS, Measures, Summary, finite, rough
from fem_territory.runtime.errors import counted
from fem_territory.scenario import Packs, Prey, Ranges

TITLES = {
    "prey.diffusion": "Wandering of the prey",
    "prey.growth": "Growth of the prey",
    "prey.capacity": "Most prey that the ground holds",
    "prey.predator_taxis": "Flight of prey from predators",
    "prey.edge": "Loss of prey over the edge",
    "packs.diffusion": "Wandering of predators",
    "packs.mortality": "Deaths of predators",
    "packs.predation": "Predation",
    "packs.aggression": "Harm from rivals",
    "packs.rivalry": "Rivalry between each two packs",
    "packs.crowding": "Crowding within a pack",
    "packs.handling_time": "Time spent on a kill",
    "packs.efficiency": "Predators raised on one prey",
    "packs.prey_taxis": "Pursuit of prey",
    "packs.rival_taxis": "Avoidance of rivals",
    "packs.edge": "Loss of predators over the edge",
    "packs.split_at": "Total at which a pack splits",
    "ranges.homing": "Pull towards the den",
    "ranges.avoidance": "Avoidance of foreign scent",
    "ranges.over_marking": "Marking over foreign scent",
}
# The others switch a term off at their default, and then need no source.
_ALWAYS = ("diffusion", *PREY_RATES, "mortality", "predation", "aggression", "homing", "avoidance")
_DEFAULTS = {
    f"{name}.{key}": field.default
    for name, table in (("prey", Prey), ("packs", Packs), ("ranges", Ranges))
    for key, field in table.model_fields.items()
}
_DEFAULT, _TYPED, _VARIED, _NOTED = "the default", "the scenario's author", "varied", "see the note"
_SCALED, _FITTED, _EXAMPLE = "the size of a territory", "fitted", "the example "
_OF_SIZE = ("prey.diffusion", "packs.diffusion", "packs.split_at")


def unit_of(key: str, measures: Measures, scenario: Summary) -> str:
    """Densities have no known unit, and nor has a rate that holds one. A pure number has ""."""
    length, time, name = measures.length, measures.time, key.partition(".")[2].partition(".")[0]
    if key.endswith((".seed", ".count", ".band", ".degree", "domain.scale")):
        return ""
    if key.startswith("events"):
        last = key.rpartition(".")[2]
        return (
            "share"
            if last == "remove"
            else time * (last in ("time", "every", "until")) or MODEL_UNITS
        )
    own_terms = any(
        scenario.get("model", {}).get(term, text) != text for term, text in PAPER.items()
    )
    known = {
        "diffusion": measures.rate(length and f"{length}²"),
        "edge": measures.rate(length),
        "mesh_size": length,
        "spread": length,
        "homing": length and f"1/{length}",
        "avoidance": length * measures.flat,
        "over_marking": measures.area_unit,
        "end": time,
    }
    known |= {} if own_terms else dict.fromkeys(("growth", "mortality"), measures.rate())
    return (not key.startswith("constants.") and known.get(name)) or MODEL_UNITS


def rates_in(summary: Summary, varied: Iterable[str] = ()) -> dict[str, Any]:
    """The rates and constants that shaped a result, by their dotted keys."""
    scenario, command = summary["scenario"], summary["command"]
    if command in ("ranges", "fit"):
        tables = {"ranges": summary["rates"]}
        more = {f"ranges.preference.{k}": b for k, b in summary["rates"]["preference"].items()}
    else:
        tables = {name: scenario[name] for name in ("prey", "packs") if name in scenario}
        more = {f"constants.{k}": value for k, value in scenario.get("constants", {}).items()}
    used = set(re.findall(r"\w+", " ".join((PAPER | scenario.get("model", {})).values())))
    found = {}
    for key in TITLES:
        table, name = key.split(".")
        if name not in tables.get(table, ()) or name in {*PREY_RATES, *PACK_RATES} - used:
            continue
        value = tables[table][name]
        if isinstance(value, list) and name != "rivalry" and all(one == value[0] for one in value):
            value = value[0]
        if name in _ALWAYS or not _is_default(key, value) or _among(key, varied):
            found[key] = value
    return found | more


def _is_default(key: str, value: Any) -> bool:
    return key in _DEFAULTS and _DEFAULTS[key] == (float(value) if value == "inf" else value)


def _among(key: str, keys: Iterable[str]) -> bool:
    return any(f"{one}.".startswith(f"{key}.") for one in keys)


def _example(rates: Mapping[str, Any]) -> tuple[str, list[str]]:
    """The example of whose own rates most are here (one would be chance), and the keys shared."""
    for file in (resources.files("fem_territory") / "examples").iterdir():
        if file.name.endswith(".toml"):
            tables = tomllib.loads(file.read_text(encoding="utf-8"))
            given = {f"{t}.{k}": v for t in ("prey", "packs") for k, v in tables.get(t, {}).items()}
            own = [k for k in TITLES if finite(given.get(k)) and not _is_default(k, given[k])]
            shared = [key for key in given if key in rates and rates[key] == given[key]]
            if len({*own} & {*shared}) > max(1, len(own) / 2):
                return file.name.removesuffix(".toml"), shared
    return "", []


def sources(summary: Summary, varied: Iterable[str] = ()) -> dict[str, str]:
    """For each rate, as much of its source as the result can show."""
    rates, outline = rates_in(summary, varied), summary.get("outline")
    origin, (example, shared) = summary["scenario"].get("origin") or {}, _example(rates)
    noted = origin.get("rates")

    def source(key: str, value: Any) -> str:
        if key in varied:
            return _VARIED
        idle = key == "ranges.avoidance" and len(summary["packs"]) == 1
        if "estimates" in summary and key != "ranges.over_marking" and not idle:
            return _FITTED
        if outline and key in _OF_SIZE and not _among(key, outline["changed"]):
            return _SCALED
        if noted and key in noted and noted[key] == value:
            return _NOTED
        if key in shared:
            return f"{_EXAMPLE}'{example}'"
        if _is_default(key, value):
            return _DEFAULT
        return _NOTED if origin and not noted else _TYPED

    return {key: source(key, value) for key, value in rates.items()}


def in_brief(summary: Summary, measures: Measures, varied: Iterable[str] = ()) -> str:
    """Where the rates came from, for the top of the page."""
    found, sentences = sources(summary, varied), []
    if not found:
        return "This result does not record them."
    for source in sorted(set(found.values()), key=lambda one: (one in (_DEFAULT, _VARIED), one)):
        keys = [key for key in found if found[key] == source]
        if source == _DEFAULT:
            text = "left at the toolkit's defaults, which describe no real animal or place."
        elif source == _TYPED:
            text = "typed into the scenario, and not checked here against any field data."
        elif source == _VARIED:
            text = f"varied: {' and '.join(keys)}."
        elif source == _NOTED:
            text = f"given with this note: “{summary['scenario']['origin']['note']}”"
        elif source == _SCALED:
            size = f"{shown(summary['outline']['territory'])} {measures.area_unit}"
            text = f"derived from the territory size that was given, {size}, and no other data."
        elif source == _FITTED:
            text = f"fitted to {_fixes(summary['packs'])}."
        else:
            text = f"as in {source}, whose rates are illustrative, and fit no animal or place."
        which = f"{len(keys)} of {len(found)}"
        if len(keys) == len(found):
            which = {1: "The one rate", 2: "Both"}.get(len(keys), f"All {len(keys)}")
        sentences.append(f"{which} {'is' if len(keys) == 1 else 'are'} {text}")
    if _is_simulated(summary):
        sentences.append("The fixes are the example's: they were simulated, and no animal is real.")
    return " ".join(sentences)


def _fixes(packs: list[Any]) -> str:
    fixes, effective = (sum(pack[key] for pack in packs) for key in ("fixes", "effective_fixes"))
    worth = f", which tell as much as about {rough(float(effective), 2)} independent ones"
    return f"{fixes:,} fixes of {counted(len(packs), 'group')}" + worth * (effective < 0.9 * fixes)


def _is_simulated(summary: Summary) -> bool:
    """The example's file of fixes goes by its name, and by those of its groups."""
    tables = (summary["scenario"].get(name, {}).get("relocations") for name in ("ranges", "packs"))
    files = {PurePath(str(table.get("file"))).name for table in tables if table}
    names = [pack["name"] for pack in summary.get("packs", ())]
    return "simulated_fixes.csv" in files and any(name.startswith("sim_") for name in names)


def rates_section(
    summary: Summary, measures: Measures, varied: Iterable[str] = ()
) -> Section | None:
    found = sources(summary, varied)
    rows = [
        [
            TITLES.get(key)
            or key.replace("ranges.preference.", "Preference for ").replace(
                "constants.", "The constant "
            ),
            {_VARIED: "–", _FITTED: rough(value, 2)}.get(found[key]) or _told(value),
            unit_of(key, measures, summary["scenario"]),
            found[key],
            key,
        ]
        for key, value in rates_in(summary, varied).items()
    ]
    caption = (
        "Defaults and examples are told by their values, so a rate that was typed with such a "
        "value is listed as one. Terms that are switched off are left out."
    )
    table = Table(["Rate", "Value", "Unit", "Source", "Key"], rows, caption, is_prose=True)
    return Section("The rates", tables=[table]) if rows else None


def _told(value: Any) -> str:
    """A rate in a few words. The scenario at the end of the page has all of it."""
    if isinstance(value, list):
        plain = all(map(finite, value))
        return f"{shown(min(value))} to {shown(max(value))}, by pack" if plain else "by pack"
    if isinstance(value, dict):
        kinds = {"raster": "from a raster", "subregions": "by subregion"}
        return next((kinds[kind] for kind in kinds if _among(kind, value)), "by part of the edge")
    text = value if isinstance(value, str) and value != "inf" else shown(value)
    return text if len(text) <= 32 else text[:31] + "…"
