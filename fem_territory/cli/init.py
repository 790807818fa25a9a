"""``fem-territory init``."""

import argparse
import tomllib
from importlib import resources
from pathlib import Path

from fem_territory.runtime.errors import InputError, suggestion

_EXAMPLES = resources.files("fem_territory") / "examples"


def _names() -> list[str]:
    files = (file.name for file in _EXAMPLES.iterdir())
    return sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml"))


def configure(parser: argparse.ArgumentParser) -> None:
    choices = ", ".join(_names())
    parser.add_argument("example", nargs="?", default="honeycomb", help=f"{choices} (honeycomb)")
    parser.add_argument(
        "--out", type=Path, default=Path(), metavar="DIR", help="where to write it (this folder)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files of the same name")


def _write_whole(path: Path, content: bytes) -> None:
    """A full disk must neither empty the file that is there, nor leave a stub in the way."""
    partial = path.with_name(f".partial-{path.name}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def execute(arguments: argparse.Namespace) -> None:
    if (name := arguments.example.removesuffix(".toml")) not in _names():
        raise InputError(f"there is no example {name!r}; {suggestion(name, _names())}")
    scenario = _EXAMPLES / f"{name}.toml"
    keys = tomllib.loads(scenario.read_text(encoding="utf-8"))
    tables = keys["domain"], keys.get("ranges", {}).get("relocations", {})
    sources = [scenario, *(_EXAMPLES / table["file"] for table in tables if "file" in table)]
    files = {arguments.out / source.name: source.read_bytes() for source in sources}
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() != content and not arguments.overwrite:
                raise InputError(f"{path} exists; choose another --out, or add --overwrite")
        arguments.out.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            _write_whole(path, content)
    except OSError as error:
        raise InputError(
            f"cannot write in {arguments.out} ({error.strerror}); choose another --out"
        ) from None
    *others, last = map(str, files)
    written = f"{', '.join(others)} and {last}" if others else last
    command = "fit" if "ranges" in keys else "run"
    print(f"Wrote {written}. Next: fem-territory {command} {next(iter(files))}")
