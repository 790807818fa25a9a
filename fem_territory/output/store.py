"""Meshes, states and checkpoints on disk: NumPy archives with a JSON header, and no pickle."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.domain.state import State
from fem_territory.files.folder import FORMAT, ResultsFolder, check_format, plain
from fem_territory.runtime.errors import InputError

MESH, STATE, CHECKPOINT = "mesh.npz", "state.npz", "checkpoint.npz"
START = "start.npz"

# All that zipfile, NumPy and json raise on a cut or garbled archive.
_DAMAGE = (
    *(OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError, SyntaxError),
    *(zipfile.BadZipFile, zlib.error),
)


class _Stored(dict[str, Any]):
    """The header and arrays of one file, in which a missing key means damage."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __missing__(self, key: str) -> Any:
        raise damaged(self._path)


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged; restore it from a copy, or start again with --overwrite")


def write_archive(folder: ResultsFolder, name: str, content: Mapping[str, Any]) -> None:
    """Store arrays as they are, sparse ones by their parts, and all else in the header."""
    arrays: dict[str, Any] = {}
    header: dict[str, Any] = {"format": FORMAT}
    for key, item in content.items():
        if isinstance(item, csc_array):
            header.setdefault("sparse", {})[key] = item.shape
            rows = item.indices.astype(np.min_scalar_type(item.shape[0]))
            arrays |= {f"{key}.data": item.data, f"{key}.indices": rows}
            arrays[f"{key}.indptr"] = item.indptr
        else:
            (arrays if isinstance(item, np.ndarray) else header)[key] = item
    text = np.frombuffer(json.dumps(plain(header)).encode(), np.uint8)
    # Before NumPy 2.2, savez cannot be told to refuse these, and would pickle them.
    if any(array.dtype.hasobject for array in arrays.values()):
        raise TypeError(f"{name} would hold Python objects")
    with folder.writing(name) as path, path.open("wb") as file:
        np.savez(file, header=text, **arrays)


def read_archive(path: Path) -> dict[str, Any]:
    """What `write_archive` stored. The archive's checksums catch damage to any byte of it."""
    if not path.is_file():
        raise InputError(f"there is no {path}; give a folder that holds earlier results")
    content = _Stored(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
        with np.load(path, allow_pickle=False) as arrays:
            content.update(arrays)
        content.pop("allow_pickle", None)  # In files once written under NumPy 2.0 and 2.1.
        content.update(json.loads(content.pop("header").tobytes()))
        check_format(content["format"], path)
        for key, shape in dict(content.pop("sparse", {})).items():
            parts = (content.pop(f"{key}.{part}") for part in ("data", "indices", "indptr"))
            content[key] = _sparse(shape, *parts)
    except InputError:
        raise
    except _DAMAGE:
        raise damaged(path) from None
    return content


def _sparse(shape: list[int], data: np.ndarray, rows: np.ndarray, starts: np.ndarray) -> csc_array:
    """SciPy's routines trust these parts, and would read beyond them."""
    whole = rows.dtype.kind in "iu" and starts.dtype.kind == "i"
    array = csc_array((data, rows, starts), shape=tuple(shape))
    if not whole or array.nnz != len(data) or (np.diff(starts) < 0).any():
        raise ValueError
    array.check_format(full_check=True)
    return array


def write_nodes(folder: ResultsFolder, nodes: Nodes) -> None:
    """Store the mesh as built, before any scaling, which all states of the folder share."""
    mesh = nodes.mesh
    plain_keys = ("points", "cells", "midpoints", "crs", "source_crs", "notes", "facts")
    content = {key: getattr(mesh, key) for key in plain_keys}
    for kind in ("edges", "subregions"):
        parts = getattr(mesh, kind)
        content[kind] = list(parts)
        content |= {f"{kind}_{k}": np.asarray(part) for k, part in enumerate(parts.values())}
    if mesh.barriers:
        content |= {"seams": mesh.seams, "barriers": len(mesh.barriers)}
        content |= {f"barriers_{k}": cells for k, cells in enumerate(mesh.barriers)}
    write_archive(folder, MESH, {**content, "degree": nodes.degree})


def read_nodes(folder: Path) -> Nodes:
    stored = read_archive(folder / MESH)
    edges, subregions = (
        {name: stored[f"{kind}_{k}"] for k, name in enumerate(stored[kind])}
        for kind in ("edges", "subregions")
    )
    mesh = Mesh(
        *(stored["points"], stored["cells"], stored["midpoints"], edges, subregions),
        *(stored["crs"], stored["source_crs"], tuple(stored["notes"]), stored["facts"]),
    )
    if "seams" in stored:
        barriers = tuple(stored[f"barriers_{k}"] for k in range(stored["barriers"]))
        mesh = replace(mesh, seams=stored["seams"], barriers=barriers)
    return Nodes(mesh, stored["degree"])


def write_state(folder: ResultsFolder, name: str, state: State, scale: float, **more: Any) -> None:
    """Store a state on the folder's mesh stretched by ``scale``, with any further values."""
    own = {"densities": state.given, "names": state.names, "time": state.time, "scale": scale}
    own |= {"least_density": state.least_density, "founders": state.founders}
    write_archive(folder, name, {**more, **own})


def state_from(stored: Mapping[str, Any], nodes: Nodes, source: Path) -> State:
    """The state in an archive that `write_state` made, on the folder's nodes."""
    densities, names = stored["densities"], tuple(stored["names"])
    if densities.shape != (len(nodes), 1 + len(names)):
        raise InputError(f"{source} does not fit the {MESH} of its folder; keep folders whole")
    least = stored.get("least_density", State.least_density)
    rest = names, stored["time"], least, stored.get("founders")
    return State(nodes.scaled(stored["scale"]), densities, *rest)


def read_state(path: Path) -> State:
    """The last state of a results folder, or one state file within such a folder."""
    if not path.is_file():
        unfinished = not (path / STATE).exists() and (path / CHECKPOINT).exists()
        path /= CHECKPOINT if unfinished else STATE
    stored = read_archive(path)
    folder = next((above for above in path.parents[:2] if (above / MESH).exists()), path.parent)
    return state_from(stored, read_nodes(folder), path)
