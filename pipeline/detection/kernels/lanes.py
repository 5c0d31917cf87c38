"""What kernels can do with Lanes, beside + - * and /. Indices are neither wrapped nor checked."""

from llvmlite import ir
from numba import types
from numba.core import cgutils

from pipeline.detection.kernels.primitives import LANES, LANES_TYPE, VECTOR, Value, primitive


@primitive(LANES_TYPE)
def load(array: Value, index: Value) -> Value:
    """Return the LANES doubles that begin at a flat index of a C-ordered array."""
    return (array + index * 8).read(VECTOR)


@primitive(types.void)
def store(array: Value, index: Value, value: Value) -> None:
    """The reverse of `load`."""
    (array + index * 8).write(value)


@primitive(LANES_TYPE)
def spread(value: Value) -> Value:
    """Return one number in every lane."""
    return (value.apply("sitofp", VECTOR.element) if value.whole else value).spread()


@primitive(LANES_TYPE)
def root(value: Value) -> Value:
    """Return the square roots."""
    builder, kind = value.builder, ir.FunctionType(VECTOR, [VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
    return Value(builder, builder.call(function, [value.value]))


@primitive(LANES_TYPE)
def if_above(left: Value, right: Value, then: Value, otherwise: Value) -> Value:
    """Return `then` in the lanes where left > right, which NaN never is."""
    return left.if_above(right, then, otherwise)


@primitive(LANES_TYPE)
def lesser(left: Value, right: Value) -> Value:
    """Return the smaller in each lane; `left` if either is NaN."""
    return left.if_above(right, right, left)


@primitive(types.float64)
def highest(value: Value) -> Value:
    """Return the largest lane. None may be NaN."""
    step = LANES // 2
    while step:
        other = value.shuffled(value, [lane ^ step for lane in range(LANES)])
        value, step = other.if_above(value, other, value), step // 2
    return value.lane(0)


@primitive(types.intp)
def address_of(array: Value) -> Value:
    """Return where an array's data begin."""
    return array


@primitive(types.void)
def hold(first: Value, second: Value) -> None:
    """Keep two arrays up to here. Numba frees one after its last use, and does not count uses of its address."""
