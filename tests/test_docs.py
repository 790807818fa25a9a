"""The manual's snippets run, and its links lead somewhere.

A page's ``sh`` and ``python`` blocks run in order in an empty folder, the Python ones each after
those before it. A ``toml`` block that starts with ``# NAME.toml`` is saved under that name.
"""

import re
import subprocess

import pytest
from support import ENVIRONMENT, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.M | re.S)


def pages(having=""):
    chosen = [page for page in PAGES if re.search(having, page.read_text(encoding="utf-8"))]
    return pytest.mark.parametrize("page", chosen, ids=[page.name for page in chosen])


@pages("```(sh|python)\n")
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            environment = {**ENVIRONMENT, "MPIEXEC_TIMEOUT": "240"}
            done = subprocess.run(
                ["bash", "-ec", code], env=environment, capture_output=True, text=True, timeout=300
            )
            assert done.returncode == 0, f"{code}\n{done.stderr}"
        elif saved := re.match(r"# (\S+\.toml)", code):
            (tmp_path / saved[1]).write_text(code, encoding="utf-8")


@pages()
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_reference_names_every_key_and_command():
    import fem_territory
    from fem_territory.cli.main import COMMANDS

    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    tables = [getattr(fem_territory, name) for name in fem_territory.__all__]
    keys = {key for table in tables for key in getattr(table, "model_fields", ())}
    for name in {*keys, *COMMANDS, *fem_territory.__all__}:
        assert re.search(rf"`[^`\n]*\b{name}\b[^`\n]*`", manual), name
