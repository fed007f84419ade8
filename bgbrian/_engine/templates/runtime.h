// The C++ side of functions.py.
#pragma once
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <vector>
#include "network.h"
#include "vector_math.h"
#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

namespace bgbrian {

inline std::vector<double> input_block;
inline const double* input_row;

// Standard input carries one row of stimulus means for each step. If it ends early, our parent is gone.
inline double _advance(int64_t step, int64_t steps, int channels) {
    constexpr int64_t ROWS = 256;
    if (step % ROWS == 0) {
#if defined(__SSE2__)
        _mm_setcsr(_mm_getcsr() | 0x8040);  // a decayed state becomes 0, as subnormal numbers are slow
#endif
        input_block.resize((steps - step < ROWS ? steps - step : ROWS) * channels);
        if (std::fread(input_block.data(), sizeof(double), input_block.size(), stdin) < input_block.size())
            std::_Exit(3);
    }
    input_row = input_block.data() + step % ROWS * channels;
    if (step + 1 == steps) Network::_globally_stopped = true;
    return 0;
}

inline double _input(int channel) { return input_row[channel]; }

// One ring per cell, just long enough for that cell's delay.
class DelayLine {
    struct Ring {
        std::vector<double> values;
        size_t next;
    };
    std::vector<Ring> rings;

public:
    double operator()(double value, double steps, double history, size_t cell, int64_t) {
        const size_t whole = steps;
        if (cell == rings.size()) rings.push_back({std::vector<double>(whole + 2, history), 0});
        auto& [values, next] = rings[cell];
        const auto after = [size = whole + 2](size_t place) { return place + 1 == size ? 0 : place + 1; };
        values[next] = value;
        next = after(next);
        const double older = values[next], newer = values[after(next)];
        return newer + (steps - whole) * (older - newer);
    }
};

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
