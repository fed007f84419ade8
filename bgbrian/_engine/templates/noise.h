// The C++ side of `noise_functions` in functions.py.
#pragma once
#include <cstdint>
#include "vector_math.h"

namespace bgbrian {

// The mixing function of SplitMix64. Vector units cannot convert 64-bit integers, hence the casts of bits.
inline __attribute__((always_inline)) uint64_t hashed(double key, int64_t step, int draw) {
    uint64_t bits = bit_cast<uint64_t>(key + 0x1p52) - bit_cast<uint64_t>(0x1p52);
    bits += uint64_t(step * 1024 + draw) * 0x9E3779B97F4A7C15u;
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9u;
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EBu;
    return bits ^ bits >> 31;
}

// Below 1 even as a float.
inline __attribute__((always_inline)) double _uniform(double key, int64_t step, int draw) {
    const double whole = bit_cast<double>(hashed(key, step, draw) >> 12 | bit_cast<uint64_t>(0x1p52)) - 0x1p52;
    return _clip((whole + 0.5) * 0x1p-52, 0, 1 - 0x1p-24);
}

// Box and Muller's transform. An angle within half a turn will do, and keeps the sine's series short.
inline __attribute__((always_inline)) float _normal(double key, int64_t step, int draw) {
    const uint64_t bits = hashed(key, step, draw);
    const float radius = std::sqrt(-2 * log((int32_t(bits >> 33) + 0.5f) * 0x1p-31f));
    const float angle = (int32_t(bits) + 0.5f) * float(M_PI * 0x1p-32);
    float sine = 1;
    #pragma GCC unroll 8
    for (int k = 10; k > 0; k -= 2) sine = 1 - sine * (angle * angle * (1.0f / (k * (k + 1))));
    return radius * angle * sine;
}

}  // namespace bgbrian
