"""A numba type for 16 doubles held in vector registers.

The kernels' inner loops are too short for the automatic vectoriser, so they are written on this type. LLVM
lowers it to whatever vector instructions the processor has. The contour reads one value as 8 complex
numbers: the real parts, then the imaginary parts.

`load` and `store` address a C-contiguous float64 array by flat index, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
POINTS = WIDTH // 2
_NEGLIGIBLE = 1e-120  # far above the denormals, on which processors are slow

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_REAL, _IMAGINARY = list(range(POINTS)), list(range(POINTS, WIDTH))


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="PathIntLanes")


_LANES = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def padded(n: int) -> int:
    return -(-n // WIDTH) * WIDTH


def _shuffle(builder: Any, a: Any, b: Any, indices: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, len(indices)), indices))


def _splat(builder: Any, x: Any) -> Any:
    single = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), x, _INDEX(0))
    return _shuffle(builder, single, single, [0] * WIDTH)


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=("contract",)), c, flags=("contract",))


def _absolute(builder: Any, a: Any) -> Any:
    fabs = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), "llvm.fabs.v16f64")
    return builder.call(fabs, [a])


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _halves(builder: Any, a: Any) -> tuple[Any, Any]:
    return _shuffle(builder, a, a, _REAL), _shuffle(builder, a, a, _IMAGINARY)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _operation(signature: Any, build: Callable[..., Any]) -> tuple[Any, Any]:
    return signature, lambda context, builder, _, args: build(builder, *args)


def _is_doubles(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return (_LANES(array, types.intp), generate) if _is_doubles(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _LANES), generate) if _is_doubles(array) else None


@intrinsic
def splat(typing: Any, x: Any) -> Any:
    return _operation(_LANES(types.float64), _splat)


@intrinsic
def fma(typing: Any, x: Any, a: Any, b: Any) -> Any:
    """x*a + b, for a number x."""
    return _operation(_LANES(types.float64, _LANES, _LANES), lambda ir_, x, a, b: _fma(ir_, _splat(ir_, x), a, b))


@intrinsic
def shift_in(typing: Any, x: Any, a: Any) -> Any:
    """x, followed by all of `a` but its last lane."""
    indices = [WIDTH, *range(WIDTH - 1)]
    return _operation(_LANES(types.float64, _LANES), lambda b, x, a: _shuffle(b, a, _splat(b, x), indices))


@intrinsic
def widen(typing: Any, bound: Any, a: Any) -> Any:
    """The lane-wise maximum of `bound` and |a|."""
    return _operation(_LANES(_LANES, _LANES), lambda b, bound, a: _larger(b, bound, _absolute(b, a)))


@intrinsic
def largest(typing: Any, a: Any) -> Any:
    """The largest absolute value."""

    def build(builder: Any, a: Any) -> Any:
        a, n = _absolute(builder, a), WIDTH
        while n > 1:
            n //= 2
            a = _larger(builder, *(_shuffle(builder, a, a, list(range(i, i + n))) for i in (0, n)))
        return builder.extract_element(a, _INDEX(0))

    return _operation(types.float64(_LANES), build)


@intrinsic
def flush(typing: Any, a: Any) -> Any:
    """Zero in place of values on their way to becoming denormal."""

    def build(builder: Any, a: Any) -> Any:
        tiny = builder.fcmp_ordered("<", _absolute(builder, a), ir.Constant(_VECTOR, [_NEGLIGIBLE] * WIDTH))
        return builder.select(tiny, ir.Constant(_VECTOR, [0.0] * WIDTH), a)

    return _operation(_LANES(_LANES), build)


@intrinsic
def complex_splat(typing: Any, real: Any, imaginary: Any) -> Any:
    indices = [0] * POINTS + [WIDTH] * POINTS
    return _operation(
        _LANES(types.float64, types.float64), lambda b, x, y: _shuffle(b, _splat(b, x), _splat(b, y), indices)
    )


@intrinsic
def complex_times(typing: Any, a: Any, b: Any) -> Any:
    def build(builder: Any, a: Any, b: Any) -> Any:
        (ar, ai), (br, bi) = _halves(builder, a), _halves(builder, b)
        real = _fma(builder, ar, br, builder.fneg(builder.fmul(ai, bi)))
        return _shuffle(builder, real, _fma(builder, ar, bi, builder.fmul(ai, br)), _REAL + _IMAGINARY)

    return _operation(_LANES(_LANES, _LANES), build)


@intrinsic
def complex_inverse(typing: Any, a: Any) -> Any:
    def build(builder: Any, a: Any) -> Any:
        real, imaginary = _halves(builder, a)
        norm = _fma(builder, real, real, builder.fmul(imaginary, imaginary))
        parts = builder.fdiv(real, norm), builder.fneg(builder.fdiv(imaginary, norm))
        return _shuffle(builder, *parts, _REAL + _IMAGINARY)

    return _operation(_LANES(_LANES), build)


@intrinsic
def squared_modulus(typing: Any, a: Any) -> Any:
    def build(builder: Any, a: Any) -> Any:
        real, imaginary = _halves(builder, a)
        norm = _fma(builder, real, real, builder.fmul(imaginary, imaginary))
        return _shuffle(builder, norm, norm, _REAL * 2)

    return _operation(_LANES(_LANES), build)


def _define_operator(function: Any, left: Any, build: Callable[..., Any]) -> None:
    @type_callable(function)
    def _type(context: Any) -> Any:
        return lambda a, b: _LANES if (a, b) == (left, _LANES) else None

    lower_builtin(function, left, _LANES)(lambda context, builder, signature, args: build(builder, *args))


_define_operator(operator.add, _LANES, lambda builder, a, b: builder.fadd(a, b))
_define_operator(operator.sub, _LANES, lambda builder, a, b: builder.fsub(a, b))
_define_operator(operator.mul, types.float64, lambda builder, x, a: builder.fmul(_splat(builder, x), a))
