"""Vector files and workbooks, made as the tests need them."""

import json
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pyogrio
import shapely

DRIVERS = {
    **{".shp": "ESRI Shapefile", ".gpkg": "GPKG", ".geojson": "GeoJSON", ".kml": "KML"},
    **{".gdb": "OpenFileGDB", ".fgb": "FlatGeobuf"},
}


def write_layer(path, shapes, crs="EPSG:4326", layer=None, encoding=None, **fields):
    columns = [
        np.array(one, dtype=object if isinstance(one[0], str) else None) for one in fields.values()
    ]
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), columns, list(fields), layer=layer, crs=crs,
        driver=DRIVERS[path.suffix], geometry_type=shapes[0].geom_type, encoding=encoding,
    )  # fmt: skip
    return path


def geojson(*shapes, **properties):
    features = [
        {
            "type": "Feature",
            "properties": properties,
            "geometry": getattr(one, "__geo_interface__", one),
        }
        for one in shapes
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def write_archive(path, *files):
    with zipfile.ZipFile(path, "w") as archive:
        for file in files:
            for one in file.iterdir() if file.is_dir() else [file]:
                archive.write(one, one.relative_to(file.parent))
    return path


def write_ods(path, rows, empty_rows):
    """One sheet, with a comment on every cell, and a run of empty rows as LibreOffice writes it."""
    start = '<table:table-cell office:value-type="string">'
    start += "<office:annotation><text:p>check</text:p></office:annotation>"
    cells = (
        "".join(f"{start}<text:p>{one}</text:p></table:table-cell>" for one in row) for row in rows
    )
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in cells)
    body += f'<table:table-row table:number-rows-repeated="{empty_rows}">'
    body += '<table:table-cell table:number-columns-repeated="16384"/></table:table-row>'
    with zipfile.ZipFile(path, "w") as book:
        book.writestr(
            "content.xml",
            '<office:document-content><office:body><office:spreadsheet><table:table table:name="a">'
            f"{body}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return path


def write_workbook(path, **sheets):
    """The least that GDAL opens. Each sheet is a list of rows."""

    def cell(place, value):
        if isinstance(value, str):
            return f'<c r="{place}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        return "" if value is None else f'<c r="{place}"><v>{value}</v></c>'

    def row(number, values):
        cells = (cell(f"{chr(65 + k)}{number}", value) for k, value in enumerate(values))
        return f'<row r="{number}">{"".join(cells)}</row>' if values else ""

    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.worksheet+xml"
    listed = links = ""
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("[Content_Types].xml", f'<Types><Override ContentType="{kind}"/></Types>')
        for k, (name, rows) in enumerate(sheets.items(), start=1):
            listed += f'<sheet name="{name}" sheetId="{k}" r:id="r{k}"/>'
            links += f'<Relationship Id="r{k}" Type="a/worksheet" Target="{k}.xml"/>'
            data = "".join(row(*numbered) for numbered in enumerate(rows, start=1))
            book.writestr(f"xl/{k}.xml", f"<worksheet><sheetData>{data}</sheetData></worksheet>")
        book.writestr("xl/workbook.xml", f"<workbook><sheets>{listed}</sheets></workbook>")
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
    return path
