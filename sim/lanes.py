"""A Numba type for 16 complex numbers that the processor works on at once, and its operations.

Numba vectorises only simple loops by itself. Lanes become vector instructions on any processor, and
only kernels can use them. They can be added, subtracted and multiplied, also by a complex64 or a
float32 on their right. An index counts through an array's memory, and is not checked.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from hwtoolkit.optics.arrays import Complexes

WIDTH = 16  # numbers; their real parts fill the widest vector registers
_PART, _BOTH = (ir.VectorType(ir.FloatType(), count) for count in (WIDTH, 2 * WIDTH))
_FUSED = ("contract",)
_Parts = tuple[Any, Any]  # the vectors of real and of imaginary parts


class _LanesType(types.Type): ...


_LANES = _LanesType("Lanes")
register_model(_LanesType)(partial(models.PrimitiveModel, be_type=_BOTH))


def zero_lanes(count: int) -> Complexes:
    """Return room for ``count`` lanes, aligned with the cache's lines, for ``get`` and ``put``."""
    room = np.zeros((count + 1) * WIDTH, np.complex64)
    return room[-room.ctypes.data % 64 // room.itemsize :][: count * WIDTH]


def _pick(builder: Any, first: Any, second: Any, places: Any) -> Any:
    places = np.ravel(places).tolist()
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places)
    return builder.shuffle_vector(first, second, mask)


_IN_ORDER = np.arange(2 * WIDTH).reshape(2, WIDTH)
_TO_PAIRS, _FROM_PAIRS = _IN_ORDER.T, _IN_ORDER.reshape(WIDTH, 2).T


def _split(builder: Any, lanes: Any) -> _Parts:
    return _pick(builder, lanes, lanes, _IN_ORDER[0]), _pick(builder, lanes, lanes, _IN_ORDER[1])


def _joined(builder: Any, parts: Any) -> Any:
    return _pick(builder, parts[0], parts[1], _IN_ORDER)


def _spread(builder: Any, number: Any) -> Any:
    vector = builder.insert_element(_PART(None), number, ir.IntType(32)(0))
    return _pick(builder, vector, vector, [0] * WIDTH)


def _product(builder: Any, one: _Parts, other: _Parts) -> _Parts:
    (rr, ri), (ir_, ii) = ([builder.fmul(a, b, flags=_FUSED) for b in other] for a in one)
    return builder.fsub(rr, ii, flags=_FUSED), builder.fadd(ri, ir_, flags=_FUSED)


def _define(operation: Any, right: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    """Give Numba an operator between lanes and a value of the type ``right``."""
    declare: Any = type_callable
    declare(operation)(
        lambda _: lambda one, other: _LANES if (one, other) == (_LANES, right) else None
    )
    lower_builtin(operation, _LANES, right)(lambda _, builder, __, values: emit(builder, *values))


def _times_lanes(builder: Any, lanes: Any, other: Any) -> Any:
    return _joined(builder, _product(builder, _split(builder, lanes), _split(builder, other)))


def _times_complex(builder: Any, lanes: Any, number: Any) -> Any:
    real, imaginary = (_spread(builder, builder.extract_value(number, n)) for n in (0, 1))
    return _joined(builder, _product(builder, _split(builder, lanes), (real, imaginary)))


def _times_real(builder: Any, lanes: Any, number: Any) -> Any:
    return builder.fmul(lanes, _joined(builder, [_spread(builder, number)] * 2), flags=_FUSED)


_define(operator.add, _LANES, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define(operator.sub, _LANES, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define(operator.mul, _LANES, _times_lanes)
_define(operator.mul, types.complex64, _times_complex)
_define(operator.mul, types.float32, _times_real)


def _unary(emit: Callable[[Any, Any, Any], _Parts]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _joined(builder, emit(builder, *_split(builder, values[0])))

    return intrinsic(lambda typing, lanes: (_LANES(_LANES), generate))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _BOTH.as_pointer())


def _loader(order: Any, step: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        index = builder.mul(values[1], values[1].type(step))
        at = _address(context, builder, signature.args[0], values[0], index)
        numbers = builder.load(at, align=4)
        return _pick(builder, numbers, numbers, order)

    return intrinsic(lambda typing, array, index: (_LANES(array, types.intp), generate))


def _storer(order: Any, step: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        index = builder.mul(values[1], values[1].type(step))
        at = _address(context, builder, signature.args[0], values[0], index)
        builder.store(_pick(builder, values[2], values[2], order), at, align=4)

    return intrinsic(
        lambda typing, array, index, lanes: (types.void(array, types.intp, _LANES), generate)
    )


def _transpose(typing: Any, room: Any) -> Any:
    """Transpose the square that the first 16 lanes of some ``zero_lanes`` form."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = _address(context, builder, room, values[0], ir.IntType(64)(0))
        first = builder.bitcast(first, _PART.as_pointer())
        for part in 0, 1:
            places = [builder.gep(first, [ir.IntType(64)(2 * n + part)]) for n in range(WIDTH)]
            rows = [builder.load(at, align=4) for at in places]
            for _ in range(WIDTH.bit_length() - 1):  # four perfect shuffles are a transposition
                pairs = zip(rows[: WIDTH // 2], rows[WIDTH // 2 :], strict=True)
                rows = [
                    _pick(builder, *two, half) for two in pairs for half in np.split(_TO_PAIRS, 2)
                ]
            for at, row in zip(places, rows, strict=True):
                builder.store(row, at, align=4)

    return types.void(room), generate


# ``read`` and ``write`` move 16 neighbours in an array of complex64. ``get`` and ``put`` move lanes
# by their number in ``zero_lanes``, which keeps the real and the imaginary parts apart.
read, write = _loader(_FROM_PAIRS, 1), _storer(_TO_PAIRS, 1)
get, put = _loader(_IN_ORDER, WIDTH), _storer(_IN_ORDER, WIDTH)
conjugate = _unary(lambda builder, real, imaginary: (real, builder.fneg(imaginary)))
times_i = _unary(lambda builder, real, imaginary: (builder.fneg(imaginary), real))
transpose: Any = intrinsic(_transpose)
