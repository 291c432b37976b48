"""The innermost steps of filtering and interpolating, on whole vectors, for kernels to call.

numba vectorises a loop only along its own axis, and these run across the taps. They are written as
LLVM's portable vectors, so they suit any processor. None checks its bounds.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.polynomial import Polynomial

LANES = 32  # values that `sum_of_runs` gives at once
RUN = 8  # and those that `interpolated_run` does
NODES = np.arange(-2, 4)  # the pixels that an interpolation goes through
READ_ACROSS = 8  # values that `interpolated_at` reads of each row, though it uses only the nodes
# (powers, nodes): each node's weight, as a polynomial in the fraction past pixel 0.
LAGRANGE = np.transpose(
    [
        Polynomial.fromroots(others).coef / np.prod(node - others)
        for node in NODES
        for others in [NODES[node != NODES]]
    ]
)

_FLOAT, _INDEX, _MASK = ir.FloatType(), ir.IntType(32), ir.IntType(RUN)
_FUSED = ("contract",)


@intrinsic
def sum_of_runs(
    _: Any, target: Any, to: Any, source: Any, at: Any, starts: Any, taps: Any, step: Any
) -> Any:
    """Σ taps[k]·source[at + starts[k] :][:LANES], and every `step`th of those into target[to:].

    The arrays are flat and contiguous, and the step is 1 or 2.
    """

    def build(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> None:
        target, source, starts, taps = (
            context.make_array(signature.args[one])(context, builder, values[one])
            for one in (0, 2, 4, 5)
        )
        to, at, step = values[1], values[3], values[6]
        total = cgutils.alloca_once(builder, ir.VectorType(_FLOAT, LANES))
        builder.store(_constant(np.zeros(LANES)), total)
        with cgutils.for_range(builder, taps.nitems) as loop:
            start, tap = (builder.load(builder.gep(a.data, [loop.index])) for a in (starts, taps))
            element = context.get_data_type(signature.args[2].dtype)
            run = _load(builder, source, builder.add(at, start), element, LANES)
            if element != _FLOAT:
                run = builder.uitofp(run, ir.VectorType(_FLOAT, LANES))
            so_far = builder.load(total)
            builder.store(_plus_product(builder, so_far, _spread(builder, tap, LANES), run), total)
        with builder.if_else(builder.icmp_signed("==", step, step.type(1))) as branches:
            for stride, branch in enumerate(branches, 1):
                with branch:
                    kept = _lanes(builder, builder.load(total), range(0, LANES, stride))
                    builder.store(kept, _pointer(builder, target, to, kept.type), align=4)

    return types.void(target, types.intp, source, types.intp, starts, taps, types.intp), build


@intrinsic
def interpolated_at(_: Any, pixels: Any, start: Any, stride: Any, down: Any, across: Any) -> Any:
    """From the 6×6 flat float32 pixels that begin at `start`, at these fractions past the third."""

    def build(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        pixels = context.make_array(signature.args[0])(context, builder, values[0])
        start, stride = values[1:3]
        down, across = (_weights(builder, fraction) for fraction in values[3:])
        totals = [_constant(np.full(READ_ACROSS, -0.0))] * 2  # two short chains overlap in time
        for node in range(len(NODES)):
            row = _load(builder, pixels, start, _FLOAT, READ_ACROSS)
            weight = _lanes(builder, down, [node] * READ_ACROSS)
            totals[node % 2] = _plus_product(builder, totals[node % 2], weight, row)
            start = builder.add(start, stride)
        products = builder.fmul(builder.fadd(*totals), across)
        # The last two lanes are left out, and not weighted by zero, as they may hold NaN.
        pairs = [_lanes(builder, products, (at, at + 1)) for at in range(0, len(NODES), 2)]
        pair = builder.fadd(builder.fadd(pairs[0], pairs[2]), pairs[1])
        return builder.fadd(*(builder.extract_element(pair, _INDEX(at)) for at in (0, 1)))

    return types.float32(pixels, types.intp, types.intp, types.float32, types.float32), build


@intrinsic
def interpolated_run(
    _: Any, out: Any, to: Any, pixels: Any, stride: Any, wholes: Any, parts: Any, x: Any
) -> Any:
    """The same for `RUN` neighbours at once, from (channels, pixels) into out[:, to:].

    `wholes` and `parts` are (yx, places). It declines, unless the neighbours lie side by side to
    within a pixel. Their pixels are then the 7×7 runs of one window.
    """

    def build(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        out, pixels, wholes, parts = (
            context.make_array(signature.args[one])(context, builder, values[one])
            for one in (0, 2, 4, 5)
        )
        to, stride, x = values[1], values[3], values[6]
        channels, out_size = cgutils.unpack_tuple(builder, out.shape)
        plane_size, width = (builder.extract_value(one.shape, 1) for one in (pixels, parts))
        places = x, builder.add(x, width)
        rows, columns = (_load(builder, wholes, at, _INDEX, RUN) for at in places)
        corners = rows, builder.sub(columns, _whole_numbers(range(RUN)))
        least = [_least(builder, one) for one in corners]
        further = [builder.sub(*pair) for pair in zip(corners, least)]
        is_near = builder.icmp_signed("<=", builder.or_(*further), _whole_numbers([1] * RUN))
        fits = builder.icmp_signed("==", builder.bitcast(is_near, _MASK), _MASK(-1))
        with builder.if_then(fits, likely=True):
            down, across = (
                _window_taps(builder, _load(builder, parts, at, _FLOAT, RUN), own)
                for at, own in zip(places, further)
            )
            top, left = (
                builder.sext(builder.extract_element(one, _INDEX(0)), x.type) for one in least
            )
            with cgutils.for_range(builder, channels) as loop:
                start = builder.add(builder.mul(loop.index, plane_size), left)
                start, lines = builder.add(start, builder.mul(top, stride)), []
                for _ in down:
                    ats = (builder.add(start, x.type(at)) for at in range(len(across)))
                    runs = [_load(builder, pixels, at, _FLOAT, RUN) for at in ats]
                    lines.append(_dot(builder, across, runs))
                    start = builder.add(start, stride)
                total, at = _dot(builder, down, lines), builder.mul(loop.index, out_size)
                pointer = _pointer(builder, out, builder.add(at, to), total.type)
                builder.store(total, pointer, align=4)
        return fits

    return types.boolean(out, types.intp, pixels, types.intp, wholes, parts, types.intp), build


def _window_taps(builder: Any, fractions: Any, further: Any) -> list[Any]:
    """Seven, of which each lane uses the first six or, if it lies a pixel `further`, the last."""
    zero, taps = _constant(np.zeros(RUN)), []
    for coefficients in LAGRANGE.T:
        tap, *lower = (_constant(np.full(RUN, one)) for one in coefficients[::-1])
        for coefficient in lower:
            tap = _plus_product(builder, coefficient, tap, fractions)
        taps.append(tap)
    is_further = builder.icmp_signed(">", further, _whole_numbers([0] * RUN))
    return [builder.select(is_further, *pair) for pair in zip([zero, *taps], [*taps, zero])]


def _least(builder: Any, numbers: Any) -> Any:
    """In every lane."""
    for bit in range(RUN.bit_length() - 1):
        others = _lanes(builder, numbers, [lane ^ 1 << bit for lane in range(RUN)])
        numbers = builder.select(builder.icmp_signed("<", others, numbers), others, numbers)
    return numbers


def _dot(builder: Any, taps: Sequence[Any], runs: Sequence[Any]) -> Any:
    total = builder.fmul(taps[0], runs[0])
    for tap, run in zip(taps[1:], runs[1:]):
        total = _plus_product(builder, total, tap, run)
    return total


def _weights(builder: Any, fraction: Any) -> Any:
    """For all the nodes at once, by Estrin's scheme."""
    terms = list(map(_constant, np.pad(LAGRANGE, ((0, 0), (0, READ_ACROSS - len(NODES))))))
    first = _spread(builder, fraction, READ_ACROSS)
    second = builder.fmul(first, first)
    pairs = zip(terms[::2], terms[1::2])
    low, middle, high = (_plus_product(builder, even, odd, first) for even, odd in pairs)
    return _plus_product(builder, low, _plus_product(builder, middle, high, second), second)


def _constant(values: Any) -> Any:
    return ir.Constant(ir.VectorType(_FLOAT, len(values)), values.tolist())


def _whole_numbers(values: Sequence[int]) -> Any:
    return ir.Constant(ir.VectorType(_INDEX, len(values)), list(values))


def _pointer(builder: Any, array: Any, at: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(array.data, [at]), kind.as_pointer())


def _load(builder: Any, array: Any, at: Any, element: Any, count: int) -> Any:
    return builder.load(_pointer(builder, array, at, ir.VectorType(element, count)), align=1)


def _lanes(builder: Any, vector: Any, which: Sequence[int]) -> Any:
    return builder.shuffle_vector(vector, vector, _whole_numbers(which))


def _spread(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(_constant(np.zeros(count)), value, _INDEX(0))
    return _lanes(builder, first, [0] * count)


def _plus_product(builder: Any, total: Any, one: Any, other: Any) -> Any:
    return builder.fadd(total, builder.fmul(one, other, flags=_FUSED), flags=_FUSED)
