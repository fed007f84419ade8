// Piecewise-linear tables of functions of the membrane potential.
//
// A row holds all columns for one voltage bin, so a cell needs a few whole-vector loads and no gather.
// Eight cells' rows are then transposed, since the rest of the step has one cell in each lane.
#pragma once
#include <algorithm>
#include <cmath>
#include <cstring>
#include <vector>

namespace bgbrian {

typedef float Floats __attribute__((vector_size(32)));
typedef int Ints __attribute__((vector_size(32)));

#if defined(__clang__)
#define BGBRIAN_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define BGBRIAN_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, Ints{__VA_ARGS__})
#endif

inline __attribute__((always_inline)) void transpose(Floats (&m)[8]) {
    Floats a[8], b[8];
    for (int k = 0; k < 8; k += 2) {
        a[k] = BGBRIAN_SHUFFLE(m[k], m[k + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        a[k + 1] = BGBRIAN_SHUFFLE(m[k], m[k + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    for (int k = 0; k < 8; k += 4)
        for (int j = 0; j < 2; j++) {
            b[k + 2 * j] = BGBRIAN_SHUFFLE(a[k + j], a[k + j + 2], 0, 1, 8, 9, 4, 5, 12, 13);
            b[k + 2 * j + 1] = BGBRIAN_SHUFFLE(a[k + j], a[k + j + 2], 2, 3, 10, 11, 6, 7, 14, 15);
        }
    for (int k = 0; k < 4; k++) {
        m[k] = BGBRIAN_SHUFFLE(b[k], b[k + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        m[k + 4] = BGBRIAN_SHUFFLE(b[k], b[k + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}

template <int COLUMNS>
class RateTable {
    static constexpr int VECTORS = (COLUMNS + 7) / 8;
    static constexpr int BINS = 2048;
    static constexpr double BINS_PER_VOLT = 4000, LOWEST = -0.5 * BINS / BINS_PER_VOLT;

    struct alignas(64) Row {
        Floats start[VECTORS], rise[VECTORS];
    };
    std::vector<Row> rows;
    // Bins that a line does not fit, and the two at the ends, are computed from the formulas.
    bool needs_formulas[BINS] = {};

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
                    rows[bin].start[k / 8][k % 8] = start;
                    rows[bin].rise[k / 8][k % 8] = rise;
                    const double error = std::abs(start + fraction * rise - exact[k]);
                    if (!(error <= 0.02 * (std::abs(start) + std::abs(rise)) + 1e-30))
                        needs_formulas[bin] = true;
                }
            }
        }
    }

    // `cells` is a multiple of 8.
    template <class Real, class Evaluate>
    void look_up(const Real* v, int cells, float* const (&columns)[COLUMNS], const Evaluate& evaluate) const {
        constexpr int BATCH = 64;
        for (int batch = 0; batch < cells; batch += BATCH) {
            const int count = std::min(BATCH, cells - batch);
            int bins[BATCH];
            float fractions[BATCH];
            for (int k = 0; k < count; k++) {
                constexpr Real FIRST = -BINS / 2, LAST = BINS / 2 - 1;
                Real place = v[batch + k] * Real(BINS_PER_VOLT);
                place = place > FIRST ? place : FIRST;  // NaN lands here too
                place = place < LAST ? place : LAST;
                const int below = int(place) - (place < int(place));
                bins[k] = below + BINS / 2;
                fractions[k] = place - below;
            }
            for (int first = 0; first < count; first += 8)
                interpolate(bins + first, fractions + first, columns, batch + first);

            bool any = false;
            for (int k = 0; k < count; k++) any |= needs_formulas[bins[k]];
            for (int k = 0; any && k < count; k++)
                if (float unused[COLUMNS]; needs_formulas[bins[k]]) evaluate(batch + k, v[batch + k], unused);
        }
    }

private:
    inline __attribute__((always_inline)) void interpolate(
        const int* bins, const float* fractions, float* const (&columns)[COLUMNS], int cell) const {
        const Row* own[8];
        for (int lane = 0; lane < 8; lane++) own[lane] = &rows[bins[lane]];
        #pragma GCC unroll 16
        for (int part = 0; part < VECTORS; part++) {
            Floats block[8];
            for (int lane = 0; lane < 8; lane++)
                block[lane] = own[lane]->start[part] + own[lane]->rise[part] * fractions[lane];
            transpose(block);
            for (int k = 0; k < 8; k++)
                if (8 * part + k < COLUMNS) std::memcpy(columns[8 * part + k] + cell, &block[k], sizeof(Floats));
        }
    }
};

}  // namespace bgbrian
