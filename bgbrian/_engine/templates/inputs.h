// The stimuli, which arrive as the changes of changes.py.
#pragma once
#include <cstdint>
#include <vector>

namespace bgbrian {

struct Change {
    uint32_t step;
    int32_t channel;
    double level;
};

class Inputs {
    // Neighbouring cells that hear one channel. Their values are floats or doubles.
    struct Run {
        float* singles;
        double* doubles;
        int count;
    };
    std::vector<Run> runs;
    std::vector<int> next_run, first_run, decaying;  // a linked list of runs for each channel

    void add(int channel, Run run) {
        if (first_run.empty()) {
            first_run.resize(levels.size(), -1);
            for (size_t k = 0; k < decays.size(); k++)
                if (decays[k] != 1) decaying.push_back(k);
        }
        next_run.push_back(first_run[channel]);
        first_run[channel] = runs.size();
        runs.push_back(run);
    }

    void set(int channel, double level) {
        levels[channel] = level;
        for (int number = first_run[channel]; number >= 0; number = next_run[number]) {
            const Run run = runs[number];
            if (run.singles && run.count == 1)
                *run.singles = level;
            else if (run.singles)
                for (int k = 0; k < run.count; k++) run.singles[k] = level;
            else
                for (int k = 0; k < run.count; k++) run.doubles[k] = level;
        }
    }

    static Run run_at(float* values, int count) { return {values, nullptr, count}; }
    static Run run_at(double* values, int count) { return {nullptr, values, count}; }

public:
    std::vector<double> levels, decays;  // by channel. Between changes a level is multiplied by its decay

    template <class Real>
    void attach(Real* values, const int32_t* channels, int cells) {
        for (int first = 0, stop = 1; stop <= cells; stop++)
            if (stop == cells || channels[stop] != channels[first]) {
                add(channels[first], run_at(values + first, stop - first));
                first = stop;
            }
    }

    // Takes this step's changes, and returns the first of a later one.
    const Change* advance(int64_t step, const Change* change, const Change* end) {
        for (const int channel : decaying) set(channel, levels[channel] * decays[channel]);
        for (; change < end && change->step == uint32_t(step); change++) set(change->channel, change->level);
        return change;
    }
};

}  // namespace bgbrian
