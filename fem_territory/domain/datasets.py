"""What GDAL is given to open in place of a user's vector file.

GDAL picks a driver by a file's content, and some drivers read other files or the network. And
pyogrio takes a path for a URL. So each file is checked to be what its ending says, and is linked or
copied to a plain name in a scratch folder.
"""

import codecs
import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from fem_territory.domain.archives import ARCHIVES, SHEETS, SIDECARS
from fem_territory.domain.markup import (
    JsonSurvey,
    decoded,
    mended_gpx,
    mended_kml,
    mended_ods,
    without_null_heights,
)
from fem_territory.runtime.errors import counted

STEM = "_layer_"
"""The name of every staged file, and so of the layers that are named after their file."""

_JSON = (".geojson", ".json", ".geojsonl", ".topojson")
SUFFIXES = (*_JSON, ".shp", ".gpkg", ".fgb", ".gdb", ".kml", ".gpx", *ARCHIVES)
# Each has a zero byte, at which GDAL's search for the marks of other formats ends.
_SIGNATURES = {
    ".shp": (rb"\0\0\x27[\x0a\x0d]", "a Shapefile"),
    ".gpkg": (rb"SQLite format 3\0", "a GeoPackage"),
    ".fgb": (rb"fgb\x03fgb.{0,4}\0", "a FlatGeobuf file"),
    **dict.fromkeys(SHEETS, (rb"PK\x03\x04.\0", "a workbook, or it has a password")),
}
_SETTINGS = {
    "OGR_GEOJSON_MAX_OBJ_SIZE": "0",  # Our own limit on vertices applies.
    "OGR_XLSX_HEADERS": "DISABLE",
    "OGR_XLSX_FIELD_TYPES": "STRING",
    "OGR_ODS_HEADERS": "DISABLE",
    "OGR_ODS_FIELD_TYPES": "STRING",
    "GDAL_HTTP_PROXY": "none://",  # No such scheme, so any request fails before it connects.
    "GDAL_HTTPS_PROXY": "none://",
}


