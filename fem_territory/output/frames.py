"""Tables for pandas and GeoPandas, which are optional and so are imported only here."""

from collections.abc import Mapping
from typing import Any

from fem_territory.domain.mesh import Mesh
from fem_territory.output.exports import Features
from fem_territory.runtime.errors import InputError


def data_frame(columns: Mapping[str, Any]) -> Any:
    import pandas

    return pandas.DataFrame(dict(columns))


def geo_frame(features: Features, mesh: Mesh) -> Any:
    """In the plane of the mesh, as in the GeoPackage and on the maps."""
    import geopandas

    shapes, table = features
    return geopandas.GeoDataFrame(table, geometry=shapes, crs=mesh.crs)


def check_flat(mesh: Mesh) -> None:
    if mesh.dimension == 1:
        raise InputError("an interval has no polygons; read each pack in summary['packs']")
