// Piecewise-linear tables of functions of the membrane potential.
//
// A row holds all columns for one voltage bin, so a cell needs a few whole-vector loads and no gather.
// Four cells' rows are then transposed, since the rest of the step has one cell in each lane. Wider vectors
// would need shuffles across their halves, which cost more than they save.
#pragma once
#include <algorithm>
#include <cmath>
#include <cstring>
#include <vector>

namespace bgbrian {

typedef float Floats __attribute__((vector_size(16)));
typedef int Ints __attribute__((vector_size(16)));

#if defined(__clang__)
#define BGBRIAN_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define BGBRIAN_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, Ints{__VA_ARGS__})
#endif

inline __attribute__((always_inline)) void transpose(Floats (&m)[4]) {
    const Floats low01 = BGBRIAN_SHUFFLE(m[0], m[1], 0, 4, 1, 5), high01 = BGBRIAN_SHUFFLE(m[0], m[1], 2, 6, 3, 7);
    const Floats low23 = BGBRIAN_SHUFFLE(m[2], m[3], 0, 4, 1, 5), high23 = BGBRIAN_SHUFFLE(m[2], m[3], 2, 6, 3, 7);
    m[0] = BGBRIAN_SHUFFLE(low01, low23, 0, 1, 4, 5);
    m[1] = BGBRIAN_SHUFFLE(low01, low23, 2, 3, 6, 7);
    m[2] = BGBRIAN_SHUFFLE(high01, high23, 0, 1, 4, 5);
    m[3] = BGBRIAN_SHUFFLE(high01, high23, 2, 3, 6, 7);
}

template <int COLUMNS>
class RateTable {
    static constexpr int VECTORS = (COLUMNS + 3) / 4;
    static constexpr int BINS = 2048;
    static constexpr double BINS_PER_VOLT = 4000, LOWEST = -0.5 * BINS / BINS_PER_VOLT;

    struct Row {
        Floats start[VECTORS], rise[VECTORS];
    };
    std::vector<Row> rows;
    // Bins that a line does not fit, and the two at the ends, are computed from the formulas.
    bool needs_formulas[BINS] = {};
    // None of those lies from `first_plain` to `last_plain`, which spares most batches the search for them.
    int first_plain = BINS / 2, last_plain = BINS / 2 - 1;

public:
    // Each line goes through the bin's two Gauss points. That leaves no mean error, keeps a jump at a
    // bin's edge sharp, and evaluates no rate at a round voltage.
    template <class Evaluate>
    explicit RateTable(const Evaluate& evaluate) : rows(BINS, Row{}) {
        const double gauss = 0.5 - 0.5 / std::sqrt(3.0);
        const auto at = [&](int bin, double fraction, float* out) {
            evaluate(0, LOWEST + (bin + fraction) / BINS_PER_VOLT, out);
        };
        needs_formulas[0] = needs_formulas[BINS - 1] = true;
        for (int bin = 1; bin < BINS - 1; bin++) {
            float low[COLUMNS], high[COLUMNS], exact[COLUMNS];
            at(bin, gauss, low);
            at(bin, 1 - gauss, high);
            for (const double fraction : {0.001, 0.999}) {
                at(bin, fraction, exact);
                for (int k = 0; k < COLUMNS; k++) {
                    const double rise = (double(high[k]) - low[k]) / (1 - 2 * gauss), start = low[k] - gauss * rise;
                    rows[bin].start[k / 4][k % 4] = start;
                    rows[bin].rise[k / 4][k % 4] = rise;
                    const double error = std::abs(start + fraction * rise - exact[k]);
                    if (!(error <= 0.02 * (std::abs(start) + std::abs(rise)) + 1e-30))
                        needs_formulas[bin] = true;
                }
            }
        }
        while (!needs_formulas[first_plain - 1]) first_plain--;
        while (!needs_formulas[last_plain + 1]) last_plain++;
    }

    // `cells` is a multiple of 4.
    template <class Real, class Evaluate>
    void look_up(const Real* v, int cells, float* const (&columns)[COLUMNS], const Evaluate& evaluate) const {
        constexpr int BATCH = 64;
        for (int batch = 0; batch < cells; batch += BATCH) {
            const int count = std::min(BATCH, cells - batch);
            int bins[BATCH], unusual = 0;
            float fractions[BATCH];
            for (int k = 0; k < count; k++) {
                constexpr Real FIRST = -BINS / 2, LAST = BINS / 2 - 1;
                Real place = v[batch + k] * Real(BINS_PER_VOLT);
                place = place > FIRST ? place : FIRST;  // NaN lands here too
                place = place < LAST ? place : LAST;
                const int below = int(place) - (place < int(place));
                bins[k] = below + BINS / 2;
                fractions[k] = place - below;
                unusual |= (bins[k] - first_plain) | (last_plain - bins[k]);
            }
            for (int first = 0; first < count; first += 4)
                interpolate(bins + first, fractions + first, columns, batch + first);
            for (int k = 0; unusual < 0 && k < count; k++)
                if (float unused[COLUMNS]; needs_formulas[bins[k]]) evaluate(batch + k, v[batch + k], unused);
        }
    }

private:
    inline __attribute__((always_inline)) void interpolate(
        const int* bins, const float* fractions, float* const (&columns)[COLUMNS], int cell) const {
        const Row* own[4];
        for (int lane = 0; lane < 4; lane++) own[lane] = &rows[bins[lane]];
        #pragma GCC unroll 32
        for (int part = 0; part < VECTORS; part++) {
            Floats block[4];
            for (int lane = 0; lane < 4; lane++)
                block[lane] = own[lane]->start[part] + own[lane]->rise[part] * fractions[lane];
            transpose(block);
            for (int k = 0; k < 4; k++)
                if (4 * part + k < COLUMNS) std::memcpy(columns[4 * part + k] + cell, &block[k], sizeof(Floats));
        }
    }
};

}  // namespace bgbrian