class Dataset(NamedTuple):
    """A name for GDAL to open, and the user's file that it stands for.

    ``flawed`` counts shapes that GDAL will read only in part, or not at all. If ``linked``, the
    coordinate system is a link, which is not followed.
    """

    source: str
    flawed: int = 0
    linked: bool = False
    file: PurePosixPath = PurePosixPath()


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A folder to stage files in. While it lasts, GDAL has our settings."""
    import pyogrio

    before = {name: pyogrio.get_gdal_config_option(name) for name in _SETTINGS}
    pyogrio.set_gdal_config_options(_SETTINGS)
    try:
        with tempfile.TemporaryDirectory() as scratch:
            yield Path(scratch)
    finally:
        pyogrio.set_gdal_config_options(before)


def stage(file: Path, scratch: Path, layer: str | None, notes: list[str]) -> Dataset:
    """Raises `ValueError` if the file is not what it claims."""
    kind = file.suffix.lower()
    copy = Path(tempfile.mkdtemp(dir=scratch), STEM + kind)
    if kind in _JSON:
        return _stage_json(file, copy, notes)
    if kind in (".kml", ".gpx"):
        text, name = decoded(file.read_bytes()), file.name
        text = (
            mended_kml(text, name, layer, notes)
            if kind == ".kml"
            else mended_gpx(text, name, notes)
        )
        copy.write_text(text, encoding="utf-8")
        return Dataset(str(copy))
    if kind == ".gdb":
        if not any(file.glob("*.gdbtable")):
            raise ValueError("it is not the folder of a File Geodatabase")
    else:
        signature, what = _SIGNATURES[kind]
        with file.open("rb") as stream:
            if not re.match(signature, stream.read(100), re.DOTALL):
                raise ValueError(f"it is not {what}")
    if kind == ".ods":
        _stage_ods(file, copy)
    else:
        copy.symlink_to(file)
    if kind == ".shp":
        _stage_sidecars(file, copy)
    return Dataset(str(copy))


def _stage_ods(file: Path, copy: Path) -> None:
    with zipfile.ZipFile(file) as book, zipfile.ZipFile(copy, "w") as mended:
        if "content.xml" not in book.namelist():
            raise ValueError("it is not a workbook")
        mended.writestr("content.xml", mended_ods(book.read("content.xml")))


def _stage_json(file: Path, copy: Path, notes: list[str]) -> Dataset:
    text = without_null_heights(decoded(file.read_bytes()))
    survey = JsonSurvey(text)
    if survey.linked:
        text = re.sub(r'(?i)"crs"(?=\s*:\s*\{)', '"crs_"', text)
    if survey.cut_short:
        notes.append(f"{file.name} says that its server sent only some of the features.")
    if survey.unmarked:
        notes.append(
            f'Left out {counted(survey.unmarked, "member")} of {file.name}: no "type": "Feature".'
        )
    copy.write_text(text, encoding="utf-8")
    return Dataset(f"{survey.driver}:{copy}", survey.flawed, survey.linked)


def _stage_sidecars(file: Path, copy: Path) -> None:
    sidecars = {
        other.suffix.lower(): other
        # One whose name matches in case too comes last, and wins.
        for other in sorted(file.parent.iterdir(), key=lambda other: other.stem == file.stem)
        if other.stem.casefold() == file.stem.casefold() and other.suffix.lower() in SIDECARS
    }
    if ".shx" in sidecars:
        copy.with_suffix(".shx").symlink_to(sidecars[".shx"])
    if ".prj" in sidecars:
        copy.with_suffix(".prj").write_text(decoded(sidecars[".prj"].read_bytes()), "utf-8")
    if ".dbf" in sidecars:
        declared = decoded(sidecars[".cpg"].read_bytes()) if ".cpg" in sidecars else ""
        table, page = _with_code_page(sidecars[".dbf"].read_bytes(), declared)
        # GDAL would skip the shapes beyond the last row, and the others may have the wrong rows.
        rows = int.from_bytes(table[4:8], "little")
        shapes = (sidecars[".shx"].stat().st_size - 100) // 8 if ".shx" in sidecars else 0
        if table and rows < shapes:
            raise ValueError(f"its .dbf has {counted(rows, 'row')} for {counted(shapes, 'shape')}")
        copy.with_suffix(".dbf").write_bytes(table)
        if page:
            copy.with_suffix(".cpg").write_text(page)


def _with_code_page(table: bytes, declared: str) -> tuple[bytes, str | None]:
    """A .dbf and its true code page, or None where its own header names one.

    Programs write UTF-8 or Windows-1252 and declare either, so between those the text decides. Any
    other page is believed. A letter that the width of its field cut in two becomes blank.
    """
    spelt = re.sub(r"^ansi|^windows|^cp|[\W_]", "", declared.lower())
    spelt = re.sub(r"^(?:iso)?8859", "iso8859-", spelt)
    try:
        page = codecs.lookup(f"cp{spelt}" if spelt.isdecimal() else spelt).name
    except LookupError:
        page = None
    if page is None and table[29:30] not in b"\0\x03\x57\x58\x59":
        return table, None
    if page not in (None, "utf-8", "cp1252", "iso8859-1", "ascii"):
        return table, page.upper().replace("ISO8859", "ISO-8859").replace("_", "-")
    body = int.from_bytes(table[8:10], "little")
    spans = [slice(start, start + 11) for start in range(32, body - 32, 32)] + [slice(body, None)]
    texts = [table[span.start : span.stop].decode("utf-8", "surrogateescape") for span in spans]
    whole = "\0".join(texts)
    if whole.isascii():
        return table, "UTF-8"
    broken = len(re.findall("[\udc80-\udcff]+", whole))
    if broken > len(re.findall("[\x80-\ud7ff\ue000-\U0010ffff]", whole)):
        return table, "CP1252"
    mended = bytearray(table)
    for span, text in zip(spans, texts, strict=True):
        mended[span] = re.sub("[\udc80-\udcff]", " ", text).encode()
    return bytes(mended), "UTF-8"
