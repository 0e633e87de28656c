"""One row of a panel as a vector register, for Numba, which does not vectorise such short loops.

The width is the length of a tuple `lanes`, since that is known when a kernel is compiled.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model


class Lanes(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Lanes({dtype}, {width})")


@register_model(Lanes)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        scalar = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(scalar, kind.width))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Lanes) -> Any:
    """That of the row `arguments[1]` in the panel `arguments[0]`."""
    panel = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    first = builder.gep(panel.data, [builder.mul(row, row.type(kind.width))])
    return builder.bitcast(first, context.get_value_type(kind).as_pointer())


def _in_each_lane(context: Any, builder: Any, value: Any, given: Any, kind: Lanes) -> Any:
    value, lanes = (
        context.cast(builder, value, given, kind.dtype),
        context.get_value_type(kind)(None),
    )
    for lane in range(kind.width):
        lanes = builder.insert_element(lanes, value, ir.IntType(32)(lane))
    return lanes


@intrinsic
def filled(_: Any, panel: Any, value: Any, lanes: Any) -> Any:
    kind = Lanes(panel.dtype, len(lanes))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _in_each_lane(context, builder, arguments[1], value, kind)

    return kind(panel, value, lanes), emit


@intrinsic
def load(_: Any, panel: Any, row: Any, lanes: Any) -> Any:
    kind = Lanes(panel.dtype, len(lanes))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, kind)
        return builder.load(address, align=kind.dtype.bitwidth // 8)

    return kind(panel, row, lanes), emit


@intrinsic
def store(_: Any, panel: Any, row: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, x)
        builder.store(arguments[2], address, align=x.dtype.bitwidth // 8)

    return types.void(panel, row, x), emit


@intrinsic
def axpy(_: Any, a: Any, x: Any, y: Any) -> Any:
    """a x + y, for a scalar a."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factors = _in_each_lane(context, builder, arguments[0], a, x)
        product = builder.fmul(factors, arguments[1], flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract"])

    return x(a, x, y), emit
