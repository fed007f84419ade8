// Branch-free versions of the functions that a rate needs when it cannot be tabulated.
#pragma once
#include <cmath>
#include <cstdint>
#include <cstring>

#if defined(__clang__)
#define BGBRIAN_VECTORISE _Pragma("clang loop vectorize(assume_safety) unroll(disable)")
#else
#define BGBRIAN_VECTORISE _Pragma("GCC ivdep") _Pragma("GCC unroll 1")
#endif

namespace bgbrian {

template <class To, class From>
inline __attribute__((always_inline)) To bit_cast(From from) {
    To to;
    std::memcpy(&to, &from, sizeof to);
    return to;
}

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
    const Real power_of_two = bit_cast<Real>((bit_cast<typename Own::Bits>(shifted) + Own::BIAS) << Own::MANTISSA);
    return power_of_two * (1 + rest * exprel_near_zero(rest));
}

template <class Number, class Real = typename Precision<Number>::Real>
inline __attribute__((always_inline)) Real _exprel(Number argument) {
    const Real x = argument, near = exprel_near_zero(x), far = (exp(x) - 1) / x;
    return x * x < Real(0.1) ? near : far;
}

template <class Number, class Own = Precision<Number>, class Real = typename Own::Real>
inline __attribute__((always_inline)) Real log(Number argument) {
    using Bits = typename Own::Bits;
    const Real x = argument, whole = uint64_t(1) << Own::MANTISSA;
    // x is 2**power * mantissa, with the mantissa between the roots of 1/2 and 2.
    const Bits biased = (bit_cast<Bits>(x) + bit_cast<Bits>(Real(1)) - bit_cast<Bits>(Real(M_SQRT1_2))) >> Own::MANTISSA;
    const Real power = bit_cast<Real>(biased | bit_cast<Bits>(whole)) - whole - Own::BIAS;
    const Real mantissa = bit_cast<Real>(bit_cast<Bits>(x) - ((biased - Own::BIAS) << Own::MANTISSA));
    const Real s = (mantissa - 1) / (mantissa + 1);
    Real series = 0;
    #pragma GCC unroll 16
    for (int k = 2 * Own::TERMS - 5; k > 0; k -= 2) series = series * (s * s) + Real(2.0 / k);
    const Real finite = power * Real(M_LN2) + s * series, special = x == 0 ? -INFINITY : x > 0 ? INFINITY : NAN;
    return (x > 0) & (x < INFINITY) ? finite : special;
}

template <class Base, class Exponent, class Real = typename Precision<decltype(Base() * Exponent())>::Real>
inline __attribute__((always_inline)) Real pow(Base base, Exponent exponent) {
    const Real x = base, y = exponent, size = exp(y * log(std::abs(x)));
    const Real negative = std::floor(y) != y ? NAN : std::floor(y / 2) * 2 == y ? size : -size;
    const Real at_zero = y > 0 ? 0 : INFINITY, result = x < 0 ? negative : x == 0 ? at_zero : size;
    return y == 0 ? 1 : result;
}

template <class Number, class Real = typename Precision<Number>::Real>
inline __attribute__((always_inline)) Real tanh(Number argument) {
    const Real twice = 2 * std::abs(Real(argument)), near = twice * exprel_near_zero(twice), far = exp(twice) - 1;
    const Real grown = twice < Real(0.3) ? near : far;
    return std::copysign(grown / (grown + 2), Real(argument));
}

template <class Number, class Real = typename Precision<Number>::Real>
inline __attribute__((always_inline)) Real cosh(Number argument) {
    const Real rising = exp(std::abs(Real(argument)));
    return (rising + 1 / rising) / 2;
}

template <class Number, class Real = typename Precision<Number>::Real>
inline __attribute__((always_inline)) Real sinh(Number argument) {
    return tanh(argument) * cosh(argument);
}

template <class X, class Low, class High>
inline __attribute__((always_inline)) auto _clip(X argument, Low low, High high) {
    using Real = decltype(argument + low + high);
    Real x = argument;
    x = x < Real(low) ? Real(low) : x;
    return x > Real(high) ? Real(high) : x;
}

inline __attribute__((always_inline)) float int_(bool condition) { return condition ? 1.0f : 0.0f; }

}  // namespace bgbrian
