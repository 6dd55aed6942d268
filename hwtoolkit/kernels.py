"""The decorator that compiles loops for which NumPy would need many passes over the data."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding, ir
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def _free_pass_managers() -> None:
    """Let llvmlite free each optimiser that it has used, which saves 35 MB in a first measurement.

    In llvmlite 0.50, an empty method of another base class hides the method that does this.
    """
    module = getattr(binding, "newpassmanagers", None)
    free = getattr(getattr(module, "NewPassManager", None), "_dispose", None)
    for name in "ModulePassManager", "FunctionPassManager":
        manager: Any = getattr(module, name, None)
        if free and getattr(manager, "_dispose", None) is binding.ffi.ObjectRef._dispose:
            manager._dispose = free


_free_pass_managers()


def kernel(function: Function) -> Function:
    """Compile a function with Numba at its first call, and cache the machine code on disk.

    The cache lies beside the source, or in the user's cache folder. The function runs on the
    caller's thread without Python's lock, and its indices are not checked. Numba's parallel threads
    are not used, since they abort when two of our threads enter them.
    """
    return _compiled(function)


def lean_kernel(function: Function) -> Function:
    """Compile a function as ``kernel`` does, if the function makes no new arrays.

    Numba then counts no references to arrays, which is slow when threads share the arrays.
    """
    return _compiled(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a small function as ``lean_kernel`` does, into each kernel that calls it.

    Python must never call the function.
    """
    return _compiled(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def _compiled(function: Function, **options: Any) -> Function:
    options |= {
        "nogil": True,
        "no_cfunc_wrapper": True,
        "fastmath": {"contract", "reassoc", "nsz", "arcp"},
        "error_model": "numpy",
    }
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no cache folder can be written
        return cast(Function, numba.njit(**options)(function))


def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask the processor to load an array's item into its cache, without waiting for the item.

    The index counts through the array's memory. An index outside the array does no harm.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        address = builder.bitcast(builder.gep(data, [values[1]]), pointer)
        builder.call(function, [address, number(0), number(2), number(1)])  # data to read, to L2

    return numba.void(array, numba.intp), generate


def _claim(typing: Any, counter: Any, count: Any) -> Any:
    """Add to the first item of an array of int64 that threads share, and return its old value.

    A thread that sees the sum also sees all that the adding threads wrote before.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", data, values[1], "acq_rel")

    return numba.int64(counter, numba.int64), generate


# Only kernels can call these two functions.
prefetch: Any = intrinsic(_prefetch)
claim: Any = intrinsic(_claim)
