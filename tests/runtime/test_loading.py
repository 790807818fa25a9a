"""What must hold whatever was loaded first, and so needs a new interpreter."""

import subprocess
import sys

import numpy as np
import pytest
import rasterio
import rasterio.shutil

READ = """
import sys, pathlib
{}
from fem_territory.domain.rasters.raster_files import open_dataset, staged
with staged(pathlib.Path(sys.argv[1]), "key") as path, open_dataset(path) as file:
    print(file.read(1).mean(), ascii(sys.argv[2:]))
"""
OURS = "import fem_territory.fem.assembled; assert 'rasterio' not in sys.modules; import rasterio"


@pytest.mark.parametrize(
    ("first", "words"),
    [("from mpi4py import MPI; import dolfinx.fem.petsc", []), (OURS, ["lat\udce9"])],
    ids=["the user's DOLFINx", "ours, with an argument in Latin-1"],
)
def test_netcdf_4_is_read_after_dolfinx(tmp_path, first, words):
    place = rasterio.Affine(1, 0, 10, 0, -1, 42)
    with rasterio.open("", "w+", "MEM", 2, 2, 1, 4326, place, "float32") as file:
        file.write(np.array([[[10, 30], [50, 70]]]))
        rasterio.shutil.copy(file, tmp_path / "a.nc", driver="netCDF", format="NC4")
    command = [sys.executable, "-c", READ.format(first), tmp_path / "a.nc", *words]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.stdout.strip() == f"40.0 {words!a}", done.stderr
