"""Meshes of .msh files. Gmsh reads their nodes and elements, once these are put in order."""

import contextlib
import re
import resource
import struct
from collections.abc import Callable, Iterator
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import Any

from fem_territory.domain.elements import model_mesh
from fem_territory.domain.gmsh_text import bytes_of, decoded, plain_spaces, text_of
from fem_territory.domain.groups import PERIODIC, Names, has_cells, listed, numbered
from fem_territory.domain.mesh import Mesh
from fem_territory.domain.session import gmsh_session
from fem_territory.runtime.errors import InputError

_HEADER = re.compile(rb"\$MeshFormat\s+(\d)[\d.]*\s+([01])\s")
_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")
_MESH = ("MeshFormat", "Entities", "PartitionedEntities", "Nodes", "ParametricNodes", "Elements")
_DATA = ("NodeData", "ElementData", "ElementNodeData")
_NO_LOSS = ("Comment", "Comments", "GhostElements", "Parametrizations", "InterpolationScheme")
_SPARE_MEMORY = 2**31

type _Element = tuple[int, int, tuple[int, ...]]  # Its type, physical group and nodes.


def msh_content(file: Path) -> bytes:
    """The file from its header on. Gmsh would run anything else as a script."""
    data = bytes_of(file)
    found = _HEADER.search(data[:10_000])
    if found is None or found[2] == b"0":
        with contextlib.suppress(InputError):
            text = text_of(file)
            if not text.isascii():
                text = re.sub(r'(?m)^[^"\n]+', lambda match: plain_spaces(match[0]), text)
            text = re.sub(r"(?m)^\s+|[ \t]+$", "", text + "\n")
            data = text.encode(errors="surrogateescape")
        found = _HEADER.search(data[:10_000])
    if found is None or found[1] not in b"24":
        raise InputError(f"{file.name} is not a Gmsh mesh; save it in format 4.1 or 2.2")
    if b"$EndElements" not in data:
        raise InputError(f"{file.name} ends before its elements do; copy or save it again")
    return data[found.start() :]


def read_msh(content: bytes, name: str) -> Mesh:
    """Call it through `apart`."""
    sections, notes = list(_sections(content)), list[str]()
    names = _names(b"".join(body for key, body in sections if key == "PhysicalNames"), name, notes)
    notes += _unused(sections, name)
    # A copy, since Gmsh would also run any script NAME.msh.opt beside the original.
    file = Path("region.msh")
    with gmsh_session({}) as gmsh:
        with file.open("wb") as copy:
            for key, body in sections:
                if key == "Elements" and sections[0][1].split()[0].startswith(b"2"):
                    body = _regrouped(gmsh, body, sections[0][1], name)
                if key in _MESH:
                    copy.write(b"$%b\n%b$End%b\n" % (key.encode(), body, key.encode()))
        # Gmsh believes the counts in a damaged file, and could fill the memory.
        with _memory_limit(_SPARE_MEMORY + 100 * len(content)):
            gmsh.merge(str(file))
        if len(gmsh.model.mesh.getElementTypes(3)):
            raise InputError(f"domain.file: {name} is a 3D mesh; give a flat 2D one")
        return model_mesh(gmsh, name, _surfaces(gmsh, name, notes), notes, names=names)


def _sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    at = 0
    while found := _SECTION.search(content, at):
        at = found.end()
        if not found[1].startswith(b"End"):
            end = content.find(b"$End" + found[1], at)
            if end < 0:  # Gmsh does not insist on the closing line.
                end = following.start() if (following := _SECTION.search(content, at)) else -1
            yield found[1].decode(), content[at:end]
            at = max(at, end)


def _names(body: bytes, name: str, notes: list[str]) -> Names:
    """Gmsh would cut long names short, and drop one that two groups share."""
    names = {}
    row = r'(?m)^(?:(\d)[ \t]+)?-?(\d+)[ \t]+(?:"(.*)"|(\S.*))'
    for dimension, tag, quoted, bare in re.findall(row, body.decode(errors="surrogateescape")):
        key = int(dimension) if dimension else None, int(tag)  # Format 2.0 gives no dimension.
        names[key] = decoded(quoted or bare, name, notes).strip()
    return names


