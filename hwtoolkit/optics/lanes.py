"""Writing vector instructions for compiled kernels, where Numba would not find them by itself.

A function under ``operation`` runs once, as a kernel is compiled, and writes LLVM's instructions.
These name no processor, and LLVM splits each vector into the registers that there are. Arrays must
be contiguous, and no index is checked. Numba's cache only notices changes in a kernel's own file,
so delete the ``*.nbi`` files after changing an operation.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16  # single-precision numbers, which fill the widest registers and one line of a cache
FLOAT, INDEX = ir.FloatType(), ir.IntType(32)  # LLVM's types for float32 and uint32
VECTOR = ir.VectorType(FLOAT, LANES)
_FUSED = ("contract",)  # a product and a sum may become one instruction
_variable: Any = cgutils.alloca_once_value  # which has no types


class Code:
    """Writes the instructions of one operation. An array is the address of its first element."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def index(self, start: Any, step: Any = 0, count: Any = 1) -> Any:
        """Return start + step · count in 64 bits. Any of them may be one of Python's numbers."""
        whole = ir.IntType(64)
        start, step, count = (
            whole(one) if isinstance(one, int) else self.builder.zext(one, whole)
            for one in (start, step, count)
        )
        return self.builder.add(start, self.builder.mul(step, count))

    def load(self, array: Any, index: Any, kind: Any = VECTOR) -> Any:
        """Return a value of any type that starts at an array's element."""
        return self.builder.load(self._address(array, index, kind), align=1)

    def store(self, value: Any, array: Any, index: Any) -> None:
        """Store a value of any type from an array's element on."""
        self.builder.store(value, self._address(array, index, value.type), align=1)

    def add(self, first: Any, second: Any) -> Any:
        return self.builder.fadd(first, second, flags=_FUSED)

    def subtract(self, first: Any, second: Any) -> Any:
        return self.builder.fsub(first, second, flags=_FUSED)

    def multiply(self, first: Any, second: Any) -> Any:
        return self.builder.fmul(first, second, flags=_FUSED)

    def new_sum(self) -> Any:
        """Return the address of a vector that starts at zero, for ``add_product``."""
        return _variable(self.builder, VECTOR(None))

    def add_product(self, total: Any, first: Any, second: Any) -> None:
        """Add the product of two vectors to the vector at an address."""
        self.builder.store(self.add(self.builder.load(total), self.multiply(first, second)), total)

    def times_i(self, pairs: Any) -> Any:
        """Return i times a vector that holds real and imaginary parts in turn."""
        places = (n - 1 if n % 2 else LANES + n + 1 for n in range(LANES))
        return self.pick(pairs, self.builder.fneg(pairs), places)

    def pick(self, first: Any, second: Any, places: Iterable[int]) -> Any:
        """Return some elements of two vectors that are laid end to end."""
        order = list(places)
        return self.builder.shuffle_vector(first, second, ir.VectorType(INDEX, len(order))(order))

    def zipped(self, first: Any, second: Any) -> list[Any]:
        """Return two vectors that hold the elements of two others in turn."""
        turns = [n // 2 + LANES * (n % 2) for n in range(2 * LANES)]
        return [self.pick(first, second, half) for half in (turns[:LANES], turns[LANES:])]

    def spread(self, numbers: Any, index: Any) -> "Lanes":
        """Return one number of a complex64 array in all lanes."""
        pair, parts = self.load(numbers, index, ir.ArrayType(FLOAT, 2)), []
        for n in (0, 1):
            part = self.builder.extract_value(pair, n)
            one = self.builder.insert_element(VECTOR(ir.Undefined), part, INDEX(0))
            parts.append(self.pick(one, one, [0] * LANES))
        return Lanes(self, *parts)

    def _address(self, array: Any, index: Any, kind: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(array, [self.index(index)]), kind.as_pointer())


@dataclass(frozen=True)
class Lanes:
    """Sixteen complex numbers in two vectors. Arithmetic on them writes its instructions."""

    code: Code
    real: Any
    imag: Any

    def __add__(self, other: "Lanes") -> "Lanes":
        return self._each(self.code.add, other.real, other.imag)

    def __sub__(self, other: "Lanes") -> "Lanes":
        return self._each(self.code.subtract, other.real, other.imag)

    def __mul__(self, other: "Lanes | complex") -> "Lanes":
        return self.scaled(other.real) - self.turned().scaled(other.imag)

    def scaled(self, factor: Any) -> "Lanes":
        """Return the numbers times a real vector, or times one of Python's numbers."""
        factor = VECTOR([factor] * LANES) if isinstance(factor, float) else factor
        return self._each(self.code.multiply, factor, factor)

    def turned(self) -> "Lanes":
        """Return the numbers times -i."""
        return Lanes(self.code, self.imag, self.code.builder.fneg(self.real))

    def _each(self, combine: Callable[[Any, Any], Any], real: Any, imag: Any) -> "Lanes":
        return Lanes(self.code, combine(self.real, real), combine(self.imag, imag))


def operation(write: Callable[..., Any], result: Any = types.void) -> Any:
    """Turn a function that writes instructions into one that kernels call, with one tuple.

    The tuple holds arrays and whole numbers. The function gets a ``Code``, and then their addresses
    and their values in 64 bits.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = [
            (kind, builder.extract_value(values[0], n)) for n, kind in enumerate(*signature.args)
        ]
        arguments = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else context.cast(builder, value, kind, types.int64)
            for kind, value in pairs
        ]
        return write(Code(builder), *arguments)

    def typed(typing: Any, arguments: Any) -> Any:
        # An array with gaps or in Fortran's order would be read as if its rows followed each other.
        if any(isinstance(kind, types.Array) and kind.layout != "C" for kind in arguments):
            raise TypeError(f"{write.__name__} takes only contiguous arrays.")
        return result(arguments), generate

    return intrinsic(typed)


@operation
def mark(code: Code, marks: Any, index: Any) -> None:
    """Set an int64 to 1, so that a thread that sees the mark also sees all that came before it."""
    code.builder.store_atomic(code.index(1), code.builder.gep(marks, [index]), "release", 8)


@partial(operation, result=types.int64)
def is_marked(code: Code, marks: Any, index: Any) -> Any:
    """Return an int64 that another thread may ``mark``."""
    return code.builder.load_atomic(code.builder.gep(marks, [index]), "acquire", 8)
