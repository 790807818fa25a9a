"""Files for ParaView: a ``.pvd`` series that lists one whole ``.vtu`` file a frame.

Each file appears at once and is never touched again, so a series survives a kill at any moment.
Nodes are in the mesh's own order, so the files do not depend on the number of ranks.
"""

import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from pathlib import Path
from weakref import WeakKeyDictionary
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import numpy as np
from scipy.sparse import csc_array, hstack

from fem_territory.analysis.owner import owner
from fem_territory.domain.lineage import Lineage
from fem_territory.domain.mesh import Nodes
from fem_territory.domain.state import State
from fem_territory.files.folder import ResultsFolder
from fem_territory.output.store import damaged
from fem_territory.scenario.sections import FEW_PACKS

SERIES = "fields.pvd"

_RESERVED = ("prey", "predators", "owner", "time")
_TYPES = {"float64": "Float64", "int32": "Int32", "uint8": "UInt8"}
_START = b'<AppendedData encoding="raw">_'
# By the nodes of a cell: VTK's cell type, and its order of Basix's nodes.
_CELLS = {2: (3, [0, 1]), 3: (5, [0, 1, 2]), 6: (22, [0, 1, 2, 5, 3, 4])}
_BLOCK = 1 << 20  # Bytes that are compressed together.

type Fields = Mapping[str, np.ndarray | csc_array]
type _Packed = list[tuple[str, bytes]]  # The attributes and the bytes of each array.

_meshes: WeakKeyDictionary[Nodes, dict[bool, dict[str, _Packed]]] = WeakKeyDictionary()


def pack_labels(names: Sequence[str], fixed: Sequence[str] = _RESERVED) -> list[str]:
    """The packs' names as fields or columns: printable, distinct, and none of the fixed ones."""
    labels = dict.fromkeys(fixed)
    for name in names:
        label = "".join(letter if letter.isprintable() else " " for letter in name).strip()
        while not label or label in labels:
            label = f"pack_{label}"
        labels[label] = None
    return list(labels)[len(fixed) :]


def has_pack_fields(state: State, asked: bool | None) -> bool:
    """Whether files hold a field for each pack, given ``output.pack_fields``."""
    return len(state.names) <= FEW_PACKS if asked is None else asked


def state_fields(state: State, pack_fields: bool | None = None) -> Fields:
    """The prey, perhaps each pack, all predators, and the densest living pack (−1 for none)."""
    labels = pack_labels(state.names) if has_pack_fields(state, pack_fields) else []
    packs = {
        label: state.sparse[:, k : k + 1] if state.is_sparse else state.densities[:, k]
        for k, label in enumerate(labels, 1)
    }
    return {"prey": state.prey, **packs, "predators": state.predators, "owner": owner(state)}


def write_state(folder: ResultsFolder, name: str, state: State, pack_fields: bool | None) -> None:
    write_grid(folder, name, state.nodes, state_fields(state, pack_fields))


def write_grid(folder: ResultsFolder, name: str, nodes: Nodes, fields: Fields) -> None:
    """Write one ``.vtu`` file of named fields: float64 or int32 at each node, or sparse columns."""
    # VTK cannot integrate over quadratic lines, so those are halved.
    cells = nodes.linear_cells if nodes.mesh.dimension == 1 else nodes.cells
    # Without the packs, a file is mostly its mesh, whose cells shrink best in order of their nodes.
    lean, packed = fields.keys() == {"prey", "predators", "owner"}, _meshes.setdefault(nodes, {})
    if lean not in packed:
        order = np.argsort(cells.min(axis=1), kind="stable") if lean else slice(None)
        packed[lean] = _packed_mesh(nodes, cells[order])
    sections = {**packed[lean], "PointData": [_packed(*item) for item in fields.items()]}
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian"'
        ' header_type="UInt64" compressor="vtkZLibDataCompressor">',
        f'<UnstructuredGrid><Piece NumberOfPoints="{len(nodes)}" NumberOfCells="{len(cells)}">',
    ]
    offset = 0
    for section, arrays in sections.items():
        shown = ' Scalars="predators"' if section == "PointData" and "predators" in fields else ""
        lines.append(f"<{section}{shown}>")
        for attributes, data in arrays:
            lines.append(f'<DataArray {attributes} format="appended" offset="{offset}"/>')
            offset += len(data)
        lines.append(f"</{section}>")
    lines.append("</Piece></UnstructuredGrid>\n")
    with folder.writing(name) as path, path.open("wb") as file:
        file.write("\n".join(lines).encode() + _START)
        file.writelines(data for arrays in sections.values() for _, data in arrays)
        file.write(b"\n</AppendedData></VTKFile>\n")


