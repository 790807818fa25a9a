"""The Python side of ``kernel.c``."""

import ctypes
import math
from collections.abc import Sequence
from ctypes import c_double, c_int64, c_void_p

import numpy as np

from fem_territory.fem.coefficients import Coefficients
from fem_territory.fem.compiler import compile_kernel
from fem_territory.fem.stencil import Stencil
from fem_territory.model.programs import program
from fem_territory.model.rates import SLOPES, Rates
from fem_territory.model.terms import Terms, Variant
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import Comm

_LANES, _MOST_IN_GROUP = 4, 4  # At least, and at most, in ``kernel.c``.


class _Rate(ctypes.Structure):
    _fields_ = (("rows", c_void_p), ("stride", c_int64), ("layer", c_int64))


class _Model(ctypes.Structure):
    _fields_ = (
        ("nodes", c_int64),
        *((name, c_void_p) for name in ("starts", "columns", "coupling", "of_prey")),
        ("field_coupling", c_void_p),
        *((name, c_void_p) for name in ("weights", "factor", "zones", "free", "rivalry")),
        *((name, c_double) for name in ("strongest_rivalry", "phase")),
        ("plain", c_int64),
        ("leak", _Rate),
    )


class Step(ctypes.Structure):
    _fields_ = (
        *((name, c_int64) for name in ("stages", "rate_is_known")),
        *((name, c_double) for name in ("size", "cap", "rare")),
        *((name, c_void_p) for name in ("scheme", "start", "scale", "start_rate", "even", "odd")),
        *((name, c_void_p) for name in ("sums", "bounds")),
    )


class Buffer:
    """A zeroed array that starts on a cache line, with its address at hand for the kernel."""

    def __init__(self, rows: int, width: int) -> None:
        memory = np.zeros(rows * width + 8)
        skip = -memory.ctypes.data % 64 // 8
        self.array: Floats = memory[skip : skip + rows * width].reshape(rows, width)
        self.address: int = memory.ctypes.data + 8 * skip


def _terms_in_c(terms: Terms, floored: bool) -> str:
    """The body of ``terms`` in ``kernel.c``. The compiler drops what a caller does not read."""
    names = (*SLOPES, "peaceful", "hostility")
    symbols = ["u", "w", "rivals"]
    symbols += [f"coefficient(m, {k}, i, c)" for k in range(len(terms.coefficients))]
    targets = [f"t.{name.replace('/', '_by_')}" for name in names]

    def block(variant: Variant) -> str:
        return f"{{\n{program(terms, names, variant).in_c(symbols, targets)}\n}}\n"

    if floored or not terms.has_plain_variant:
        return block("floored" if floored else "full")
    return f"if (m->plain) {block('plain')}else {block('full')}"


def width_for(slots: int) -> int:
    """The length of a row with its padding: equal groups of vectors."""
    groups = math.ceil(slots / _LANES / _MOST_IN_GROUP)
    return groups * math.ceil(slots / _LANES / groups) * _LANES


