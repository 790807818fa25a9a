"""GeoJSON, KML and GPX, checked and mended where GDAL would drop or add shapes without a word."""

import json
import re
import unicodedata
from collections import Counter
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

from fem_territory.runtime.errors import counted

_DEPTHS = {
    **{"point": 0, "multipoint": 1, "linestring": 1},
    **{"multilinestring": 2, "polygon": 2, "multipolygon": 3},
}
_PICTURES = ("GroundOverlay", "PhotoOverlay", "ScreenOverlay")
_CONTAINERS = ("Document", "Folder", "Placemark")
_SHAPES = ("Point", "LineString", "Polygon", "MultiGeometry", "gx:Track", "gx:MultiTrack")
_SNIFFED = 8192
"""GDAL chooses a driver by no more than this many of a file's first bytes."""


def decoded(data: bytes) -> str:
    """A wrong code page can only misspell attributes here, and `where` then shows them."""
    declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", data)
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeError:
        try:
            text = data.decode(declared[1].decode() if declared else "cp1252")
        except (UnicodeError, LookupError):
            text = data.decode("cp1252", errors="replace")
    return unicodedata.normalize("NFC", text.strip("\ufeff\x1a\0 \t\r\n"))


class JsonSurvey:
    """What a JSON text holds. Each shape is checked and then forgotten, to spare the memory.

    Attributes:
        driver: GDAL's name for the dialect.
        flawed: how many shapes have a ring or part that is no list of positions.
        unmarked: how many members of a collection are not marked as features.
        linked: whether the coordinate system is a link, which GDAL would fetch.
        cut_short: whether an ArcGIS server says that it sent only some of the features.
    """

    def __init__(self, text: str) -> None:
        self.driver, self.flawed, self.unmarked = "GeoJSON", 0, 0
        self.linked = self.cut_short = False
        decoder, between = json.JSONDecoder(object_hook=self._visit), re.compile(r"[\s\x1e]*")
        end, records = 0, 0
        while (start := between.match(text, end).end()) < len(text):  # type: ignore[union-attr]
            try:
                top, end = decoder.raw_decode(text, start)
            except json.JSONDecodeError:
                if records:  # GDAL would skip a broken line of a sequence.
                    raise
                # It forgives more than the standard does, such as a comma at the end of a list.
                self.linked = bool(re.search(r'"crs"[^}]*"type"\s*:\s*"(link|url)', text, re.I))
                return
            records += 1
            if not isinstance(top, dict):
                raise ValueError("it is not a feature, or a collection of them")
        if records > 1:
            self.driver = "GeoJSONSeq"

    def _visit(self, given: dict[str, Any]) -> dict[str, Any]:
        keys = {key.lower(): value for key, value in given.items()}
        kind = _kind(keys)
        if kind in _DEPTHS and "coordinates" in keys:
            self.flawed += not _are_positions(keys["coordinates"], _DEPTHS[kind])
        elif kind == "geometrycollection" and isinstance(parts := keys.get("geometries"), list):
            self.flawed += any(_kind(part) not in (*_DEPTHS, kind) for part in parts)
        elif kind == "featurecollection" and isinstance(members := keys.get("features"), list):
            self.unmarked += sum(_kind(member) != "feature" for member in members)
        if kind == "topology":
            self.driver = "TopoJSON"
        elif not kind and "attributes" in keys and "geometry" in keys:
            self.driver = "ESRIJSON"
        elif "coordrefsys" in keys or "json-fg" in str(keys.get("conformsto", "")):
            self.driver = "JSONFG"
        self.linked |= _kind(keys.get("crs")).startswith(("link", "url"))
        self.cut_short |= keys.get("exceededtransferlimit") is True
        return {"type": kind}


def _kind(member: Any) -> str:
    kind = member.get("type") if isinstance(member, dict) else None
    return kind.lower() if isinstance(kind, str) else ""


def _are_positions(nest: Any, depth: int) -> bool:
    if not isinstance(nest, list):
        return False
    if depth == 0:
        return len(nest) > 1 and all(type(number) in (int, float) for number in nest[:3])
    return all(_are_positions(item, depth - 1) for item in nest)