def _packed_mesh(nodes: Nodes, cells: np.ndarray) -> dict[str, _Packed]:
    count, (kind, order) = len(cells), _CELLS[cells.shape[1]]
    return {
        "Points": [
            _packed("points", np.pad(nodes.points, ((0, 0), (0, 3 - nodes.mesh.dimension))))
        ],
        "Cells": [
            _packed("connectivity", cells.astype(np.int32)[:, order].ravel()),
            _packed("offsets", np.arange(1, count + 1, dtype=np.int32) * np.int32(len(order))),
            _packed("types", np.full(count, kind, np.uint8)),
        ],
    }


def _packed(label: str, values: np.ndarray | csc_array) -> tuple[str, bytes]:
    """An array as VTK's zlib blocks, after their count and sizes."""
    array = values.toarray()[:, 0] if isinstance(values, csc_array) else values
    array = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    # The digits of densities would take long to compress, and hardly shrink. Zeros do.
    level = int(array.dtype.kind != "f" or np.mean(array == 0) > 0.25)
    raw = array.data.cast("B")
    blocks = [zlib.compress(raw[at : at + _BLOCK], level) for at in range(0, len(raw), _BLOCK)]
    sizes = np.array([len(blocks), _BLOCK, len(raw) % _BLOCK, *map(len, blocks)], "<u8")
    attributes = f'type="{_TYPES[array.dtype.name]}" Name={quoteattr(label)}'
    return f'{attributes} NumberOfComponents="{array[0].size}"', b"".join([sizes.data, *blocks])


def frame_name(index: int) -> str:
    return f"frames/frame_{index:05}.vtu"


def write_series(folder: ResultsFolder, times: Sequence[float]) -> None:
    """List the first frames, which must exist, under their times."""
    entries = (
        f'<DataSet timestep="{float(time)!r}" file="{frame_name(index)}"/>\n'
        for index, time in enumerate(times)
    )
    head = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0"><Collection>\n'
    folder.write_text(SERIES, f"{head}{''.join(entries)}</Collection></VTKFile>\n")


def remove_frames(folder: ResultsFolder, first: int) -> None:
    """Remove the frames from that number on, which the series no longer lists."""
    while (path := folder.path / frame_name(first)).is_file():
        path.unlink()
        first += 1


def frame_times(folder: Path) -> list[float]:
    """The time of each frame that the series lists."""
    try:
        entries = ElementTree.parse(folder / SERIES).iter("DataSet")
        return [float(entry.attrib["timestep"]) for entry in entries]
    except (OSError, ElementTree.ParseError, KeyError, ValueError):
        raise damaged(folder / SERIES) from None


@dataclass(frozen=True, eq=False, repr=False)
class Owned(State):  # type: ignore[misc]
    """A frame with no field for each pack. All the predators at a node count as its owner's."""

    stored: np.ndarray = field(kw_only=True)

    @property
    def predators(self) -> np.ndarray:
        """Also where no pack is the owner."""
        return self.stored


def read_frames(
    folder: Path, last: State, indices: Sequence[int], lineage: Lineage | None = None
) -> Iterator[State]:
    """Chosen frames of a run, on the nodes of its last state. Any of them may be `Owned`.

    If packs split, it takes their lineage to name those of each frame's own time.
    """
    times = frame_times(folder)
    for index in indices:
        path, time, names = folder / frame_name(index), times[index], last.names
        if lineage:
            born = Lineage(life for life in lineage.lives if life.birth <= time)
            names = tuple(life.name for life in born.holders)
        try:
            frame = _read_frame(path, last, names, time)
        except (OSError, ValueError, OverflowError, zlib.error):
            raise damaged(path) from None
        yield frame


def _read_frame(path: Path, last: State, names: tuple[str, ...], time: float) -> State:
    head, _, body = path.read_bytes().partition(_START)
    prey, *packs, predators, owners = map(int, re.findall(rb'offset="(\d+)"/>', head)[4:])
    size, rest = len(last.nodes), (names, time, last.least_density)

    def read(offset: int, kind: str = "<f8") -> np.ndarray:
        if b' compressor="' not in head.partition(b"<Piece")[0]:  # Format 1.
            return np.frombuffer(body, kind, size, offset + 8)
        count = int.from_bytes(body[offset : offset + 8], "little")
        sizes = np.frombuffer(body, "<u8", count, offset + 24).tolist()
        ends = pairwise(accumulate(sizes, initial=offset + 24 + 8 * count))
        raw = b"".join(zlib.decompress(body[start:end]) for start, end in ends)
        return np.frombuffer(raw, kind).reshape(size)

    if len(packs) not in (0, len(names)):
        raise ValueError
    if 0 < len(packs) <= FEW_PACKS:
        return State(last.nodes, np.column_stack([read(one) for one in (prey, *packs)]), *rest)
    columns = [csc_array(read(offset)[:, None]) for offset in (prey, *packs)]
    if packs:
        return State(last.nodes, hstack(columns, format="csc"), *rest)
    labels, total = read(owners, "<i4"), read(predators)
    held = np.flatnonzero(labels >= 0)
    owned = csc_array((total[held], (held, labels[held])), shape=(size, len(names)))
    return Owned(last.nodes, hstack([*columns, owned], format="csc"), *rest, stored=total)
