"""Files for ParaView: a ``.pvd`` series that lists one whole ``.vtu`` file a frame.

Each file appears at once and is never touched again, so a series survives a kill at any moment.
Nodes are in the mesh's own order, so the files do not depend on the number of ranks.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import numpy as np

from fem_territory.analysis.owner import owner
from fem_territory.domain.mesh import Nodes
from fem_territory.domain.state import State
from fem_territory.files.folder import ResultsFolder
from fem_territory.output.store import damaged

SERIES = "fields.pvd"

_RESERVED = ("prey", "predators", "owner", "time")
_TYPES = {"float64": "Float64", "int32": "Int32", "uint8": "UInt8"}
_START = b'<AppendedData encoding="raw">_'
# By the nodes of a cell: VTK's cell type, and its order of Basix's nodes.
_CELLS = {2: (3, [0, 1]), 3: (5, [0, 1, 2]), 6: (22, [0, 1, 2, 5, 3, 4])}


def pack_labels(names: Sequence[str]) -> list[str]:
    """The packs' names as fields or columns: printable, distinct, and none of the fixed ones."""
    labels: list[str] = []
    for name in names:
        label = "".join(letter if letter.isprintable() else " " for letter in name).strip()
        while not label or label in _RESERVED or label in labels:
            label = f"pack_{label}"
        labels.append(label)
    return labels


def state_fields(state: State) -> dict[str, np.ndarray]:
    """The prey, each pack, all predators, and the densest living pack (−1 for none)."""
    return {
        "prey": state.prey,
        **dict(zip(pack_labels(state.names), state.packs.T, strict=True)),
        "predators": state.packs.sum(axis=1),
        "owner": owner(state),
    }


def write_grid(
    folder: ResultsFolder, name: str, nodes: Nodes, fields: Mapping[str, np.ndarray]
) -> None:
    """Write one ``.vtu`` file of named fields, each with a float64 or int32 value at every node."""
    # VTK cannot integrate over quadratic lines, so those are halved.
    cells = nodes.linear_cells if nodes.mesh.dimension == 1 else nodes.cells
    count, (kind, order) = len(cells), _CELLS[cells.shape[1]]
    sections: dict[str, Mapping[str, np.ndarray]] = {
        "Points": {"points": np.pad(nodes.points, ((0, 0), (0, 3 - nodes.mesh.dimension)))},
        "Cells": {
            "connectivity": cells.astype(np.int32)[:, order].ravel(),
            "offsets": np.arange(1, count + 1, dtype=np.int32) * np.int32(len(order)),
            "types": np.full(count, kind, np.uint8),
        },
        "PointData": fields,
    }
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian"'
        ' header_type="UInt64">',
        f'<UnstructuredGrid><Piece NumberOfPoints="{len(nodes)}" NumberOfCells="{count}">',
    ]
    offset = 0
    for section, arrays in sections.items():
        shown = ' Scalars="predators"' if "predators" in arrays else ""
        lines.append(f"<{section}{shown}>")
        for label, array in arrays.items():
            lines.append(
                f'<DataArray type="{_TYPES[array.dtype.name]}" Name={quoteattr(label)}'
                f' NumberOfComponents="{array[0].size}" format="appended" offset="{offset}"/>'
            )
            offset += 8 + array.nbytes
        lines.append(f"</{section}>")
    lines.append("</Piece></UnstructuredGrid>\n")
    with folder.writing(name) as path, path.open("wb") as file:
        file.write("\n".join(lines).encode() + _START)
        for arrays in sections.values():
            for array in arrays.values():
                file.write(array.nbytes.to_bytes(8, "little"))
                file.write(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
        file.write(b"\n</AppendedData></VTKFile>\n")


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


def read_frames(folder: Path, last: State, indices: Sequence[int]) -> Iterator[State]:
    """Chosen frames of a run, on the nodes of its last state."""
    times, size = frame_times(folder), len(last.nodes)
    for index in indices:
        path = folder / frame_name(index)
        try:
            head, _, body = path.read_bytes().partition(_START)
            offsets = re.findall(rb'offset="(\d+)"/>', head)[4 : 5 + len(last.names)]
            columns = [np.frombuffer(body, "<f8", size, int(offset) + 8) for offset in offsets]
            densities = np.column_stack(columns).reshape(last.densities.shape)
        except (OSError, ValueError):
            raise damaged(path) from None
        yield State(last.nodes, densities, last.names, times[index], last.least_density)