def mended_kml(text: str, name: str, notes: list[str]) -> str:
    """KML without its pictures and links, and with every shape in a place where GDAL looks."""
    root = _parsed(text, "kml")
    removed: Counter[str] = Counter()
    for parent in list(root.iter()):
        removed.update(child.tag for child in parent)
        parent[:] = [child for child in parent if child.tag not in (*_PICTURES, "NetworkLink")]
        if parent.tag == "coordinates" and (odd := re.search(r"[^-+\d.,eE\s]+", parent.text or "")):
            raise ValueError(f"it has {odd[0][:20]!r} among its coordinates")
        if parent.tag == "Polygon":
            if len(parent.findall("outerBoundaryIs/LinearRing")) > 1:
                raise ValueError("a polygon has several outer rings")
            for border in parent.findall("innerBoundaryIs"):
                for ring in border.findall("LinearRing")[1:]:
                    border.remove(ring)
                    ElementTree.SubElement(parent, "innerBoundaryIs").append(ring)
        if parent.tag in ("Placemark", "MultiGeometry"):
            for ring in parent.findall("LinearRing"):
                ring.tag = "LineString"
        if parent.tag == "Placemark":
            _gather(parent, _SHAPES, "MultiGeometry")
    _gather(root, _CONTAINERS, "Document")
    if pictures := sum(removed[tag] for tag in _PICTURES):
        notes.append(f"Left out {counted(pictures, 'picture')} of {name}.")
    if links := removed["NetworkLink"]:
        notes.append(f"Did not follow {counted(links, 'link')} in {name} to other files.")
    return _written(root)


def _gather(parent: Element, tags: tuple[str, ...], holder: str) -> None:
    """Put several children into one, where only the last would be read."""
    if len(found := [child for child in parent if child.tag in tags]) > 1:
        parent[:] = [child for child in parent if child.tag not in tags]
        ElementTree.SubElement(parent, holder).extend(found)


def mended_gpx(text: str, name: str, notes: list[str]) -> str:
    """GPX without the points that have no position, and with a track's name on all its points."""
    root, lost = _parsed(text, "gpx"), 0
    for parent in list(root.iter()):
        kept = [child for child in parent if child.tag[-2:] != "pt" or _has_position(child)]
        lost += len(parent) - len(kept)
        parent[:] = kept
    for track in (*root.findall("trk"), *root.findall("rte")):
        for point in (*track.iter("trkpt"), *track.iter("rtept")):
            point[:] = [child for child in point if child.tag != "name"] + track.findall("name")
    if lost:
        notes.append(f"Left out {counted(lost, 'point')} of {name} with no position.")
    return _written(root)


def _has_position(point: Element) -> bool:
    if point.tag not in ("wpt", "trkpt", "rtept"):
        return True
    try:
        float(point.attrib["lon"]), float(point.attrib["lat"])
    except (KeyError, ValueError):
        return False
    return (point.findtext("fix") or "").strip() != "none"


def _parsed(text: str, tag: str) -> Element:
    """Namespaces are not resolved, since many programs use prefixes that they never declare."""
    builder, parser = ElementTree.TreeBuilder(), expat.ParserCreate()
    own = f"{tag}:"
    parser.StartElementHandler = lambda name, keys: builder.start(name.removeprefix(own), keys)
    parser.EndElementHandler = lambda name: builder.end(name.removeprefix(own))
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(re.sub(r"^<\?xml[^>]*>", "", text), True)
    except expat.ExpatError as error:
        raise ValueError(str(error)) from None
    root = builder.close()
    if root.tag in _CONTAINERS:
        root, bare = Element("kml"), root
        root.append(bare)
    if root.tag != tag:
        raise ValueError(f"it is not {tag.upper()}")
    return root


def _written(root: Element) -> str:
    """With nothing but the root's name in the part by which GDAL chooses a driver."""
    root.attrib = {"version": "1.1"} if root.tag == "gpx" else {}
    root.text = " " * _SNIFFED
    return '<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "unicode")
