"""`sdk.lanes` by their bare names, and the further operations on them that delay-and-sum needs."""

# mypy: allow-untyped-decorators

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from insonify import sdk

WIDTH, load, splat, store = sdk.lanes.WIDTH, sdk.lanes.load, sdk.lanes.splat, sdk.lanes.store
_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_VECTOR = ir.VectorType(_FLOAT, WIDTH)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(order)), order))


@intrinsic
def times_j(_: Any, lanes: Any) -> Any:
    """Eight interleaved complex numbers, each multiplied by j."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        swapped = _shuffle(builder, args[0], args[0], [lane ^ 1 for lane in range(WIDTH)])
        return builder.fmul(swapped, ir.Constant(_VECTOR, [-1.0, 1.0] * (WIDTH // 2)))

    return lanes(lanes), build


@intrinsic
def clamp(_: Any, lanes: Any, low: Any, high: Any) -> Any:
    """Each lane, kept between those of `low` and `high`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, low, high = args
        value = builder.select(builder.fcmp_ordered(">", value, low), value, low)
        return builder.select(builder.fcmp_ordered("<", value, high), value, high)

    return lanes(lanes, lanes, lanes), build


@intrinsic
def interpolate(_: Any, array: Any, index: Any, position: Any) -> Any:
    """Real and imaginary parts, interpolated linearly, of the complex signal that starts at `array[index]`.

    One 16-byte load fetches both neighbours of a position, which is quicker than a processor's gather.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = builder.fptosi(args[2], ir.VectorType(_INT, WIDTH))
        fraction = builder.fsub(args[2], builder.sitofp(whole, _VECTOR))
        data = context.make_array(array)(context, builder, args[0]).data
        signal = builder.bitcast(builder.gep(data, [args[1]]), ir.IntType(64).as_pointer())
        parts = []
        for lane in range(WIDTH):
            sample = builder.zext(builder.extract_element(whole, _INT(lane)), ir.IntType(64))
            pair = builder.bitcast(builder.gep(signal, [sample]), ir.VectorType(_FLOAT, 4).as_pointer())
            parts.append(builder.load(pair, align=4))

        def join(vectors: list[Any]) -> Any:
            while len(vectors) > 1:
                order = list(range(2 * vectors[0].type.count))
                vectors = [
                    _shuffle(builder, vectors[i], vectors[i + 1], order) for i in range(0, len(vectors), 2)
                ]
            return vectors[0]

        def mix(first: Any, second: Any, order: tuple[int, ...]) -> Any:
            """The same shuffle within each group of four lanes, which processors do in one step."""
            lanes = [group + i % 4 + WIDTH * (i // 4) for group in range(0, WIDTH, 4) for i in order]
            return _shuffle(builder, first, second, lanes)

        a, b, c, d = (join(parts[first::4]) for first in range(4))
        before = mix(a, b, (0, 1, 4, 5)), mix(c, d, (0, 1, 4, 5))
        after = mix(a, b, (2, 3, 6, 7)), mix(c, d, (2, 3, 6, 7))
        result = []
        for part in ((0, 2, 4, 6), (1, 3, 5, 7)):
            start = mix(*before, part)
            rise = builder.fmul(builder.fsub(mix(*after, part), start), fraction, flags=["contract"])
            result.append(builder.fadd(start, rise, flags=["contract"]))
        return context.make_tuple(builder, signature.return_type, result)

    return types.UniTuple(position, 2)(array, types.intp, position), build
