"""The Python side of ``kernel.c``."""

import ctypes
import math
from ctypes import c_double, c_int64, c_void_p

import numpy as np

from fem_territory.fem.coefficients import Coefficients
from fem_territory.fem.compiler import compile_kernel
from fem_territory.fem.stencil import Stencil
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import Comm

_LANES, _MOST_IN_GROUP = 4, 4
_RATES = ("growth", "crowding", "predation", "saturation", "aggression", "free")


class _Rate(ctypes.Structure):
    _fields_ = (("rows", c_void_p), ("stride", c_int64))


class _Model(ctypes.Structure):
    _fields_ = (
        ("nodes", c_int64),
        *((name, c_void_p) for name in ("starts", "columns", "coupling", "field_coupling")),
        *((name, c_void_p) for name in ("weights", "factor", "rivalry")),
        ("strongest_rivalry", c_double),
        *((name, _Rate) for name in _RATES),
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


class Kernel:
    """The compiled functions, and ``model``, the address of the coefficients that they take."""

    def __init__(self, comm: Comm, fields: int) -> None:
        groups = math.ceil(fields / _LANES / _MOST_IN_GROUP)
        group = math.ceil(fields / _LANES / groups)
        self.fields, self.width = fields, groups * group * _LANES
        library = compile_kernel(comm, FIELDS=fields, CHUNKS=groups * group, GROUP=group)
        self.sweep, self.catch_up = library.sweep, library.catch_up
        self.rate_of_change, self.rescale = library.rate_of_change, library.rescale
        self.sweep.argtypes = (c_void_p, c_void_p, c_int64, c_int64, c_int64, c_void_p)
        self.catch_up.argtypes = (c_void_p, c_void_p, c_int64, c_void_p, c_int64)
        self.rate_of_change.argtypes = (c_void_p, c_void_p, c_void_p)
        self.rescale.argtypes = (c_int64, c_void_p, c_void_p)
        self._model = _Model()
        self.model = ctypes.addressof(self._model)

    def _rows(self, prey: np.ndarray | float, packs: np.ndarray) -> Buffer:
        prey = np.atleast_2d(prey)
        rows = Buffer(np.broadcast_shapes((len(prey),), (len(packs),))[0], self.width)
        rows.array[:, :1], rows.array[:, 1 : self.fields] = prey, packs
        return rows

    def update(self, stencil: Stencil, coefficients: Coefficients) -> None:
        rates, held, model = coefficients.rates, coefficients.held, self._model
        matrix = isinstance(rates.rivalry, np.ndarray)
        saturation = rates.predation * rates.handling_time
        leak = stencil.leak
        rows = {
            "growth": self._rows(rates.growth - leak[:, :1], -rates.mortality - leak[:, 1:]),
            "crowding": self._rows(rates.prey_crowding, rates.crowding),
            "predation": self._rows(0.0, rates.predation),
            "saturation": self._rows(0.0, saturation) if saturation.any() else None,
            "aggression": self._rows(0.0, rates.aggression * (1.0 if matrix else rates.rivalry)),
            "free": None if held is None else self._rows(1.0 - held[:, :1], 1.0 - held[:, 1:]),
        }
        for name, buffer in rows.items():
            stride = self.width // _LANES if buffer and len(buffer.array) > 1 else 0
            setattr(model, name, _Rate(buffer.address if buffer else None, stride))
        factor = self._rows(stencil.factor[0], stencil.factor[None, 1:])
        rivalry = (
            self._rows(0.0, np.pad(rates.rivalry_matrix.T, ((1, 0), (0, 0)))) if matrix else None
        )

        model.nodes = len(stencil.weights)
        model.starts, model.columns = stencil.starts.ctypes.data, stencil.columns.ctypes.data
        shared = stencil.coupling.ndim == 1
        model.coupling = stencil.coupling.ctypes.data if shared else None
        model.field_coupling = None if shared else stencil.coupling.ctypes.data
        model.weights, model.factor = stencil.weights.ctypes.data, factor.address
        model.rivalry = rivalry.address if rivalry else None
        model.strongest_rivalry = np.max(rates.rivalry) if matrix else 1.0
        # The model holds bare addresses, so the arrays must outlive it.
        self._arrays = (rows, factor, rivalry, stencil.coupling, stencil.weights)
