"""The whole scenario: reading it, changing keys by their dotted names, and storing it."""

import hashlib
import re
import reprlib
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, model_validator

from fem_territory.files.text import read_text
from fem_territory.model.equations import names_for
from fem_territory.model.formula import names_in, parse
from fem_territory.runtime.checks import BadKey
from fem_territory.runtime.errors import InputError, suggestion
from fem_territory.scenario.barriers import Barrier
from fem_territory.scenario.base import Table, all_floats, base_folder
from fem_territory.scenario.domain import NO_REGION, Domain
from fem_territory.scenario.events import Event, as_list, check_events
from fem_territory.scenario.held import Held, is_data
from fem_territory.scenario.ranges import Ranges
from fem_territory.scenario.sections import (
    PER_PACK,
    Model,
    Origin,
    Output,
    Packs,
    Prey,
    Time,
    Units,
    named_constants,
)
from fem_territory.scenario.sources import Relocations


class Scenario(Table):
    """Everything that a computation needs. Meshing and spectra need ``domain`` alone.

    With relocations, ``domain`` or its shape may be left out: the region is then their hull.
    """

    domain: Domain
    prey: Prey = Prey()
    packs: Packs | None = None
    time: Time | None = None
    events: Annotated[tuple[Event, ...], BeforeValidator(as_list)] = ()
    output: Output = Output()
    units: Units = Units()
    origin: Origin | None = None
    model: Model = Model()
    constants: Annotated[Mapping[str, float], PlainValidator(named_constants)] = {}
    ranges: Ranges | None = None
    barriers: tuple[Barrier, ...] = ()

    def __init__(self, /, **keys: Any) -> None:
        tables = (keys.get(name) for name in ("ranges", "packs"))
        fixes = (dict(one).get("relocations") for one in tables if isinstance(one, Table | Mapping))
        if is_data(keys.get("domain")):
            keys["domain"] = {"file": keys["domain"]}
        if keys.get("domain") in (None, {}) and any(one is not None for one in fixes):
            keys["domain"] = {"hull": None}
        super().__init__(**keys)

    def __repr__(self) -> str:
        return _Short(maxlevel=2, maxtuple=3, maxdict=3, maxstring=60, maxother=60).repr(self)

    __str__ = __repr__

    def _relocations(self) -> dict[str, Relocations]:
        """The fixes by their key. A hull goes round the first."""
        tables = {"ranges.relocations": self.ranges, "packs.relocations": self.packs}
        return {key: one.relocations for key, one in tables.items() if one and one.relocations}

    @model_validator(mode="after")
    def _has_region(self) -> Self:
        if not self.domain._shapes() and not self._relocations():
            if self.domain.hull is not None:
                raise BadKey("domain.hull", "goes round fixes; give relocations, or another shape")
            raise BadKey("domain", NO_REGION)
        return self

    @model_validator(mode="after")
    def _terms_parse(self) -> Self:
        for term, text in self.model:
            parse(text, f"model.{term}", names_for(term, self.constants))
        return self

    @model_validator(mode="after")
    def _centres_fit(self) -> Self:
        dimension = 2 if self.domain.interval is None else 1
        places = {
            "packs.centres": self.packs and self.packs.centres,
            "ranges.dens": self.ranges and self.ranges.dens,
        }
        for key, centres in places.items():
            if isinstance(centres, tuple) and any(len(centre) != dimension for centre in centres):
                form = "[[x], ...] on an interval" if dimension == 1 else "[[x, y], ...] in 2D"
                raise BadKey(key, f"has the wrong number of coordinates; write {form}")
        return self

    @model_validator(mode="after")
    def _events_fit(self) -> Self:
        dimension = 2 if self.domain.interval is None else 1
        check_events(self.events, self.time.end if self.time else None, dimension)
        return self

    @model_validator(mode="after")
    def _method_fits(self) -> Self:
        if self.time and self.time.method == "explicit" and self.domain.degree > 1:
            raise BadKey("time.method", '"explicit" needs domain.degree = 1; use "auto"')
        return self

    @model_validator(mode="after")
    def _barriers_fit(self) -> Self:
        if self.barriers and self.domain.degree > 1:
            raise BadKey("barriers", "need linear elements; set domain.degree = 1")
        for k, barrier in enumerate(self.barriers):
            if self.domain.interval is None and barrier.at is not None:
                raise BadKey(f"barriers.{k}.at", "is for an interval; in 2D give line or file")
            if self.domain.interval is not None and barrier.at is None:
                raise BadKey(f"barriers.{k}", "is a point on an interval; give at = 1, say")
        return self

    @classmethod
    def read(cls, path: str | Path, changes: Mapping[str, Any] | None = None) -> Self:
        """Read a TOML file, with ``changes`` such as ``{"packs.aggression": 10}`` made to it."""
        path = Path(path)
        try:
            keys = tomllib.loads(read_text(path))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path} is not valid TOML: {error}; correct that line") from None
        except RecursionError:
            raise InputError(f"{path} is nested too deeply; check its brackets") from None
        token = base_folder.set(path.parent)
        try:
            return cls._changed(keys, changes or {})
        finally:
            base_folder.reset(token)

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """A copy with other values, by dotted key. ``packs.mortality.0`` is that of pack 0."""
        keys = _unpack(self, lambda leaf: leaf)
        if self.time and not self.time._steady_rate_is_given:
            del keys["time"]["steady_rate"]  # Written out, the default would gain a unit.
        touched = {tuple(re.split(r"[.\[]", key)[:2]) for key in changes}
        for name in ("prey", "packs", "model"):  # A rate that was not given stays so.
            given = getattr(getattr(self, name), "model_fields_set", ())
            for key in [key for key in keys.get(name, ()) if key not in given]:
                if (name, key) not in touched:
                    del keys[name][key]
        return self._changed(keys, changes)

    def value(self, key: str) -> Any:
        """The value at a dotted key."""
        keys = _unpack(self, lambda leaf: leaf)
        holder, last = _locate(keys, key)
        if isinstance(holder, dict) and last not in holder:
            self.replace({key: None})  # Names the nearest key, if this one is unknown.
            raise BadKey(key, "is not set in the scenario; give it a value first")
        return holder[last]

    @classmethod
    def _changed(cls, keys: dict[str, Any], changes: Mapping[str, Any]) -> Self:
        _check_constants(keys, changes)
        for key, value in changes.items():
            holder, last = _locate(keys, key)
            holder[last] = value
        _check_homes(keys)
        return cls(**keys)


