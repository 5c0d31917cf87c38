"""Operations for kernels that are written straight as LLVM instructions, and the type that they work on.

A `Lanes` value is LANES doubles in a vector register. Numba vectorises only innermost loops, which sends every partial
sum through memory; these stay in registers. A primitive also compiles in a fraction of the time that a function does.
"""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable


def _features() -> list[str]:
    """Return what Numba compiles for: NUMBA_CPU_FEATURES, or the processor's features under NUMBA_ENABLE_AVX."""
    if (given := vars(config).get("CPU_FEATURES")) is not None:
        return given.split(",")
    try:
        features = binding.get_host_cpu_features().flatten().split(",")
    except RuntimeError:  # LLVM cannot tell on every system
        return []
    return [name for name in features if vars(config).get("ENABLE_AVX", True) or not name.startswith("+avx")]


_FEATURES = _features()
LANES = 8 if "+avx512f" in _FEATURES else 4 if "+avx" in _FEATURES else 2
REGISTERS = 32 if {"+avx512f", "+neon"} & set(_FEATURES) else 16
VECTOR, INTEGER = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(64)
INTEGERS = ir.VectorType(INTEGER, LANES)


class _LanesType(types.Type):
    pass


LANES_TYPE = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)  # type: ignore[no-untyped-call]


class Value:
    """An integer, a double or a vector of either, whose operators write instructions. Python numbers mix with it."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def like(self, other: Any) -> Any:
        """Return the LLVM value of another Value, or of a Python number in this one's type."""
        if isinstance(other, Value):
            return other.value
        kind = self.value.type
        return kind([other] * kind.count if isinstance(kind, ir.VectorType) else other)

    def apply(self, instruction: str, *others: Any, **options: Any) -> "Value":
        """Return the result of a method of the builder, with this as its first argument."""
        return Value(self.builder, getattr(self.builder, instruction)(self.value, *others, **options))

    @property
    def whole(self) -> bool:
        """Whether it holds integers."""
        return isinstance(getattr(self.value.type, "element", self.value.type), ir.IntType)

    def _arithmetic(self, whole: str, real: str, other: Any) -> "Value":
        if self.whole:
            return self.apply(whole, self.like(other))
        return self.apply(real, self.like(other), flags=["contract"])

    def __add__(self, other: Any) -> "Value":
        return self._arithmetic("add", "fadd", other)

    def __sub__(self, other: Any) -> "Value":
        return self._arithmetic("sub", "fsub", other)

    def __mul__(self, other: Any) -> "Value":
        return self._arithmetic("mul", "fmul", other)

    def __truediv__(self, other: Any) -> "Value":
        return self._arithmetic("sdiv", "fdiv", other)

    def pointer(self, kind: Any) -> Any:
        """Take this integer as the address of a `kind`."""
        return self.builder.inttoptr(self.value, kind.as_pointer())

    def read(self, kind: Any) -> "Value":
        """Load from this address."""
        return Value(self.builder, self.builder.load(self.pointer(kind), align=4))

    def write(self, value: "Value") -> None:
        """Store at this address."""
        self.builder.store(value.value, self.pointer(value.value.type), align=4)

    def shuffled(self, other: "Value", picks: list[int]) -> "Value":
        """Return some elements of this vector and an `other` one, which are numbered on from this one's."""
        return self.apply("shuffle_vector", other.value, ir.VectorType(ir.IntType(32), len(picks))(picks))

    def spread(self, lanes: int = LANES) -> "Value":
        """Return this number in every lane."""
        empty = ir.VectorType(self.value.type, lanes)(ir.Undefined)
        first = Value(self.builder, self.builder.insert_element(empty, self.value, INTEGER(0)))
        return first.shuffled(first, [0] * lanes)

    def lane(self, lane: int) -> "Value":
        """Return one element of this vector."""
        return self.apply("extract_element", INTEGER(lane))

    def if_above(self, other: Any, then: Any, otherwise: Any) -> "Value":
        """Return `then` where this is above the `other`, which NaN never is."""
        above = (self.builder.icmp_signed if self.whole else self.builder.fcmp_ordered)(
            ">", self.value, self.like(other)
        )
        return Value(self.builder, self.builder.select(above, self.like(then), self.like(otherwise)))


@contextmanager
def loop(start: Any, stop: Value) -> Iterator[Value]:
    """Write a loop, and yield its index. It is not unrolled, which for so few turns would cost more than it saves."""
    builder = stop.builder
    with cgutils.for_range(builder, stop.value, stop.like(start)) as turns:
        yield Value(builder, turns.index)
        last = builder.block
    module = builder.module
    never = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    own = ir.MDValue(module, [never], str(len(module.metadata)))
    own.operands = (own, never)
    last.terminator.set_metadata("llvm.loop", own)


def _opened(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A tuple becomes a tuple of Values, of its own class if it is named; and an array, the address of its data."""
    if isinstance(kind, types.Array):
        return Value(builder, builder.ptrtoint(context.make_array(kind)(context, builder, value).data, INTEGER))
    if not hasattr(kind, "types"):
        return Value(builder, value)
    items = [_opened(context, builder, *pair) for pair in zip(kind, cgutils.unpack_tuple(builder, value), strict=True)]
    return kind.instance_class(*items) if hasattr(kind, "instance_class") else items


def _closed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if hasattr(kind, "types"):
        items = [_closed(context, builder, *pair) for pair in zip(kind, value, strict=True)]
        return context.make_tuple(builder, kind, items)
    return context.get_dummy_value() if kind == types.void else value.value


def primitive(result: Any, operation: Any = None) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Let kernels call a function of Values. `result` is its Numba type, or the index of an argument of that type.

    With an `operation` of Python's, the function becomes that operator for two Lanes.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)  # Numba reads the parameters, of which there must be a fixed number
        def signature_of(*arguments: Any) -> Any:
            if operation and arguments != (LANES_TYPE, LANES_TYPE):
                return None
            kinds = [types.intp if isinstance(kind, types.Integer) else kind for kind in arguments]
            returned = kinds[result] if isinstance(result, int) else result
            return returned(*kinds)

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [_opened(context, builder, *pair) for pair in zip(signature.args, arguments, strict=True)]
            return _closed(context, builder, signature.return_type, function(*values))

        type_callable(operation or function)(lambda context: signature_of)
        lower_builtin(operation or function, *([LANES_TYPE] * 2 if operation else [types.VarArg(types.Any)]))(lower)
        return function

    return decorate


for _operation in (operator.add, operator.sub, operator.mul, operator.truediv):
    primitive(LANES_TYPE, _operation)(_operation)
