"""The light models work where the finite-element stack cannot be installed, or nothing written."""

import shutil

import pytest
import support

WITHOUT_THE_STACK = """
import contextlib, importlib, pkgutil, sys

HEAVY = {
    *("mpi4py", "petsc4py", "slepc4py", "dolfinx", "basix", "ffcx", "ufl", "gmsh"),
    *("pyvista", "vtk", "vtkmodules", "shapely", "pyproj", "pyogrio", "rasterio", "osgeo"),
}
# These too are installed only beside the stack, but another library may look for them.
ABSENT = HEAVY | {"threadpoolctl"}
asked = set()

class Block:
    def find_spec(self, name, path=None, target=None):
        asked.add(name)
        if name in ABSENT:
            raise ModuleNotFoundError(name, name=name)

sys.meta_path.insert(0, Block())

from fem_territory import light
from fem_territory.cli.main import main

for module in pkgutil.walk_packages(light.__path__, "fem_territory.light."):
    importlib.import_module(module.name)
for command in ("scent", "patches", "two-predators", "lattice"):
    with contextlib.suppress(SystemExit):
        main([command, "--help"])

assert light.scent.fitness(own=(0, 3), rival=(0, 3)) > 0
assert light.patches.TwoPatch().turing_threshold() > 0
assert light.two_predators.simulate(light.two_predators.Community()).outcome.coexist
assert main(["lattice", "--size", "12", "--steps", "5", "--out", sys.argv[1]]) == 0
assert "numba" in asked
assert not HEAVY & (asked | set(sys.modules)), HEAVY & (asked | set(sys.modules))
"""


def test_the_light_models_never_ask_for_the_finite_element_stack(tmp_path):
    said = support.python("-c", WITHOUT_THE_STACK, tmp_path).stdout
    for command in ("scent", "patches", "two-predators", "lattice"):
        assert f"usage: fem-territory {command}" in said


@pytest.mark.slow
def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    copy = tmp_path / "fem_territory"
    shutil.copytree(support.ROOT / copy.name, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the way stops even root, whom permissions do not.
    for folder in list(copy.glob("**/")):
        (folder / "__pycache__").touch()
    nowhere = str(copy / "__pycache__" / "home")
    script = (
        "from fem_territory.light import lattice\n"
        "print(lattice.__file__, lattice.Lattice(size=9).advance(3).time)"
    )
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), nowhere)
    done = support.python("-c", script, cwd=tmp_path, env=homes)
    assert done.stdout.split() == [str(copy / "light" / "lattice" / "__init__.py"), "3"]
    assert not list(tmp_path.rglob("*.nbi"))
