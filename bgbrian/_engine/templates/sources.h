// The C++ side of `PoissonSource` and `PlayedSource` in routines/sources.py.
#pragma once
#include <cmath>
#include <cstdint>
#include <vector>
#include "noise.h"

namespace bgbrian {

// The spikes of this step are the last `count`.
struct Source {
    std::vector<int32_t> cell;
    std::vector<double> time, memory;
    int count = 0;

    void add(int index, double at) {
        cell.push_back(index);
        time.push_back(at);
        count++;
    }
};

// A step without a spike costs one comparison, however many cells there are.
class PoissonSource : public Source {
    struct Cell {
        double left, since, rate, count, key;  // `left` is the rate's integral from `since` to the next spike
    };
    static constexpr double MOST_IN_A_STEP = 1e6;
    struct Entry {
        double time;
        int cell;
    };
    std::vector<Entry> earliest;  // a tournament: node k holds the earlier of nodes 2k and 2k + 1

    Cell& at(int index) { return reinterpret_cast<Cell*>(memory.data())[index]; }
    static void draw(Cell& source) { source.left = -std::log(_uniform(source.key, source.count, 0)); }
    static double next(const Cell& source) { return source.rate ? source.since + source.left / source.rate : INFINITY; }

    // Without a branch, which would be mispredicted half the time.
    static Entry earlier(Entry a, Entry b) {
        const int is_b = b.time < a.time;
        return {is_b ? b.time : a.time, a.cell ^ ((a.cell ^ b.cell) & -is_b)};
    }

public:
    std::vector<int32_t> is_logged;

    // Takes in the present rates, and the keys of a new seed.
    __attribute__((noinline)) void follow(const double* rates, const double* keys, double* faults, int size, int64_t step, double dt) {
        if (memory.empty()) {
            memory.resize(size * sizeof(Cell) / sizeof(double));
            for (int index = 0; index < size; index++) at(index).key = -1;
        }
        size_t leaves = 1;
        while (leaves < size_t(size)) leaves *= 2;
        earliest.resize(2 * leaves, {INFINITY, 0});
        for (int index = 0; index < size; index++) {
            Cell& source = at(index);
            faults[index] += !(rates[index] * dt < MOST_IN_A_STEP);
            const double rate = rates[index] > 0 && !faults[index] ? rates[index] : 0;
            if (rate != source.rate || keys[index] != source.key) {
                source.left -= source.rate * (step * dt - source.since);
                source.since = step * dt;
                source.rate = rate;
            }
            if (keys[index] != source.key) {
                source.key = keys[index];
                draw(source);
            }
            earliest[leaves + index] = {next(source), index};
        }
        for (size_t node = leaves - 1; node; node--) earliest[node] = earlier(earliest[2 * node], earliest[2 * node + 1]);
    }

    void fire(int64_t step, double dt) {
        if (!is_logged[0]) cell.clear(), time.clear();
        count = 0;
        while (earliest[1].time < (step + 1) * dt) {
            const int index = earliest[1].cell;
            Cell& source = at(index);
            add(index, source.since = earliest[1].time);
            source.count++;
            draw(source);
            Entry winner = {next(source), index};
            for (size_t node = earliest.size() / 2 + index; node > 1; node /= 2) {
                earliest[node] = winner;
                winner = earlier(winner, earliest[node ^ 1]);
            }
            earliest[1] = winner;
        }
    }
};

class PlayedSource : public Source {
    static constexpr double ON_THE_EDGE = 1e-6;

public:
    std::vector<int32_t> played_cells;
    std::vector<double> played_times;

    void fire(int size, int copies, int64_t step, double dt) {
        if (count) cell.clear(), time.clear(), count = 0;
        if (memory.empty()) memory.push_back(0);  // how many have been played
        for (double& done = memory[0]; done < played_times.size() && played_times[done] < (step + 1 + ON_THE_EDGE) * dt; done++)
            for (int copy = 0; copy < copies; copy++) add(played_cells[done] + copy * size, played_times[done]);
    }
};

}  // namespace bgbrian