class Kernel:
    """The compiled functions, and ``model``, the address of the coefficients that they take."""

    def __init__(self, comm: Comm, slots: int) -> None:
        self._comm, self.slots, self.width = comm, slots, width_for(slots)
        self._loaded: object = None

    def _load(self, terms: Terms, floored: bool, seasons: bool, shared: bool, paired: bool) -> None:
        count = len(terms.coefficients)
        library = compile_kernel(
            self._comm,
            _terms_in_c(terms, floored),
            SLOTS=self.slots,
            WIDTH=self.width,
            SHARED=int(shared),
            PAIRED=int(paired),
            COEFFICIENTS=count,
            SEASONS=int(seasons),
            FLOORED=int(floored),
            OF_PREY=terms.of_prey,
            RIVALS_MEDDLE=int(bool(terms.symbolic("response/rivals") != 0)),
            MAY_BE_PLAIN=int(terms.has_plain_variant and not floored),
        )
        self.sweep, self.catch_up = library.sweep, library.catch_up
        self.rate_of_change, self.rescale = library.rate_of_change, library.rescale
        self.sweep.argtypes = (c_void_p, c_void_p, c_int64, c_int64, c_int64, c_void_p)
        self.catch_up.argtypes = (c_void_p, c_void_p, c_int64, c_void_p, c_int64)
        self.rate_of_change.argtypes = (c_void_p, c_void_p, c_void_p)
        self.rescale.argtypes = (c_void_p, c_void_p, c_void_p)
        self._model = type("Model", (_Model,), {"_fields_": [("coefficients", _Rate * count)]})()
        self.model = ctypes.addressof(self._model)

    def _rows(self, prey: np.ndarray | float, packs: np.ndarray) -> Buffer:
        prey = np.atleast_2d(prey)
        rows = Buffer(np.broadcast_shapes((len(prey),), (len(packs),))[0], self.width)
        rows.array[:, :1], rows.array[:, 1 : self.slots] = prey, packs
        return rows

    def _coefficient(self, values: Floats, of_prey: bool) -> Buffer:
        """Lanes that are no pack's get the first one's value, so that nothing divides by 0."""
        rows = Buffer(len(values), 1 if of_prey else self.width)
        rows.array[:] = values[:, :1]
        if not of_prey:
            rows.array[:, 1 : self.slots] = values
        return rows

    def update(
        self, stencil: Stencil, coefficients: Coefficients, later: Sequence[Rates] = ()
    ) -> None:
        """``later`` holds the rates at the middle and the end of a step, if they change."""
        rates, held, leak = coefficients.rates, coefficients.held, stencil.leak
        layout, pair = coefficients.layout, stencil.pair
        kind = (rates.terms, rates.floored, bool(coefficients.seasons), layout.shared, bool(pair))
        if self._loaded != kind:
            self._load(*kind)
        model, self._loaded = self._model, kind
        leaks = self._rows(leak[:, :1], leak[:, 1:]) if coefficients.leaks else None
        model.leak, free, (zones, _) = _rate(leaks), None, layout.zones
        if held is not None:
            free = np.zeros((len(held), self.width), np.int8)
            free[:, : self.slots] = held.view(np.int8) - 1
        model.free, model.zones = (one if one is None else one.ctypes.data for one in (free, zones))
        rows = []
        for k, start in enumerate(rates.coefficients):
            layers = [start]
            if any((one.coefficients[k] != start).any() for one in later):
                middle, end = (one.coefficients[k] - start for one in later)
                layers += [4 * middle - end, 2 * end - 4 * middle]
            rows.append(self._coefficient(np.vstack(layers), k < rates.terms.of_prey))
            model.coefficients[k] = _rate(rows[-1], len(layers))
        model.plain = all(one.variant == "plain" for one in (rates, *later))
        factor = self._rows(stencil.factor[0], stencil.factor[None, 1:])
        rivalry = None
        if isinstance(rates.rivalry, np.ndarray):
            tables = rates.rivalry.reshape(-1, rates.packs, rates.packs).mT
            rivalry = self._rows(
                0.0, np.pad(tables, ((0, 0), (1, 0), (0, 0))).reshape(-1, rates.packs)
            )

        model.nodes = len(stencil.weights)
        model.starts, model.columns = stencil.starts.ctypes.data, stencil.columns.ctypes.data
        shared = stencil.coupling.ndim == 1
        model.coupling = stencil.coupling.ctypes.data if shared else None
        model.field_coupling = None if shared else stencil.coupling.ctypes.data
        if pair:
            model.of_prey, model.coupling = (one.ctypes.data for one in pair)
        model.weights, model.factor = stencil.weights.ctypes.data, factor.address
        model.rivalry = rivalry.address if rivalry else None
        model.strongest_rivalry = np.max(coefficients.pack_rates.rivalry)
        # The model holds bare addresses, so the arrays must outlive it.
        self._arrays = (
            leaks,
            free,
            zones,
            rows,
            factor,
            rivalry,
            stencil.coupling,
            pair,
            stencil.weights,
        )


def _rate(rows: Buffer | None, layers: int = 1) -> _Rate:
    if rows is None:
        return _Rate()
    count, width = len(rows.array) // layers, rows.array.shape[1]
    return _Rate(rows.address, width if count > 1 else 0, count * width if layers > 1 else 0)
