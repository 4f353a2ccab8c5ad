"""A vector of `LANES` floats for compiled code, held in registers.

Numba vectorises simple loops by itself, but sends every intermediate through memory, which
makes these loops twice as slow. LLVM lowers this type to whatever the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 64
# Its type stubs do not know that the first parameter is numba's own.
_intrinsic: Any = intrinsic
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"sildor_lanes{LANES}")


_lanes = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, index = signature.args[:2]
    position = [
        context.cast(builder, value, given, types.intp)
        for value, given in zip(cgutils.unpack_tuple(builder, arguments[1]), index, strict=True)
    ]
    array = context.make_array(kind)(context, builder, arguments[0])
    first = [*position, context.get_constant(types.intp, 0)]
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, array, first), _VECTOR.as_pointer()
    )


def _is_row(array: Any, index: Any) -> bool:
    return array.layout == "C" and array.dtype == types.float64 and array.ndim == len(index) + 1


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """``array[*index, :]`` of a C-ordered array whose last axis is `LANES` long."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=8, typ=_VECTOR)

    return (_lanes(array, index), generate) if _is_row(array, index) else None


@_intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Assign to what `load` reads."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=8)

    return (types.void(array, index, _lanes), generate) if _is_row(array, index) else None


def _operation(build: Callable[..., Any], result: Any = _lanes) -> Any:
    """A lane-wise function of two vectors, where a number stands for a vector of itself."""

    @_intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vectors = []
            for value, kind in zip(arguments, signature.args, strict=True):
                if kind != _lanes:
                    number = context.cast(builder, value, kind, types.float64)
                    one = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
                    value = builder.shuffle_vector(
                        one, one, ir.VectorType(ir.IntType(32), LANES)(None)
                    )
                vectors.append(value)
            return build(builder, *vectors)

        return result(a, b), generate

    return operation


def _root(builder: Any, a: Any, b: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    sqrt = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
    return builder.fmul(a, builder.call(sqrt, [b]))


def _any_below(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


lesser = _operation(lambda ir_, a, b: ir_.select(ir_.fcmp_ordered("<", a, b), a, b))
greater = _operation(lambda ir_, a, b: ir_.select(ir_.fcmp_ordered(">", a, b), a, b))
times_root = _operation(_root)
"""``a * sqrt(b)``."""
any_below = _operation(_any_below, types.boolean)
"""Whether ``a < b`` in some lane."""


def _arithmetic(symbol: Any, instruction: str) -> None:
    operation = _operation(lambda ir_, a, b: getattr(ir_, instruction)(a, b, flags=["contract"]))

    @overload(symbol, jit_options={"forceinline": True})
    def dispatch(a, b):  # type: ignore[no-untyped-def]  # numba matches the two signatures
        return (lambda a, b: operation(a, b)) if _lanes in (a, b) else None


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
