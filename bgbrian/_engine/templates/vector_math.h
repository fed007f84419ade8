// Branch-free versions of the functions that a rate needs when it cannot be tabulated.
#pragma once
#include <cmath>
#include <cstdint>
#include <cstring>

namespace bgbrian {

// Anything but a float is computed as a double.
template <class Number>
struct Precision {
    using Real = double;
    using Bits = uint64_t;
    static constexpr int MANTISSA = 52, BIAS = 1023, TERMS = 12, LOWEST = -708, HIGHEST = 700;
};

// HIGHEST leaves room, so that a saturated sigmoid and its slope neither overflow nor vanish.
template <>
struct Precision<float> {
    using Real = float;
    using Bits = uint32_t;
    static constexpr int MANTISSA = 23, BIAS = 127, TERMS = 7, LOWEST = -87, HIGHEST = 70;
};

// (exp(x) - 1)/x for |x| <= ln(2)/2, to the type's precision.
template <class Real>
inline __attribute__((always_inline)) Real exprel_near_zero(Real x) {
    double coefficient = 1;
    #pragma GCC unroll 16
    for (int k = 2; k <= Precision<Real>::TERMS; k++) coefficient /= k;
    Real sum = coefficient;
    #pragma GCC unroll 16
    for (int k = Precision<Real>::TERMS; k > 1; k--) sum = sum * x + Real(coefficient *= k);
    return sum;
}

template <class Number, class Own = Precision<Number>, class Real = typename Own::Real>
inline __attribute__((always_inline)) Real exp(Number argument) {
    Real x = argument;
    x = x < Own::LOWEST ? Own::LOWEST : x;
    x = x > Own::HIGHEST ? Own::HIGHEST : x;
    // Adding this rounds x/ln(2) to a whole number, and leaves that number in the low bits.
    const Real shift = 1.5 * (uint64_t(1) << Own::MANTISSA), shifted = x * Real(M_LOG2E) + shift;
    const Real rest = x - (shifted - shift) * Real(M_LN2);
    typename Own::Bits bits;
    std::memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + Own::BIAS) << Own::MANTISSA;
    Real power_of_two;
    std::memcpy(&power_of_two, &bits, sizeof bits);
    return power_of_two * (1 + rest * exprel_near_zero(rest));
}

template <class Number, class Real = typename Precision<Number>::Real>
inline __attribute__((always_inline)) Real _exprel(Number argument) {
    const Real x = argument, near = exprel_near_zero(x), far = (exp(x) - 1) / x;
    return x * x < Real(0.1) ? near : far;
}

template <class Real, class Low, class High>
inline __attribute__((always_inline)) Real _clip(Real x, Low low, High high) {
    x = x < Real(low) ? Real(low) : x;
    return x > Real(high) ? Real(high) : x;
}

inline __attribute__((always_inline)) float int_(bool condition) { return condition ? 1.0f : 0.0f; }

}  // namespace bgbrian
