"""Vector values for numba: `WIDTH` independent problems solved side by side.

A `Lanes` value is an LLVM vector, so arithmetic on it is SIMD by construction and kernels read
like scalar code. A scalar operand stands for the same value in every lane. Comparisons give
masks, which `where` and `any_lane` consume. No operation mixes lanes, so a problem's result does
not depend on its neighbours.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .packed import WIDTH

Lanes = Any  # to mypy; numba infers the real type


class LanesType(types.Type):
    def __init__(self, scalar: Any) -> None:
        self.scalar = scalar
        super().__init__(f"lanes({scalar})")


REAL, WORD, MASK = LanesType(types.float64), LanesType(types.uint64), LanesType(types.boolean)
_VECTOR = {
    REAL: ir.VectorType(ir.DoubleType(), WIDTH),
    WORD: ir.VectorType(ir.IntType(64), WIDTH),
    MASK: ir.VectorType(ir.IntType(1), WIDTH),
}


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _VECTOR[kind])


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: LanesType) -> Any:
    if given == kind:
        return value
    index = ir.IntType(32)
    empty = _VECTOR[kind](None)
    first = builder.insert_element(
        empty, context.cast(builder, value, given, kind.scalar), index(0)
    )
    return builder.shuffle_vector(first, empty, ir.VectorType(index, WIDTH)(None))


def _operator(functions: list[Any], rules: dict[LanesType, tuple[LanesType, Any]]) -> None:
    """Teach numba a binary operator; `rules` maps operand type to result type and instruction."""

    def kind_of(left: Any, right: Any) -> Any:
        return next((given for given in (left, right) if given in rules), None)

    def typer(left: Any, right: Any) -> Any:
        kind = kind_of(left, right)
        return rules[kind][0] if kind else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = kind_of(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return rules[kind][1](builder, *(_spread(context, builder, *p, kind) for p in pairs))

    for function in functions:
        type_callable(function)(lambda context: typer)
        for pair in (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType):
            lower_builtin(function, *pair)(lower)


def _fused(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _compare(sign: str) -> dict[LanesType, tuple[LanesType, Any]]:
    return {REAL: (MASK, lambda builder, a, b: builder.fcmp_ordered(sign, a, b))}


_B = ir.IRBuilder
_operator([operator.add, operator.iadd], {REAL: (REAL, _fused("fadd")), WORD: (WORD, _B.add)})
_operator([operator.sub, operator.isub], {REAL: (REAL, _fused("fsub")), WORD: (WORD, _B.sub)})
_operator([operator.mul, operator.imul], {REAL: (REAL, _fused("fmul"))})
_operator([operator.truediv], {REAL: (REAL, _B.fdiv)})
_operator([operator.and_], {WORD: (WORD, _B.and_), MASK: (MASK, _B.and_)})
_operator([operator.or_], {WORD: (WORD, _B.or_), MASK: (MASK, _B.or_)})
_operator([operator.xor], {WORD: (WORD, _B.xor), MASK: (MASK, _B.xor)})
_operator([operator.lshift], {WORD: (WORD, _B.shl)})
_operator([operator.rshift], {WORD: (WORD, _B.lshr)})
_operator([operator.lt], _compare("<"))
_operator([operator.le], _compare("<="))
_operator([operator.gt], _compare(">"))
_operator([operator.ge], _compare(">="))


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    start = builder.gep(data, [builder.mul(index, index.type(WIDTH))])
    return builder.bitcast(start, _VECTOR[LanesType(signature.args[0].dtype)].as_pointer())


@intrinsic
def load(typing: Any, rows: Any, index: Any) -> Any:
    """Row `index` of a C-ordered array of shape (rows, WIDTH). Bounds are not checked."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values), align=8)

    return LanesType(rows.dtype)(rows, index), lower


@intrinsic
def store(typing: Any, rows: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _spread(context, builder, values[2], value, LanesType(rows.dtype))
        builder.store(vector, _row(context, builder, signature, values), align=8)

    return types.void(rows, index, value), lower


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """One real number in every lane."""
    return REAL(value), lambda context, builder, _, v: _spread(context, builder, v[0], value, REAL)


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(
            values[0],
            _spread(context, builder, values[1], yes, REAL),
            _spread(context, builder, values[2], no, REAL),
        )

    return REAL(MASK, yes, no), lower


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = builder.bitcast(values[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return types.boolean(MASK), lower


def _reinterpret(source: LanesType, target: LanesType) -> Any:
    def define(typing: Any, value: Any) -> Any:
        return target(source), lambda _, builder, __, v: builder.bitcast(v[0], _VECTOR[target])

    return intrinsic(define)


def _llvm_function(name: str) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR[REAL], [_VECTOR[REAL]])
        called = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(called, values)

    def define(typing: Any, value: Any) -> Any:
        return REAL(REAL), lower

    return intrinsic(define)


@intrinsic
def polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    """Σ cₖxᵏ for a tuple c, by Estrin's scheme, whose dependency chain is short."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        add, multiply = _fused("fadd"), _fused("fmul")
        terms = [
            _spread(context, builder, value, types.float64, REAL)
            for value in cgutils.unpack_tuple(builder, values[1])
        ]
        power = values[0]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            joined = [add(builder, low, multiply(builder, high, power)) for low, high in pairs]
            terms = joined + terms[2 * len(joined) :]
            power = multiply(builder, power, power)
        return terms[0]

    return REAL(REAL, coefficients), lower


bits_of = _reinterpret(REAL, WORD)
from_bits = _reinterpret(WORD, REAL)
sqrt = _llvm_function("sqrt")
absolute = _llvm_function("fabs")
