"""Eight single-precision numbers that a kernel handles at once, with +, − and ·.

The compiler vectorises a long loop by itself. A loop over a few groups of eight spends more on setting up
than on arithmetic, which these avoid. They exist only inside kernels.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

_COUNT = 8
_VECTOR = ir.VectorType(ir.FloatType(), _COUNT)
_FLAGS = ("contract",)  # lets a product and a sum become one instruction
_SINGLES = types.Array(types.float32, 1, "C")
# Each takes numba's typing context first, which callers leave out.
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


class _OctetType(types.Type):  # type: ignore[misc]
    pass


_OCTET = _OctetType("octet")


@extending.register_model(_OctetType)
class _OctetModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, array: Any, start: Any) -> Any:
    first = builder.gep(context.make_array(_SINGLES)(context, builder, array).data, [start])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _shuffled(builder: Any, vector: Any, places: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places)
    return builder.shuffle_vector(vector, vector, mask)


@_intrinsic
def octet_at(_typing: Any, array: Any, start: Any) -> Any:
    """Load `array[start : start + 8]`, with no check of its bounds."""

    def emit(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, *given), align=4)

    return _OCTET(_SINGLES, types.int64), emit


@_intrinsic
def put_octet(_typing: Any, array: Any, start: Any, octet: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, given: Any) -> None:
        builder.store(given[2], _address(context, builder, *given[:2]), align=4)

    return types.void(_SINGLES, types.int64, _OCTET), emit


@_intrinsic
def eight_times(_typing: Any, number: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), given[0], ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * _COUNT)

    return _OCTET(types.float32), emit


@_intrinsic
def sum_of(_typing: Any, octet: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        vector = given[0]
        for half in (4, 2, 1):
            low, high = (_shuffled(builder, vector, list(range(n, n + half))) for n in (0, half))
            vector = builder.fadd(low, high)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float32(_OCTET), emit


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @_intrinsic
    def apply(_typing: Any, first: Any, second: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
            return getattr(builder, instruction)(*given, flags=_FLAGS)

        return _OCTET(_OCTET, _OCTET), emit

    # numba wants the same signature as the lambda's, annotations included.
    @extending.overload(operation, jit_options={"forceinline": True})
    def on_octets(first, second):  # type: ignore[no-untyped-def]
        return (lambda first, second: apply(first, second)) if first == second == _OCTET else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
