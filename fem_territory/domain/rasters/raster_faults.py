"""Rasters that GDAL opens, but would fill up with zeros or follow to other files."""

import gzip
import math
import mmap
import re
from pathlib import Path
from typing import Any

import numpy as np

CUT_SHORT = "it is shorter than its header says"
_XYZ_ROW = re.compile(r"\s*[+-]?[\d.]")
_XYZ_WORD = re.compile(r"[\s,;](?!nan\b)[a-z#*\"]", re.IGNORECASE)


def fault_of(dataset: Any, path: Path) -> str | None:
    """Why the pixels of an open dataset must not be read."""
    driver = dataset.driver
    if dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS") is not None or (
        driver == "GRIB" and not _holds_only_pictures(path)
    ):
        return "it may point at other files"
    if driver in ("ENVI", "EHdr", "RRASTER") and _is_cut_short(dataset, path):
        return CUT_SHORT
    return _fault_of_xyz(dataset, path) if driver == "XYZ" else None


def _is_cut_short(dataset: Any, path: Path) -> bool:
    packed = dataset.get_tag_item("NBITS", "IMAGE_STRUCTURE", 1)
    if packed or dataset.get_tag_item("file_compression", "ENVI") == "1":
        return False
    if dataset.driver == "RRASTER":
        path = next(path.parent.glob("*.[gG][rR][iI]"))
    needed = math.prod(dataset.shape) * dataset.count * np.dtype(dataset.dtypes[0]).itemsize
    return bool(path.stat().st_size < needed)


def _fault_of_xyz(dataset: Any, path: Path) -> str | None:
    rows = 0
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    with opener(path, "rt", encoding="latin-1") as file:
        for number, line in enumerate(file, start=1):
            if _XYZ_ROW.match(line):
                rows += 1
                if rows == 1 and _width(line) > 3:
                    return "a table of over three columns needs a name that ends in .csv"
                if _XYZ_WORD.search(line):
                    return f"line {number} has text among its numbers, where a gap must be nan"
    if dataset.nodata is None and rows < math.prod(dataset.shape):
        return "it lacks some points of its grid, which need a row with the value nan"
    return None


def _width(line: str) -> int:
    """Commas part the values only if nothing else does."""
    return len(words) if len(words := line.replace(";", " ").split()) > 1 else line.count(",") + 1


def _holds_only_pictures(path: Path) -> bool:
    """Whether all that a GRIB 2 file declares as JPEG 2000 starts as such."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        end = 0
        while (start := data.find(b"GRIB", end)) >= 0:
            end, packing = start + 4, 0
            if data[start + 7 : start + 8] != b"\2":
                continue
            end += 12
            while (head := data[end : end + 11]) and not head.startswith(b"7777"):
                section, length = head[4:5], int.from_bytes(head[:4])
                if section == b"\5":
                    packing = int.from_bytes(head[9:])
                picture = section == b"\7" and length > 5 and packing in (40, 40000)
                if picture and not head[5:].startswith((b"\xff\x4f\xff\x51\0", b"\0\0\0\x0cjP")):
                    return False
                end += max(length, 5)
    return True
