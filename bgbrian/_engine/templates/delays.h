// Graded values that are under way between cells.
#pragma once
#include <cstdint>
#include <vector>

namespace bgbrian {

// The C++ side of `DelayLine` in functions.py. It is called for each cell in turn.
class DelayLine {
    size_t start = 0;

public:
    // For each cell, the place to write next, and then a ring just long enough for that cell's delay.
    std::vector<double> memory;

    double operator()(double value, double steps, double history, int cell) {
        const int whole = steps, size = whole + 2;
        if (cell == 0) start = 0;
        if (start == memory.size()) {
            memory.resize(start + 1 + size, history);
            memory[start] = 0;
        }
        double* const ring = &memory[start + 1];
        start += 1 + size;
        const auto after = [size](int place) { return place + 1 == size ? 0 : place + 1; };
        const int now = ring[-1], oldest = after(now);
        ring[now] = value;
        ring[-1] = oldest;
        const double older = ring[oldest], newer = ring[after(oldest)];
        return newer + (steps - whole) * (older - newer);
    }
};

}  // namespace bgbrian
