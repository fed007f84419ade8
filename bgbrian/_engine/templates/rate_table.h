// Piecewise-linear tables of functions of the membrane potential.
//
// A row holds all columns for one voltage bin, so a cell needs a few whole-vector loads and no gather.
// The rows of a vector's worth of cells are then transposed, since the rest of the step has one cell in each lane.
#pragma once
#include <cmath>
#include <cstring>
#include "vector_math.h"

namespace bgbrian {

#if defined(__AVX__)
constexpr int LANES = 8;
#else
constexpr int LANES = 4;
#endif
typedef float Floats __attribute__((vector_size(4 * LANES)));
typedef int Ints __attribute__((vector_size(4 * LANES)));

#if defined(__clang__)
#define BGBRIAN_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define BGBRIAN_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, Ints{__VA_ARGS__})
#endif
// The same shuffle in each half of a vector of eight.
#if defined(__AVX__)
#define BGBRIAN_BY_FOURS(a, b, i, j, k, l) BGBRIAN_SHUFFLE(a, b, i + i / 4 * 4, j + j / 4 * 4, k + k / 4 * 4, \
    l + l / 4 * 4, i + i / 4 * 4 + 4, j + j / 4 * 4 + 4, k + k / 4 * 4 + 4, l + l / 4 * 4 + 4)
#else
#define BGBRIAN_BY_FOURS BGBRIAN_SHUFFLE
#endif

inline __attribute__((always_inline)) void transpose_fours(Floats* m) {
    const Floats low01 = BGBRIAN_BY_FOURS(m[0], m[1], 0, 4, 1, 5), high01 = BGBRIAN_BY_FOURS(m[0], m[1], 2, 6, 3, 7);
    const Floats low23 = BGBRIAN_BY_FOURS(m[2], m[3], 0, 4, 1, 5), high23 = BGBRIAN_BY_FOURS(m[2], m[3], 2, 6, 3, 7);
    m[0] = BGBRIAN_BY_FOURS(low01, low23, 0, 1, 4, 5);
    m[1] = BGBRIAN_BY_FOURS(low01, low23, 2, 3, 6, 7);
    m[2] = BGBRIAN_BY_FOURS(high01, high23, 0, 1, 4, 5);
    m[3] = BGBRIAN_BY_FOURS(high01, high23, 2, 3, 6, 7);
}

