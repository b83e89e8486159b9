"""Random numbers in kernels, from an explicit state: SplitMix64, and xoshiro256+ on each lane."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import uint64
from numba.extending import intrinsic

from pyomo_cbs.codegen.program import LANES
from pyomo_cbs.jit import inline_kernel
from pyomo_cbs.search.core.streams import COUNTER
from pyomo_cbs.search.kernels.lanes import floor, lanes_type, place


@inline_kernel
def random_bits(random: np.ndarray) -> Any:
    random[COUNTER] += uint64(0x9E3779B97F4A7C15)
    z = random[COUNTER]
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@inline_kernel
def uniform(random: np.ndarray) -> float:
    """In [0, 1)."""
    return np.int64(random_bits(random) >> uint64(11)) * 2.0**-53


@inline_kernel
def below(random: np.ndarray, count: int) -> Any:
    """One of 0, 1, ..., count - 1."""
    return np.int64(((random_bits(random) >> uint64(32)) * uint64(count)) >> uint64(32))


@inline_kernel
def normal(random: np.ndarray) -> float:
    return math.sqrt(-2 * math.log(1 - uniform(random))) * math.cos(math.tau * uniform(random))


@inline_kernel
def third(bits: Any, which: int, count: int) -> Any:
    """One of 0, 1, ..., count - 1, from the first, second or last third of some random bits."""
    share = (bits >> uint64(21 * which)) & uint64(2**21 - 1)
    return np.int64((share * uint64(count)) >> uint64(21))


@inline_kernel
def three_others(random: np.ndarray, count: int, own: int) -> tuple[Any, Any, Any]:
    """Three different members other than `own`, from one draw and without a branch.

    They are unsigned, which spares the test for a negative index.
    """
    bits = random_bits(random)
    a, b, c = third(bits, 0, count - 1), third(bits, 1, count - 2), third(bits, 2, count - 3)
    c += c >= b
    b, c = b + (b >= a), c + (c >= a)
    return uint64(a + (a >= own)), uint64(b + (b >= own)), uint64(c + (c >= own))


@inline_kernel
def choose(chances: Any, count: Any) -> tuple[Any, Any]:
    """On each lane one of 0, 1, ..., count - 1, and what is left of the uniform number.

    That is uniform again, with fewer bits.
    """
    scaled = chances * count
    chosen = floor(scaled)
    return chosen, scaled - chosen


@intrinsic
def uniform_lanes(_: Any, random: Any) -> Any:
    """Eight numbers in [0, 1)."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), LANES)

        def each(value: int) -> Any:
            return words([value] * LANES)

        starts = (words.element(word * LANES) for word in range(4))
        places = [place(context, builder, random, values[0], [i], words) for i in starts]
        s0, s1, s2, s3 = (builder.load(word, align=8) for word in places)
        mantissa = builder.lshr(builder.add(s0, s3), each(12))
        t2, t3 = builder.xor(s2, s0), builder.xor(s3, s1)
        rotated = builder.or_(builder.shl(t3, each(45)), builder.lshr(t3, each(19)))
        shifted = builder.xor(t2, builder.shl(s1, each(17)))
        after = builder.xor(s0, t3), builder.xor(s1, t2), shifted, rotated
        for word, target in zip(after, places, strict=True):
            builder.store(word, target, align=8)
        one_to_two = builder.bitcast(builder.or_(mantissa, each(0x3FF << 52)), lanes_type.form)
        return builder.fsub(one_to_two, lanes_type.form([1.0] * LANES))

    return lanes_type(random), lower
