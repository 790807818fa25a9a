import errno
import os
import subprocess
import sys
import tempfile
from types import SimpleNamespace

import pytest
import ufl
from steady_cases import on_rectangle, problem_of

from fem_territory import TerritoryError
from fem_territory.cli import doctor
from fem_territory.fem.cache import cache_folder, cached
from fem_territory.fem.compiler import _module_name


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    cache_folder.cache_clear()
    yield tmp_path / "home" / "fem-territory"
    cache_folder.cache_clear()


def fetch(build):
    def load():
        if not (text := (cache_folder() / "code").read_text()):
            raise ImportError("file too short")
        return text

    return cached(["code"], build, load)


def writing(text):
    return lambda folder: (folder / "code").write_text(text)


@pytest.mark.parametrize("links", [True, False])
def test_a_run_that_overtakes_another_sees_nothing_of_it_and_keeps_its_files(
    home, monkeypatch, links
):
    def refuse(*_):
        raise OSError(errno.EPERM, "no hard links")

    def slow(folder):
        writing("half")(folder)
        assert fetch(writing("quick")) == "quick"
        writing("slow")(folder)

    if not links:
        monkeypatch.setattr(os, "link", refuse)
    assert fetch(slow) == fetch(writing("again")) == "quick"
    assert os.listdir(home) == ["code"]


def test_damage_is_mended_and_only_old_builds_are_cleared(home):
    for name in ("building_old", "building_now"):
        (home / name).mkdir(parents=True)
    os.utime(home / "building_old", (0, 0))
    (home / "code").touch()
    assert fetch(writing("new")) == "new"
    assert sorted(os.listdir(home)) == ["building_now", "code"]


def test_code_that_cannot_be_loaded_is_not_blamed_on_the_compiler(home):
    with pytest.raises(TerritoryError, match=r"loaded from it \(file too short\); set XDG_CACHE"):
        fetch(writing(""))


def test_a_noexec_mount_is_avoided_or_else_named(home, tmp_path, monkeypatch):
    def mount(root):
        flags = lambda path: SimpleNamespace(f_flag=os.ST_NOEXEC * path.is_relative_to(root))  # noqa: E731
        monkeypatch.setattr(os, "statvfs", flags)
        cache_folder.cache_clear()

    mount(home)
    assert cache_folder().parent == tmp_path / "tmp"
    mount(tmp_path)
    with pytest.raises(TerritoryError, match=r"mounted noexec; set XDG_CACHE_HOME") as caught:
        cache_folder()
    with pytest.raises(doctor._Fault) as told:
        doctor._python(f"raise ValueError({str(caught.value)!r})", "install a compiler")
    assert str(told.value) == str(caught.value)


def test_the_name_that_is_foreseen_is_the_one_that_ffcx_gives():
    space = problem_of(on_rectangle(1, 1, 0.5)).space
    form = ufl.TestFunction(space.scalar) * ufl.dx
    assert space.compile(form).module.__name__ == _module_name(form)


@pytest.mark.slow
def test_first_runs_at_once_without_locks(tmp_path):
    script = """
import fcntl
fcntl.flock = lambda *_: None
from fem_territory import Domain, Packs, Scenario, Time, evolve
scenario = Scenario(domain=Domain(interval=(0, 1)), packs=Packs(count=2), time=Time(end=1))
print(evolve(scenario, quiet=True).totals[-1])
"""
    options = {"env": os.environ | {"XDG_CACHE_HOME": str(tmp_path)}, "stdout": subprocess.PIPE}
    runs = [subprocess.Popen([sys.executable, "-c", script], **options) for _ in range(4)]
    assert len({run.communicate(timeout=240)[0] for run in runs}) == 1
    assert [run.returncode for run in runs] == [0] * 4
