"""Patches joined by weighted links, and the spectrum of their graph Laplacian."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from fem_territory.files.table import read_table
from fem_territory.light import _checks as check
from fem_territory.runtime.errors import InputError

type Array = NDArray[np.float64]

_MOST_PATCHES = 5000  # The spectrum comes from a dense matrix.
_HEAVIEST = 1e12


class Network:
    """Patches between which a species moves at the net rate d w_ij (u_j − u_i).

    ``weights`` is the symmetric matrix w, dense or sparse. Its diagonal has no effect.

    Attributes:
        names: one for each patch; "1", "2", ... unless they are given.
        laplacian: the sparse matrix diag(Σ_j w_ij) − w.
    """

    def __init__(self, weights: ArrayLike, names: Sequence[str] | None = None) -> None:
        if sparse.issparse(weights):
            given = sparse.coo_array(weights)
            _check_size(max(given.shape))
            weights = given.toarray()
        w = check.array("weights", weights, shape=[None, None], at_least=0, at_most=_HEAVIEST)
        _check_size(len(w))
        if w.shape != w.T.shape or not np.allclose(w, w.T, rtol=1e-12, atol=0):
            raise InputError("weights is not symmetric; give a square matrix with w_ij = w_ji")
        self.names = tuple(map(str, range(1, len(w) + 1) if names is None else names))
        if not len(set(self.names)) == len(self.names) == len(w):
            raise InputError(f"names do not fit the weights; give {len(w)} different names")
        upper = sparse.csr_array(np.triu(w, 1))
        if not upper.nnz:
            raise InputError("weights link no two patches; give at least one weight above 0")
        links = upper + upper.T
        self.laplacian = sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links)

    @classmethod
    def from_edges(cls, edges: Iterable[Sequence[str | float]]) -> Self:
        """From (patch, patch, weight), or (patch, patch) for a weight of 1.

        Patches are numbered as they first appear. A link may recur, either way round, only with
        the same weight.
        """
        index: dict[str, int] = {}
        links: dict[tuple[int, int], float] = {}
        for edge in edges:
            if not isinstance(edge, tuple | list | np.ndarray) or len(edge) not in (2, 3):
                raise InputError(f"edges holds {edge!r}; give two patches and perhaps a weight")
            i, j = sorted(index.setdefault(str(end), len(index)) for end in edge[:2])
            name = f"the weight from {str(edge[0])!r} to {str(edge[1])!r}"
            weight = check.number(name, (*edge, 1)[2], at_least=0, at_most=_HEAVIEST)
            if links.setdefault((i, j), weight) != weight:
                raise InputError(
                    f"{name} is both {links[i, j]:g} and {weight:g}; links are two-way, so give one"
                )
        _check_size(len(index))
        weights = np.zeros((len(index), len(index)))
        for (i, j), weight in links.items():
            weights[i, j] = weights[j, i] = weight
        return cls(weights, list(index))

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """From a table of links, with the columns ``from``, ``to`` and perhaps ``weight``."""
        table = read_table(Path(path))
        if table.header:
            ends = table.column("from", "source"), table.column("to", "target")
            weight = table.find("weight", "weights")
            others = [name for k, name in enumerate(table.header) if name and k not in ends]
            if weight is None and others:
                raise InputError(
                    f"{path} has a column {others[0]!r} but none named 'weight'; "
                    "rename it, or remove it to give every link a weight of 1"
                )
        elif len(table) == table.width and all(_is_zero(x[k]) for k, x in enumerate(table.rows)):
            raise InputError(f"{path} may be a matrix; give a row a link, under 'from,to,weight'")
        elif table.width in (2, 3):
            ends, weight = (0, 1), (2 if table.width == 3 else None)
        else:
            raise InputError(f"{path} has no column names; add the row 'from,to,weight'")
        first, second = (table.text(end) for end in ends)
        # A second spelling would split a patch in two without a word.
        spellings: dict[str | int, str] = {}
        for end, names in zip(ends, (first, second), strict=True):
            for row, name in enumerate(names):
                if name in ("", "NA", "N/A", "NaN") or name.startswith(("#N/A", "#REF!")):
                    raise table.fault(row, end, "names no patch; fill it in")
                if (usual := spellings.setdefault(_gist(name), name)) != name:
                    remedy = "spell one patch one way, and two patches more differently"
                    raise table.fault(row, end, f"is very like {usual!a}; {remedy}")
        weights = np.ones(len(table)) if weight is None else table.numbers(weight)
        try:
            return cls.from_edges(zip(first, second, weights, strict=True))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def __len__(self) -> int:
        return len(self.names)

    @property
    def eigenvalues(self) -> Array:
        """The Laplacian's eigenvalues μ, ascending, with an exact 0 for each connected part."""
        return self._spectrum[0]

    @property
    def modes(self) -> Array:
        """The Laplacian's eigenvectors, a row for each eigenvalue, with a largest entry of 1."""
        return self._spectrum[1]

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        values, vectors = linalg.eigh(self.laplacian.toarray(), overwrite_a=True, driver="evd")
        parts = connected_components(self.laplacian != 0, directed=False)[0]
        values[:parts] = 0
        if values[parts] < 1e-11 * values[-1]:
            raise InputError(
                "weights differ so widely that the slowest mode is lost in round-off; "
                "remove the weakest links"
            )
        modes = vectors.T
        modes /= np.take_along_axis(modes, abs(modes).round(12).argmax(axis=1)[:, None], axis=1)
        values.flags.writeable = modes.flags.writeable = False
        return values, modes


def _gist(name: str) -> str | int:
    """A name without its case, spacing and Unicode form, or the whole number that it spells."""
    plain = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
    return int(whole[1]) if (whole := re.fullmatch(r"(\d{1,18})(?:\.0+)?", plain)) else plain


def _is_zero(cell: str) -> bool:
    return not cell.strip("0.,")


def _check_size(patches: int) -> None:
    if not 2 <= patches <= _MOST_PATCHES:
        raise InputError(f"the network has {patches} patches; give from 2 to {_MOST_PATCHES}")


PAIR = Network([[0, 1], [1, 0]])
"""The paper's two patches."""
