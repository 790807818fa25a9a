"""Text files and tables as people save them."""

from pathlib import Path

from fem_territory.errors import InputError


def read_text(path: Path, encoding: str | None = None) -> str:
    try:
        return path.read_text(encoding=encoding or "utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check the name") from None
