"""The vector half of the kernel: one step of every photon, without a branch.

A step ends at the next scattering event or at the wall of the voxel, whichever comes first. Free paths are
exponential and so have no memory: each step draws a new one, and a step may be cut short at no cost in accuracy.
"""

from math import factorial, log, pi

import numpy as np

from lumiprep.light.montecarlo.lanes import LANES, Record, helper
from lumiprep.light.montecarlo.simd import (
    WIDTH,
    Vector,
    bits_of,
    from_bits,
    lane_bits,
    load,
    sqrt,
    store,
    to_float,
    to_word,
    where,
)

MOST_ABSORPTION_PER_STEP = 0.25
"""Steps are cut at this µa × length, up to which the series for the mean weight is exact to float32."""

# Taylor series, highest power first. Each is within 5e-7 over the range on which it is used.
_MEAN_WEIGHT = tuple((-1) ** k / factorial(k + 1) for k in reversed(range(6)))
_SINE = tuple((-1) ** k * pi ** (2 * k + 1) / factorial(2 * k + 1) for k in reversed(range(6)))
_COSINE = tuple((-1) ** k * pi ** (2 * k) / factorial(2 * k) for k in reversed(range(6)))
_ATANH = tuple(2 / (2 * k + 1) for k in reversed(range(4)))
_SIGN_BIT, _MANTISSA = 1 << 31, (1 << 23) - 1
_HALF, _ONE, _ROOT_HALF = (int(np.float32(value).view(np.uint32)) for value in (0.5, 1.0, 0.5**0.5))
_LN2 = log(2)


@helper
def _polynomial(x: Vector, coefficients: tuple[float, ...]) -> Vector:
    total = x * coefficients[0] + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


@helper
def _smaller(a: Vector, b: Vector) -> Vector:
    """Return the minimum, and ``b`` where ``a`` is not a number."""
    return where(a < b, a, b)


@helper
def _not_negative(a: Vector) -> Vector:
    return where(a < 0, 0, a)


@helper
def _random_words(state: Record, at: int) -> tuple[Vector, Vector]:
    """Return two outputs of each lane's own xoshiro128+ (Blackman and Vigna 2021)."""
    a, b, c, d = load(state[0], at), load(state[1], at), load(state[2], at), load(state[3], at)
    first = second = a + d
    for _ in range(2):
        first, second = second, a + d
        c, d = c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ (b << 9), (d << 11) | (d >> 21)
    store(state[0], at, a)
    store(state[1], at, b)
    store(state[2], at, c)
    store(state[3], at, d)
    return first, second


@helper
def exponential(word: Vector) -> Vector:
    """Return −ln u, for u uniform in (0, 1) from the upper 23 bits."""
    shifted = bits_of(to_float((word >> 8) | 1)) + (_ONE - _ROOT_HALF)
    mantissa = from_bits((shifted & _MANTISSA) + _ROOT_HALF)
    ratio = (mantissa - 1) / (mantissa + 1)
    return (127 + 24 - to_float(shifted >> 23)) * _LN2 - ratio * _polynomial(ratio * ratio, _ATANH)


@helper
def henyey_greenstein(word: Vector, g: Vector) -> Vector:
    """Return the cosine of the scattering angle. The usual formula is rearranged so as not to divide by g."""
    uniform = to_float(word) * 2.0**-31
    base = (uniform + g) / (uniform * g + 1)
    return base + 0.5 * g * (1 - base * base)


@helper
def draw(photons: Record) -> None:
    """Draw each photon's next free path and turn."""
    for at in range(0, LANES, WIDTH):
        first, second = _random_words(photons.generator, at)
        store(photons.free_path, at, exponential(first))
        cosine = henyey_greenstein(second, load(photons.g, at))
        sine = sqrt(_not_negative(1 - cosine * cosine))
        # The low bits that the other two leave over give half a circle of azimuth, and a sign the other half.
        azimuth = to_float((first << 24) | ((second & 0xFF) << 16) | 0x8000) * 2.0**-32
        squared = azimuth * azimuth
        signed_sine = from_bits(bits_of(sine) ^ ((first << 23) & _SIGN_BIT))
        store(photons.turn[0], at, sine * azimuth * _polynomial(squared, _SINE))
        store(photons.turn[1], at, signed_sine * _polynomial(squared, _COSINE))
        store(photons.turn[2], at, cosine)


