"""The parts of the page, and their rendering. Every text is escaped, whatever its source."""

import base64
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import jinja2


@dataclass(frozen=True)
class Picture:
    """An image file's bytes, with words for those who cannot see it."""

    content: bytes
    kind: str
    description: str

    @property
    def address(self) -> str:
        return f"data:image/{self.kind};base64,{base64.b64encode(self.content).decode()}"


@dataclass(frozen=True)
class Table:
    """Rows of text. With no header, each row is a name and its value.

    A table with a ``digest`` shows that, and its own rows once it is opened. In one that
    ``is_prose``, cells wrap.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    title: str = ""
    ends_in_words: bool = False
    digest: "Table | None" = None
    is_prose: bool = False

    def text(self) -> str:
        """For a terminal, without the caption."""
        if self.digest:
            return self.digest.text()
        rows = [[re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", cell) for cell in row] for row in self.rows]
        rows.insert(0, list(self.header))
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = ("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows)
        return "".join(f"  {line}\n" for line in lines)


@dataclass(frozen=True)
class Patch:
    """A territory as an SVG path. ``place`` is the x, y and size of its label."""

    path: str
    colour: str
    title: str
    label: str
    place: Sequence[float]


@dataclass(frozen=True)
class Atlas:
    """A map of territories, at the least size in pixels at which its labels can be read."""

    width: int
    height: int
    patches: Sequence[Patch]
    barriers: str = ""


@dataclass(frozen=True)
class Frame:
    """One stop of the slider, and how far across the charts its time lies (0 to 1)."""

    label: str
    pictures: Sequence[Picture]
    place: float


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it, in this order.

    Attributes:
        pair: two pictures side by side; ``pictures`` stand one under another.
        charts: like ``pair``, with a mark at the time of the frame that is shown.
    """

    title: str
    paragraphs: Sequence[str] = ()
    pair: Sequence[Picture] = ()
    frames: Sequence[Frame] = ()
    charts: Sequence[Picture] = ()
    pictures: Sequence[Picture] = ()
    tables: Sequence[Table] = ()
    formulas: str = ""
    code: str = ""
    atlas: Atlas | None = None


@dataclass(frozen=True)
class Page:
    """``figures`` are the few headline values, by their captions.

    ``basis`` stands before them, and tells under a few short headings how they may be read.
    """

    title: str
    lead: str
    warnings: Sequence[str]
    sections: Sequence[Section]
    footer: str
    figures: Mapping[str, str] = field(default_factory=dict)
    basis: Mapping[str, str] = field(default_factory=dict)

    def html(self) -> str:
        source = (resources.files(__package__) / "template.html").read_text(encoding="utf-8")
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        return environment.from_string(source).render(page=self)


def shown(value: Any, digits: int = 4) -> str:
    """A value of a summary, for reading."""
    if value is None or value == []:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        whole = isinstance(value, int) or 10 ** (digits - 1) <= abs(value) < 1e9
        return (f"{value:,.0f}" if whole else f"{value:.{digits}g}").replace("-", "−")
    if isinstance(value, list):
        items = (shown(item, digits) for item in value[:12])
        if isinstance(value[0], list):
            items = (f"({item})" for item in items)
        return ", ".join(items) + f", … ({len(value):,} in all)" * (len(value) > 12)
    return {"inf": "∞", "-inf": "−∞"}.get(str(value), str(value))


def as_toml(keys: Mapping[str, Any]) -> str:
    """A stored scenario as the file that would give it, with each list on one line."""
    tables = {name: table for name, table in keys.items() if isinstance(table, dict)}
    lists = {name: items for name, items in keys.items() if name in ("events", "barriers")}
    blocks = [[*_pairs({key: value for key, value in keys.items() if key not in tables | lists})]]
    blocks += [[f"[{_key(name)}]", *_pairs(table)] for name, table in tables.items()]
    blocks += [[f"[[{name}]]", *_pairs(one)] for name, items in lists.items() for one in items]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _pairs(table: Mapping[str, Any]) -> Iterator[str]:
    return (f"{_key(key)} = {_value(item)}" for key, item in table.items() if item is not None)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(_pairs(value)) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
