"""Installations that lack a library, have an old one, or cannot take the DOLFINx wheel."""

import re
import sys
import sysconfig
import tomllib
import zipfile

import numpy as np
import pytest
from hatchling.metadata.core import ProjectMetadata
from hatchling.plugin.manager import PluginManager
from packaging import tags
from packaging.requirements import Requirement
from support import ROOT

import fem_territory
from fem_territory.cli.main import main
from fem_territory.files.folder import ResultsFolder
from fem_territory.output import store
from fem_territory.runtime.errors import InputError
from fem_territory.runtime.libraries import needing_libraries

STORED = ROOT / "tests" / "data" / "format_1" / "run"
GROUPS = tomllib.loads((ROOT / "pyproject.toml").read_text())["dependency-groups"]


@pytest.fixture
def no_shapely(monkeypatch):
    from fem_territory import output
    from fem_territory.output import report

    monkeypatch.setitem(sys.modules, "shapely", None)
    for module in (
        "output.picture",
        "output.report.states",
        "analysis.partition",
        "tasks.solution",
    ):
        monkeypatch.delitem(sys.modules, f"fem_territory.{module}", raising=False)
    monkeypatch.delattr(output, "picture", raising=False)
    monkeypatch.delattr(report, "states", raising=False)


def test_a_command_names_the_library_that_it_lacks(no_shapely, tmp_path, capsys):
    assert main(["report", str(STORED), "--out", str(tmp_path)]) == 2
    said = "error: this needs shapely, which is not installed; run: pip install shapely\n"
    assert capsys.readouterr().err == said


def test_so_do_functions_and_imports(no_shapely, tmp_path):
    with pytest.raises(InputError, match="pip install shapely"):
        fem_territory.write_report(STORED, out=tmp_path)
    with pytest.raises(ImportError, match="pip install shapely"):
        from fem_territory import Solution  # noqa: F401


@pytest.mark.parametrize(
    ("error", "said"),
    [
        (ModuleNotFoundError(name="PIL"), "pip install pillow"),
        (ModuleNotFoundError(name="petsc4py"), "docs/installation.md"),
        (ImportError("Advice.\n\nlibexpat.so.1: not found\n", name="_base"), "libexpat.*doctor"),
    ],
)
def test_each_remedy_is_one_line(error, said):
    with pytest.raises(InputError, match=f"^.*{said}.*$"), needing_libraries(), needing_libraries():
        raise error


@pytest.mark.parametrize(
    ("platform", "tag", "with_stack"),
    [
        ("linux-x86_64", "manylinux_2_34_x86_64", True),
        ("linux-x86_64", "manylinux_2_28_x86_64", False),
        ("linux-x86_64", "musllinux_1_2_x86_64", False),
        ("macosx-14.0-arm64", "macosx_14_0_arm64", True),  # Its markers then leave it out.
    ],
)
def test_pip_is_asked_for_dolfinx_only_where_it_fits(platform, tag, with_stack, monkeypatch):
    monkeypatch.setattr(sysconfig, "get_platform", lambda: platform)
    monkeypatch.setattr(tags, "platform_tags", lambda: iter([tag]))
    asked = [*map(Requirement, ProjectMetadata(str(ROOT), PluginManager()).core.dependencies)]
    assert ("dolfinx-solver-real" in {item.name for item in asked}) == with_stack
    on_a_mac = [i for i in asked if not i.marker or i.marker.evaluate({"sys_platform": "darwin"})]
    assert sorted(map(str, on_a_mac)) == GROUPS["light"]


def test_conda_has_the_same_lower_bounds():
    listed = re.findall(
        r"(\w+)(?:-base)?(>=.*)", (ROOT / "requirements/environment.yml").read_text()
    )
    ours = {item for group in GROUPS.values() for item in group if "dolfinx" not in item}
    assert {name + bound for name, bound in listed if name != "python"} == ours


def test_archives_hold_their_own_arrays_alone(tmp_path):
    with ResultsFolder(tmp_path) as folder:
        store.write_archive(folder, "new.npz", {"x": np.arange(3)})
        with pytest.raises(TypeError):
            store.write_archive(folder, "pickled.npz", {"x": np.array([{}])})
    with np.load(tmp_path / "new.npz") as archive:
        assert archive.files == ["header", "x"]
        np.savez(tmp_path / "old.npz", **archive)
    # What NumPy 2.0 and 2.1 made of the keyword.
    with (
        zipfile.ZipFile(tmp_path / "old.npz", "a") as old,
        old.open("allow_pickle.npy", "w") as file,
    ):
        np.save(file, False)
    assert store.read_archive(tmp_path / "old.npz").keys() == {"format", "x"}