def _unused(sections: list[tuple[str, bytes]], name: str) -> list[str]:
    notes, data, others = [], [], []
    for key, body in sections:
        if key in _DATA:
            title = re.match(rb'\s*\d+\s+"(.*)"', body)
            data.append(repr(title[1].decode(errors="replace")) if title else f"${key}")
        elif key == "Periodic":
            # The count of links, as text or in binary.
            if not re.match(rb"\s*0\s*$|\0{8}\s*$", body):
                notes.append(PERIODIC.format(name))
        elif key not in (*_MESH, *_NO_LOSS, "PhysicalNames"):
            others.append(f"${key}")
    if data:
        notes.append(
            f"The values stored in {name} ({listed(data)}) are not used; "
            "give rates and starts in the scenario."
        )
    if others:
        notes.append(f"Left out {listed(others)} of {name}, which Gmsh's format does not define.")
    return notes


def _regrouped(gmsh: Any, body: bytes, header: bytes, name: str) -> bytes:
    """The elements of format 2, numbered afresh, with one entity for each physical group.

    There each element names its own group, but Gmsh gives it those of its whole entity, and
    keeps only one of the elements that share a number.
    """
    width = cache(lambda kind: int(gmsh.model.mesh.getElementProperties(kind)[3]))
    count, _, body = body.partition(b"\n")
    binary = header.split()[1] == b"1"
    order = ">" if b"\0\0\0\1" in header else "<"
    elements = _binary(body, order, width) if binary else _ascii(body, width)
    rows = []
    try:
        for number, (kind, group, nodes) in enumerate(elements, start=1):
            rest = abs(group), abs(group) + 1, *nodes
            if binary:
                rows.append(struct.pack(f"{order}{4 + len(rest)}i", kind, 1, 2, number, *rest))
            else:
                rows.append(b"%d %d 2" % (number, kind) + b" %d" * len(rest) % rest + b"\n")
        complete = len(rows) >= int(count)
    except (ValueError, struct.error):
        complete = False
    if not complete:
        raise InputError(
            f"domain.file: {name} is damaged after {len(rows):,} of its elements; "
            "copy or save it again"
        )
    return b"%d\n%b%b" % (len(rows), b"".join(rows), b"\n" * binary)


def _ascii(body: bytes, width: Callable[[int], int]) -> Iterator[_Element]:
    numbers = map(int, chain.from_iterable(map(bytes.split, body.splitlines())))
    for _ in numbers:
        kind, tags = islice(numbers, 2)
        row = tuple(islice(numbers, tags + width(kind)))
        if tags < 0 or len(row) < tags + width(kind):
            raise ValueError
        yield kind, row[0] if tags else 0, row[tags:]


def _binary(body: bytes, order: str, width: Callable[[int], int]) -> Iterator[_Element]:
    at = 0
    while at + 12 <= len(body):
        kind, count, tags = struct.unpack_from(f"{order}3i", body, at)
        if min(count, tags) < 0:
            raise ValueError
        layout = struct.Struct(f"{order}{1 + tags + width(kind)}i")
        start, at = at + 12, at + 12 + count * layout.size
        for row in layout.iter_unpack(body[start:at]):
            yield kind, row[1] if tags else 0, row[1 + tags :]


@contextlib.contextmanager
def _memory_limit(spare: int) -> Iterator[None]:
    """Allow so many bytes more than are held now, which depends on the threads of libraries."""
    soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
    with contextlib.suppress(OSError, IndexError):  # Some sandboxes do not say.
        held = re.findall(rb"VmData:\s*(\d+)", Path("/proc/self/status").read_bytes())[0]
        limit = 1024 * int(held) + spare
        if soft == resource.RLIM_INFINITY or limit < soft:
            resource.setrlimit(resource.RLIMIT_DATA, (limit, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, (soft, hard))


def _surfaces(gmsh: Any, name: str, notes: list[str]) -> list[int]:
    """The surfaces that have cells. In a partitioned mesh those are pieces of the drawn ones."""
    model = gmsh.model
    tags = [tag for _, tag in model.getEntities(2) if "Ghost" not in model.getType(2, tag)]
    meshed = [tag for tag in tags if has_cells(gmsh, tag)]
    parts = {part for tag in meshed for part in model.getPartitions(2, tag)}
    if 0 < len(parts) < (total := model.getNumberOfPartitions()):
        notes.append(
            f"{name} holds only {len(parts)} of the {total} partitions of a mesh; "
            "for the whole, save it as one file."
        )
    elif empty := sorted({*tags} - {*meshed} - {model.getParent(2, tag)[1] for tag in meshed}):
        notes.append(
            f"{name} has no cells on {numbered('surface', empty)}; "
            "Gmsh saves only those of a Physical Surface, if there is one."
        )
    return meshed
