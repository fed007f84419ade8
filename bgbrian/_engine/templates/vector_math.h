// Branch-free versions of the functions that a rate needs when it cannot be tabulated.
#pragma once
#include <cmath>
#include <cstdint>
#include <cstring>

namespace bgbrian {

// (exp(x) - 1)/x for |x| <= ln(2)/2, to about 1e-15.
inline __attribute__((always_inline)) double exprel_near_zero(double x) {
    double sum = 1;
    #pragma GCC unroll 16
    for (int k = 12; k > 1; k--) sum = 1 + sum * (x * (1.0 / k));
    return sum;
}

inline __attribute__((always_inline)) double exp(double x) {
    x = x < -708 ? -708 : x;
    x = x > 709 ? 709 : x;
    // Adding 1.5 * 2^52 rounds x/ln(2) to a whole number, and leaves that number in the low bits.
    const double shift = 0x1.8p52, shifted = x * M_LOG2E + shift;
    const double rest = x - (shifted - shift) * M_LN2;
    uint64_t bits;
    std::memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 1023) << 52;
    double power_of_two;
    std::memcpy(&power_of_two, &bits, sizeof bits);
    return power_of_two * (1 + rest * exprel_near_zero(rest));
}

inline __attribute__((always_inline)) double _exprel(double x) {
    const double near = exprel_near_zero(x), far = (exp(x) - 1) / x;
    return x * x < 0.1 ? near : far;
}

inline __attribute__((always_inline)) float int_(bool condition) { return condition ? 1.0f : 0.0f; }

}  // namespace bgbrian