inline __attribute__((always_inline)) void transpose(Floats (&m)[LANES]) {
#if defined(__AVX__)
    #pragma GCC unroll 4
    for (int k = 0; k < 4; k++) {
        const Floats low = BGBRIAN_SHUFFLE(m[k], m[k + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        m[k + 4] = BGBRIAN_SHUFFLE(m[k], m[k + 4], 4, 5, 6, 7, 12, 13, 14, 15);
        m[k] = low;
    }
    transpose_fours(m + 4);
#endif
    transpose_fours(m);
}

template <int COLUMNS>
class RateTable {
    static constexpr int VECTORS = (COLUMNS + LANES - 1) / LANES;
    static constexpr int BINS = 2048;
    static constexpr double BINS_PER_VOLT = 4000, LOWEST = -0.5 * BINS / BINS_PER_VOLT;
    static constexpr double NEAR_EDGES[] = {0.001, 0.999};

    struct alignas(64) Row {
        Floats start[VECTORS], rise[VECTORS];
    };
    Row rows[BINS];
    // Bins that a line does not fit, and the two at the ends, are computed from the formulas.
    bool needs_formulas[BINS];
    // None of those lies from `first_plain` to `last_plain`, which spares most blocks the search for them.
    int first_plain = BINS / 2, last_plain = BINS / 2 - 1;

public:
    // Each line goes through the bin's two Gauss points. That leaves no mean error, keeps a jump at a
    // bin's edge sharp, and evaluates no rate at a round voltage.
    template <class Evaluate>
    __attribute__((cold, noinline)) explicit RateTable(const Evaluate& evaluate) : rows(), needs_formulas() {
        const double gauss = 0.5 - 0.5 / std::sqrt(3.0);
        const auto at = [&](int bin, double fraction, float* out) {
            evaluate(LOWEST + (bin + fraction) / BINS_PER_VOLT, out);
        };
        needs_formulas[0] = needs_formulas[BINS - 1] = true;
        for (int bin = 1; bin < BINS - 1; bin++) {
            float low[COLUMNS], high[COLUMNS], exact[COLUMNS];
            at(bin, gauss, low);
            at(bin, 1 - gauss, high);
            for (const double fraction : NEAR_EDGES) {
                at(bin, fraction, exact);
                for (int k = 0; k < COLUMNS; k++) {
                    const double rise = (double(high[k]) - low[k]) / (1 - 2 * gauss), start = low[k] - gauss * rise;
                    rows[bin].start[k / LANES][k % LANES] = start;
                    rows[bin].rise[k / LANES][k % LANES] = rise;
                    const double error = std::abs(start + fraction * rise - exact[k]);
                    if (!(error <= 0.02 * (std::abs(start) + std::abs(rise)) + 1e-30))
                        needs_formulas[bin] = true;
                }
            }
        }
        while (!needs_formulas[first_plain - 1]) first_plain--;
        while (!needs_formulas[last_plain + 1]) last_plain++;
    }

    template <class Real, int CELLS, class Evaluate>
    inline __attribute__((always_inline)) void look_up(
        const Real* v, float (&columns)[COLUMNS][CELLS], const Evaluate& evaluate) const {
        alignas(64) int offsets[CELLS];  // of the rows, in bytes
        alignas(64) float fractions[CELLS];
        Ints unusual = {};
        for (int first = 0; first < CELLS; first += LANES) unusual |= find_bins(v + first, offsets + first, fractions + first);
        __asm__("" : "+m"(offsets), "+m"(fractions));  // loading them singly is faster than taking vectors apart
        #pragma GCC unroll 1
        for (int first = 0; first < CELLS; first += LANES) interpolate(offsets, fractions, columns, first);
        uint64_t pairs[LANES / 2], signs = 0;
        std::memcpy(pairs, &unusual, sizeof pairs);
        for (const uint64_t pair : pairs) signs |= pair;
        if (signs & 0x8000000080000000) use_formulas(v, offsets, columns, evaluate);
    }

private:
    // The result is negative for a bin that is not known to be plain.
    template <class Real>
    inline __attribute__((always_inline)) Ints find_bins(const Real* v, int* offsets, float* fractions) const {
        typedef Real Reals __attribute__((vector_size(sizeof(Real) * LANES)));
        Reals exact;
        std::memcpy(&exact, v, sizeof exact);
        exact *= Real(BINS_PER_VOLT);
        constexpr float EDGE = BINS / 2 - 1;
        const Floats place = __builtin_convertvector(exact, Floats);
        const Ints inside = (place > -EDGE) & (place < EDGE);  // all bits, or for NaN none
        Ints below = __builtin_convertvector(Floats(Ints(place) & inside), Ints);
        below += place < __builtin_convertvector(below, Floats);
        const Floats fraction = __builtin_convertvector(exact - __builtin_convertvector(below, Reals), Floats);
        const Ints bin = (below + BINS / 2) & inside, offset = bin * int(sizeof(Row));
        std::memcpy(offsets, &offset, sizeof offset);
        std::memcpy(fractions, &fraction, sizeof fraction);
        return (bin - first_plain) | (last_plain - bin);
    }

    template <int CELLS>
    inline __attribute__((always_inline)) void interpolate(
        const int* offsets, const float* fractions, float (&columns)[COLUMNS][CELLS], int first) const {
        #pragma GCC unroll 32
        for (int part = 0; part < VECTORS; part++) {
            Floats block[LANES];
            #pragma GCC unroll 8
            for (int lane = 0; lane < LANES; lane++) {
                const Row& row = *reinterpret_cast<const Row*>(reinterpret_cast<const char*>(rows) + offsets[first + lane]);
                block[lane] = row.start[part] + row.rise[part] * fractions[first + lane];
            }
            transpose(block);
            #pragma GCC unroll 8
            for (int k = 0; k < LANES; k++)
                if (LANES * part + k < COLUMNS) std::memcpy(&columns[LANES * part + k][first], &block[k], sizeof(Floats));
        }
    }

    template <class Real, int CELLS, class Evaluate>
    __attribute__((cold, noinline)) void use_formulas(
        const Real* v, const int* offsets, float (&columns)[COLUMNS][CELLS], const Evaluate& evaluate) const {
        for (int cell = 0; cell < CELLS; cell++)
            if (float row[COLUMNS]; needs_formulas[offsets[cell] / sizeof(Row)]) {
                evaluate(v[cell], row);
                for (int k = 0; k < COLUMNS; k++) columns[k][cell] = row[k];
            }
    }
};

}  // namespace bgbrian
