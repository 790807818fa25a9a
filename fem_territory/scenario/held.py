"""Frames and shapes that stand where a file's name would.

Each is written to a file at once, so that it meets the same checks and repairs as any other, and
later changes to the frame do not reach the scenario. pandas is never imported here: whoever has
a frame has loaded it.
"""

import atexit
import functools
import hashlib
import io
import os
import shutil
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any, Self

import numpy as np

from fem_territory.files.folder import INPUTS
from fem_territory.runtime.errors import StorageError

BARE = "Bare shapes"
"""The name of the coordinate system of shapely's geometries, which have none."""


class Held(Path):
    """A private file of this process. It is pickled by its content, and named after that."""

    @classmethod
    def of(cls, name: str, content: bytes) -> Self:
        try:
            path = cls(_scratch(os.getpid()), name)
            path.parent.mkdir(mode=0o700, exist_ok=True)
            if not path.exists():
                handle, partial = tempfile.mkstemp(dir=path.parent)
                with open(handle, "wb") as file:
                    file.write(content)
                os.replace(partial, path)
        except OSError as error:
            raise StorageError(
                f"cannot keep {name} ({error.strerror}); set TMPDIR to a folder that has room"
            ) from None
        return path

    @classmethod
    def named(cls, kind: str, suffix: str, content: bytes) -> Self:
        return cls.of(f"{kind}-{hashlib.sha256(content).hexdigest()[:12]}{suffix}", content)

    @property
    def stored(self) -> str:
        """Its name in a summary, which is its place in a results folder."""
        return f"{INPUTS}/{self.name}"

    def with_segments(self, *parts: Any) -> Any:
        return Path(*parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return Held.of, (self.name, self.read_bytes())

    def __format__(self, spec: str) -> str:
        return format(self.name, spec)  # Its folder would mean nothing in a message.

    def __repr__(self) -> str:
        return f"<{self.name}>"


@functools.cache
def _scratch(process: int) -> str:
    folder = tempfile.mkdtemp(prefix="fem-territory-")
    atexit.register(lambda: os.getpid() == process and shutil.rmtree(folder, ignore_errors=True))
    return folder


def _is(value: object, module: str, *kinds: str) -> bool:
    library = sys.modules.get(module)
    return isinstance(value, tuple(getattr(library, kind, ()) for kind in kinds))


def is_data(value: Any) -> bool:
    """Whether it is a frame, a shape or a list of shapes."""
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1):
        return len(value) > 0 and all(_is(item, "shapely", "Geometry") for item in value)
    return (
        _is(value, "shapely", "Geometry")
        or _is(value, "pandas", "DataFrame")
        or _is(value, "geopandas", "GeoSeries")
        or _is(value, "geopandas.array", "GeometryArray")
    )


def hold(data: Any) -> Held:
    """A table becomes CSV and shapes FlatGeobuf, as their bytes depend on the data alone."""
    kind = type(data).__name__
    if _is(data, "geopandas", "GeoSeries") or _is(data, "geopandas.array", "GeometryArray"):
        data = sys.modules["geopandas"].GeoSeries(data).to_frame("geometry")
    if not _is(data, "pandas", "DataFrame"):
        shapes = [data] if _is(data, "shapely", "Geometry") else list(data)
        return Held.named(kind, ".fgb", _bare(shapes))
    if len(data) == 0:
        raise ValueError(f"is a {kind} with no rows; check how they were chosen")
    # An index with a name is a column, such as the animal or the time.
    if levels := [name for name in data.index.names if name not in (None, *data.columns)]:
        data = data.reset_index(levels)
    if getattr(data, "active_geometry_name", None) in list(data.columns):
        return Held.named(kind, ".fgb", _layer(data))
    headed = list(data.columns) != list(range(data.shape[1]))
    text = data.to_csv(index=False, header=headed, lineterminator="\n")
    return Held.named(kind, ".csv", text.encode(errors="replace"))


_OPTIONS = {"driver": "FlatGeobuf", "layer": "data", "geometry_type": "Unknown"}
_IN_ORDER = {"SPATIAL_INDEX": "NO"}


def _bare(shapes: list[Any]) -> bytes:
    import shapely
    from pyogrio import raw

    wkb, file = shapely.to_wkb(shapely.force_2d(shapes)), io.BytesIO()
    crs = f'LOCAL_CS["{BARE}",UNIT["metre",1]]'
    raw.write(file, wkb, [], [], crs=crs, layer_options=_IN_ORDER, **_OPTIONS)
    return file.getvalue()


def _layer(frame: Any) -> bytes:
    import pyogrio

    names = [str(name) for name in frame.columns]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"has two columns named {twice[0]!r}; drop or rename one")
    shapes, file = frame.geometry.force_2d().array, io.BytesIO()
    table = sys.modules["pandas"].DataFrame(frame.drop(columns=frame.active_geometry_name))
    table = table.rename(columns=str).reset_index(drop=True)
    for name, column in table.items():
        if column.dtype.name == "category":
            table[name] = column = column.astype(object).infer_objects()
        if getattr(column.dtype, "tz", None):
            table[name] = column.dt.tz_convert("UTC")
        elif column.dtype.kind not in "biufM":
            table[name] = column.astype(object).map(str).where(column.notna(), None)
    try:
        with warnings.catch_warnings(action="ignore"):  # On a missing crs, which is refused later.
            layer = sys.modules["geopandas"].GeoDataFrame(table, geometry=shapes)
            pyogrio.write_dataframe(layer, file, layer_options=_IN_ORDER, **_OPTIONS)
    except RuntimeError as error:
        cause = " ".join(str(error).split())[:160]
        raise ValueError(f"cannot be stored ({cause}); keep only the columns needed") from None
    return file.getvalue()
