"""GeoJSON, KML, GPX and ODS, mended where GDAL would drop or add something without a word."""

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
_NO_HEIGHT = re.compile(
    r"(,\s*[-+\d.]+),\s*(?:-?nan|n/?a|null|none|undefined)(?!\S)", re.IGNORECASE
)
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
        decoder, between = json.JSONDecoder(object_hook=_slimmed), re.compile(r"[\s\x1e]*")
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
            self._survey(top)
        if records > 1:
            self.driver = "GeoJSONSeq"

    def _survey(self, top: dict[str, Any]) -> None:
        kind, members = _kind(top), _listed(top.get("features"))
        features = [top, *(member for member in members if isinstance(member, dict))]
        if kind == "featurecollection":
            self.unmarked += sum(_kind(member) != "feature" for member in members)
        if kind == "topology":
            self.driver = "TopoJSON"
        elif not kind and any("attributes" in one and "geometry" in one for one in features):
            self.driver = "ESRIJSON"
        elif "json-fg" in str(top.get("conformsto")) or any("coordrefsys" in f for f in features):
            self.driver = "JSONFG"
        for holder in (top, top.get("properties")):
            self.cut_short |= (
                isinstance(holder, dict) and holder.get("exceededtransferlimit") is True
            )
        for feature in features:
            self._visit(feature)

    def _visit(self, member: Any) -> None:
        """Only where a shape belongs, since attributes and styles may look like anything."""
        if not isinstance(member, dict):
            return
        kind, parts = _kind(member), _listed(member.get("geometries"))
        self.flawed += kind in _DEPTHS and member.get("coordinates") is False
        self.flawed += any(_kind(part) not in (*_DEPTHS, kind) for part in parts)
        self.linked |= _kind(member.get("crs")).startswith(("link", "url"))
        for part in (member.get("geometry"), member.get("place"), *parts):
            self._visit(part)


def _slimmed(given: dict[str, Any]) -> dict[str, Any]:
    """An object with its keys in lower case, and for its coordinates whether they are sound."""
    keys = {key.lower(): value for key, value in given.items()}
    if (kind := _kind(keys)) in _DEPTHS and "coordinates" in keys:
        keys["coordinates"] = _are_positions(keys["coordinates"], _DEPTHS[kind])
    bulk = ("rings", "paths", "arcs", "attributes", "properties" if kind == "feature" else "")
    return {key: None if key in bulk else value for key, value in keys.items()}


def without_null_heights(text: str) -> str:
    """GDAL drops a shape for one null after x and y."""
    number = r"\s*+[-\d.eE+]++\s*+"
    position = rf"(\[{number},{number})(?:,{number})?,\s*(?:null|NaN)[\w\s.,+-]*\]"
    return re.sub(position, r"\1]", text) if re.search(r",\s*(?:null|NaN)", text) else text


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _kind(member: Any) -> str:
    kind = member.get("type") if isinstance(member, dict) else None
    return kind.lower() if isinstance(kind, str) else ""


def _are_positions(nest: Any, depth: int) -> bool:
    if not isinstance(nest, list):
        return False
    if depth == 0:
        return len(nest) > 1 and all(type(number) in (int, float) for number in nest[:3])
    return all(_are_positions(item, depth - 1) for item in nest)


def mended_kml(text: str, name: str, layer: str | None, notes: list[str]) -> str:
    """KML without its pictures and links, and with every shape in a place where GDAL looks."""
    root = _parsed(text, "kml")
    removed: Counter[str] = Counter()
    for listed in root.iter("coordinates"):
        listed.text = _NO_HEIGHT.sub(r"\1", listed.text or "")
    for parent in list(root.iter()):
        removed.update(child.tag for child in parent)
        parent[:] = [child for child in parent if child.tag not in (*_PICTURES, "NetworkLink")]
        if parent.tag == "Placemark":
            # A pin with no place is then counted as a feature with no shape.
            parent[:] = [child for child in parent if child.tag != "Point" or not _junk(child)]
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
    if odd := _junk(root):
        raise ValueError(f"it has {odd[:20]!r} among its coordinates")
    _gather(root, _CONTAINERS, "Document")
    _open_folder(root, name, layer, notes)
    if pictures := sum(removed[tag] for tag in _PICTURES):
        notes.append(f"Left out {counted(pictures, 'picture')} of {name}.")
    if links := removed["NetworkLink"]:
        notes.append(f"Did not follow {counted(links, 'link')} in {name} to other files.")
    return _written(root)


def _junk(element: Element) -> str | None:
    found = (re.search(r"[^-+\d.,eE\s]+", one.text or "") for one in element.iter("coordinates"))
    return next((odd[0] for odd in found if odd), None)


def _open_folder(root: Element, name: str, layer: str | None, notes: list[str]) -> None:
    """Name each folder apart, and move into that of ``layer`` what its subfolders hold.

    To GDAL each subfolder is a layer of its own.
    """
    folders = [one for one in root.iter() if one.tag in ("Document", "Folder")]
    # A document often has the name of one of its folders, which is then the one meant.
    folders.sort(key=lambda one: (one.find("Placemark") is None, one.tag == "Document"))
    seen: Counter[str] = Counter()
    for folder in folders:
        if (label := folder.find("name")) is None:
            label = ElementTree.SubElement(folder, "name")
        title = (label.text or "").strip() or name.rpartition(".")[0]
        seen[title] += 1
        label.text = title if seen[title] == 1 else f"{title} (#{seen[title]})"
    for folder in folders:
        title = folder.findtext("name", "")
        if layer is not None and (layer == title or layer.endswith(f"{name}:{title}")):
            kept = [child for child in folder if child.tag not in (*_CONTAINERS, "Schema")]
            folder[:] = [*kept, *folder.iter("Schema"), *folder.iter("Placemark")]
            for other in root.iter("Folder"):
                twin = other.findtext("name", "")
                if twin.startswith(f"{title} (#") and folder not in other.iter():
                    notes.append(
                        f"Left out the folder {twin!r} of {name}, which has the same name."
                    )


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


def mended_ods(content: bytes) -> bytes:
    """Sheets without what GDAL would take for a cell's text, or refuse: long runs of empty rows."""
    remarks = rb"(?s)<(office:annotation|draw:frame|draw:custom-shape)(?:\s[^>]*)?(?<!/)>.*?</\1>"
    empty = (
        rb"[^>]*>(?:\s*<table:(?:covered-)?table-cell(?![^>]*value)[^>]*/>)*\s*</table:table-row>"
    )
    content = re.sub(remarks, b"", content)
    return re.sub(rb'(number-rows-repeated=)"\d{4,}"(?=%b)' % empty, rb'\1"2"', content)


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
