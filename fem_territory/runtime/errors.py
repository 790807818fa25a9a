"""The ways in which a computation can fail. Each message is one line that ends with a remedy."""

import difflib
from collections.abc import Iterable, Sequence


class TerritoryError(Exception):
    """Base of the errors that this package raises on purpose."""

    exit_status = 1


class InputError(TerritoryError, ValueError):
    """The scenario, a file or an argument cannot be used."""

    exit_status = 2


class SolverError(TerritoryError, RuntimeError):
    """A solver did not converge, so there is no answer to give."""


class StorageError(TerritoryError):
    """Results could not be written. What was written before is intact."""


class Interrupted(TerritoryError):
    """A signal asked the work to stop, and it did so after saving a checkpoint."""

    def __init__(self, message: str, signal: int = 2) -> None:
        super().__init__(message)
        self.exit_status = 128 + signal


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: its nearest match, or else the first few choices."""
    known = [str(choice) for choice in choices]
    if close := difflib.get_close_matches(word, known, n=1):
        return f"did you mean {close[0]!r}?"
    if not known:
        return "there are none to choose from, so leave it out"
    return "choose from " + ", ".join(known[:20]) + (", ..." if len(known) > 20 else "")


def first_few(names: Sequence[str]) -> str:
    """Names as they fit in a note."""
    return ", ".join(names[:12]) + ", ..." * (len(names) > 12)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