_TABLES: dict[str, type[Table]] = {
    **{"domain": Domain, "prey": Prey, "packs": Packs, "ranges": Ranges},
    **{"time": Time, "output": Output, "units": Units, "model": Model, "origin": Origin},
}
_FILE_TABLES = ("relocations", "centres", "dens", "subtract")
"""Tables that may be shortened to the name of their file."""


def _check_homes(keys: Mapping[str, Any]) -> None:
    """Refuse a key that stands under the wrong heading, or under none."""
    found = [(key, key) for key in keys if key not in Scenario.model_fields]
    for name, kind in _TABLES.items():
        if isinstance(table := keys.get(name), dict):
            found += [(f"{name}.{key}", key) for key in table if key not in kind.model_fields]
    for path, key in found:
        if homes := [f"{name}.{key}" for name, kind in _TABLES.items() if key in kind.model_fields]:
            raise BadKey(path, f"unknown key here; did you mean {' or '.join(homes)}?")


def _check_constants(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
    """A misspelt constant would be a new one, and change nothing."""
    known = keys.get("constants", {})
    for key in changes:
        table, _, name = key.partition(".")
        new = table == "constants" and name and name not in known
        if new and not re.search(rf"\b{re.escape(name)}\b", repr([keys, changes.values()])):
            raise BadKey(key, f"is in no formula; {suggestion(name, known)}")


def _locate(keys: dict[str, Any], key: str) -> tuple[Any, Any]:
    """The table or list that holds a dotted key, and the last part of the key."""
    parts = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    if len(parts) > 2 and parts[0] == "packs" and parts[2].isdecimal():
        _spell_out(keys.get("packs"), parts[1])
    holder: Any = keys
    depth = 0
    while depth < len(parts):
        # A name may hold dots, as "St. Mary" does.
        names = {".".join(parts[depth:end]): end for end in range(len(parts), depth, -1)}
        known = (name for name in names if isinstance(holder, dict) and name in holder)
        part = next(known, parts[depth])
        index: int | str = part
        depth = names[part]
        if isinstance(holder, list):
            if not part.isdecimal() or int(part) >= len(holder):
                remedy = f"count from 0 to {len(holder) - 1}" if holder else "add one to the file"
                raise BadKey(key, f"has no item {part}; {remedy}")
            index = int(part)
        elif not isinstance(holder, dict):
            raise BadKey(key, f"goes too deep; use {'.'.join(parts[: depth - 1])}")
        if depth < len(parts):
            if isinstance(holder, dict) and holder.get(index) is None:
                holder[index] = [] if holder is keys and index in ("events", "barriers") else {}
            elif index in _FILE_TABLES and _is_file(holder[index]):
                holder[index] = {"file": holder[index]}
            holder = holder[index]
    return holder, index


def _is_file(value: Any) -> bool:
    return isinstance(value, str | Path) or is_data(value)


class _Short(reprlib.Repr):
    """Shows only the keys that are not at their defaults, and cuts long values."""

    def repr_instance(self, value: Any, level: int) -> str:
        if not isinstance(value, Table):
            return super().repr_instance(value.name if isinstance(value, Path) else value, level)
        given = (pair for pair in value if pair[1] != type(value).model_fields[pair[0]].default)
        keys = (f"{key}={self.repr(item)}" for key, item in given)
        return f"{type(value).__name__}({', '.join(keys)})"


def _spell_out(packs: Any, key: str) -> None:
    """Turn a rate shared by all packs into a list, so that one pack's can be addressed."""
    if not isinstance(packs, dict) or key not in (*PER_PACK, "rivalry"):
        return
    table = Packs(**packs)
    value, count = getattr(table, key), table._known_count()
    if count is not None and not isinstance(value, tuple):
        row = (value,) * count
        packs[key] = _unpack((row,) * count if key == "rivalry" else row, lambda leaf: leaf)


def _unpack(value: Any, convert: Callable[[Any], Any]) -> Any:
    if isinstance(value, Table):
        value = {key: item for key, item in value if item is not None}
    if isinstance(value, Mapping):
        return {key: _unpack(item, convert) for key, item in value.items()}
    if isinstance(value, tuple):
        if all_floats(value) and float("inf") not in value:  # No ``convert`` changes these.
            return list(value)
        return [_unpack(item, convert) for item in value]
    return convert(value)


def _describe(leaf: Any) -> Any:
    if callable(leaf):
        return f"<callable {getattr(leaf, '__name__', type(leaf).__name__)}>"
    if isinstance(leaf, Held):
        return leaf.stored
    return str(leaf) if isinstance(leaf, Path) or leaf == float("inf") else leaf


def formulas(scenario: Scenario) -> dict[str, str]:
    """The text of every formula, by its dotted key."""
    tables = {"prey": scenario.prey, "packs": scenario.packs or (), "model": scenario.model}
    found: dict[str, Any] = {}
    for name, table in tables.items():
        for key, value in table:
            if isinstance(value, tuple) and key in PER_PACK:
                found |= {f"{name}.{key}.{index}": one for index, one in enumerate(value)}
            else:
                found[f"{name}.{key}"] = value
    for name, value in (scenario.ranges.habitat if scenario.ranges else {}).items():
        found[f"ranges.habitat.{name}"] = value
    return {key: text for key, text in found.items() if isinstance(text, str)}


def keys_using(scenario: Scenario, name: str) -> list[str]:
    """The keys of the formulas that use a name, such as "t" or that of a constant."""
    return [key for key, text in formulas(scenario).items() if name in names_in(text, key)]


def seasonal_keys(scenario: Scenario) -> list[str]:
    """The keys of the rates and terms that change with time. In a start, t is 0."""
    fixed = ("initial", "habitat")
    return [key for key in keys_using(scenario, "t") if key.split(".")[1] not in fixed]


def refuse_seasons(scenario: Scenario, what: str) -> None:
    if keys := seasonal_keys(scenario):
        raise InputError(
            f"{keys[0]}: changes with t, so there is no steady state for {what}; "
            "use 'run' to a time.end, or take t out"
        )


def resolved(scenario: Scenario) -> dict[str, Any]:
    """All keys with their defaults filled in, in JSON types. Callables are only named."""
    return _unpack(scenario, _describe)


def files_of(scenario: Scenario) -> list[Path]:
    found: list[Path] = []
    _unpack(scenario, lambda leaf: isinstance(leaf, Path) and found.append(leaf))  # type: ignore[func-returns-value]
    return found


def identity(scenario: Scenario) -> dict[str, Any]:
    """Every value by its dotted key, with files by content, so they may move but not change."""

    def by_content(leaf: Any) -> Any:
        if not isinstance(leaf, Path):
            return _describe(leaf)
        if leaf.is_dir():  # A File Geodatabase, in which a GIS leaves locks as it reads.
            tables = (by_content(table) for table in sorted(leaf.glob("*.gdbtable")))
            return "sha256:" + hashlib.sha256("".join(tables).encode()).hexdigest()
        with leaf.open("rb") as file:
            return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()

    def flatten(prefix: str, value: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(value, dict):
            for key, item in value.items():
                yield from flatten(f"{prefix}{key}.", item)
        else:
            yield prefix.removesuffix("."), value

    return dict(flatten("", _unpack(scenario, by_content)))


def first_difference(stored: Mapping[str, Any], scenario: Scenario, *free: str) -> str | None:
    """The first key, outside the prefixes ``free``, at which a stored `identity` is not met.

    Keys at their default are passed over where the store lacks them, so that a checkpoint
    outlives the addition of new keys.
    """
    now = identity(scenario)
    for key in sorted({*stored, *now}):
        if key.startswith((*free, "origin.")) or stored.get(key) == now.get(key):
            continue
        if key not in stored and _at_default(scenario, key):
            continue
        return key
    return None


def _at_default(scenario: Scenario, key: str) -> bool:
    table: Any = scenario
    for part in key.split("."):
        if not isinstance(table, Table):
            return False
        default, table = type(table).model_fields[part].default, getattr(table, part)
    return bool(table == default)