@helper
def _wall_ahead(photons: Record, axis: int, at: int) -> tuple[Vector, Vector]:
    """Return the coordinate of the wall that each photon is heading for along an axis, and the distance to it."""
    direction = load(photons.direction[axis], at)
    wall = from_bits((bits_of(direction) & _SIGN_BIT) | _HALF)
    return wall, (wall - load(photons.position[axis], at)) / direction


@helper
def _advance(photons: Record, axis: int, at: int, step: Vector, crosses: Vector, wall: Vector) -> None:
    moved = load(photons.position[axis], at) + step * load(photons.direction[axis], at)
    store(photons.position[axis], at, where(crosses, from_bits(bits_of(wall) ^ _SIGN_BIT), moved))


@helper
def _scatter(photons: Record, at: int, scatters: Vector) -> None:
    """Apply the drawn turn, by the reflection that takes the nearer pole to the direction. It has no singularity."""
    x, y, z = load(photons.direction[0], at), load(photons.direction[1], at), load(photons.direction[2], at)
    # The others turn by nothing. Choosing between old and new would become a masked store, which is slow on AMD.
    across_x, across_y = where(scatters, load(photons.turn[0], at), 0), where(scatters, load(photons.turn[1], at), 0)
    along = where(scatters, load(photons.turn[2], at), 1)
    sign = bits_of(z) & _SIGN_BIT
    halfway = from_bits(bits_of(z) ^ sign) + 1
    sideways = across_x * x + across_y * y
    scale = sideways / halfway + along
    store(photons.direction[0], at, scale * x - across_x)
    store(photons.direction[1], at, scale * y - across_y)
    store(photons.direction[2], at, along * z + from_bits(bits_of(sideways) ^ sign))


@helper
def _absorb(photons: Record, at: int, step: Vector, crosses: Vector) -> Vector:
    """Lower the weights along a step and return them. Nothing divides by µa, so clear tissue has a fluence too."""
    weight, mua = load(photons.weight, at), load(photons.mua, at)
    track = weight * step * _polynomial(mua * step, _MEAN_WEIGHT)
    weight = weight - mua * track
    track += load(photons.track, at)
    store(photons.weight, at, weight)
    store(photons.deposit, at, track)
    store(photons.track, at, where(crosses, 0, track))
    return weight


@helper
def fly(photons: Record, setup: Record) -> tuple[np.uint64, np.uint64]:
    """Take a step. Return masks of the photons that entered another voxel, and of those too faint or too late."""
    crossed = spent = np.uint64(0)
    # A wall is at ±0.5, so these give the change of the voxel's index.
    span_x, span_y = np.float32(2 * setup.strides[0]), np.float32(2 * setup.strides[1])
    roulette_weight = setup.roulette_weight
    for at in range(0, LANES, WIDTH):
        wall_x, to_x = _wall_ahead(photons, 0, at)
        wall_y, to_y = _wall_ahead(photons, 1, at)
        wall_z, to_z = _wall_ahead(photons, 2, at)
        to_scatter = load(photons.free_path, at) * load(photons.mean_free_path, at)
        inside = _smaller(to_scatter, load(photons.longest_step, at))
        before_z = _smaller(to_z, inside)
        before_y = _smaller(to_y, before_z)
        nearest = _smaller(to_x, before_y)
        crosses = nearest < inside
        # Through an edge or a corner, a photon crosses one wall now and the next in a step of no length.
        by_x = to_x < before_y
        by_x_or_y = nearest < before_z
        # Rounding can leave a photon a hair beyond its wall.
        step = _not_negative(nearest)

        _advance(photons, 0, at, step, by_x, wall_x)
        _advance(photons, 1, at, step, by_x_or_y ^ by_x, wall_y)
        _advance(photons, 2, at, step, crosses ^ by_x_or_y, wall_z)
        move = where(by_x_or_y, where(by_x, wall_x * span_x, wall_y * span_y), where(crosses, wall_z + wall_z, 0))
        voxel = load(photons.voxel, at)
        store(photons.previous_voxel, at, voxel)
        store(photons.voxel, at, voxel + to_word(move))
        _scatter(photons, at, to_scatter <= nearest)

        weight = _absorb(photons, at, step, crosses)
        travelled = load(photons.travelled, at) + step
        store(photons.travelled, at, travelled)
        crossed |= lane_bits(crosses) << np.uint64(at)
        spent |= lane_bits((weight < roulette_weight) | (load(photons.range, at) < travelled)) << np.uint64(at)
    return crossed, spent
