// Sums graded synapses for eight target cells at a time. The weights and the wiring must stay as they are.
//
// Adding each synapse to its target in memory would wait for the last one's store. Here the totals stay in a
// register, and each round adds one more input to each of the eight cells.
#pragma once
#include <cstdint>
#include <cstring>
#include <vector>

namespace bgbrian {

template <class Source, class Total>
class WeightedSum {
    typedef Total Totals __attribute__((vector_size(8 * sizeof(Total))));
    static constexpr Source NOTHING = 0;

    struct Round {
        Total weights[8] = {};
        const Source* sources[8] = {&NOTHING, &NOTHING, &NOTHING, &NOTHING, &NOTHING, &NOTHING, &NOTHING, &NOTHING};
    };
    std::vector<Round> rounds;
    std::vector<size_t> ends;  // of each eight cells' rounds
    Total* const totals;

public:
    // `cells` is a multiple of 8.
    __attribute__((cold, noinline)) WeightedSum(
        const Source* source, Total* totals, int cells, const int32_t* pre, const int32_t* post,
        const double* weights, int synapses) : ends(cells / 8), totals(totals) {
        std::vector<size_t> heard(cells);
        for (int k = 0; k < synapses; k++)
            if (weights[k] != 0 && ++heard[post[k]] > ends[post[k] / 8]) ends[post[k] / 8]++;
        for (size_t k = 1; k < ends.size(); k++) ends[k] += ends[k - 1];
        rounds.resize(ends.back());
        for (int k = 0; k < synapses; k++) {
            if (weights[k] == 0) continue;
            Round& round = rounds[ends[post[k] / 8] - heard[post[k]]--];
            round.weights[post[k] % 8] = weights[k];
            round.sources[post[k] % 8] = source + pre[k];
        }
    }

    void update() const {
        const Round *const first = rounds.data(), *round = first;
        Total* next = totals;
        for (const size_t end : ends) {
            Totals sum = {}, weights;
            for (; round < first + end; round++) {
                const auto& own = round->sources;
                const Totals values = {Total(*own[0]), Total(*own[1]), Total(*own[2]), Total(*own[3]),
                                       Total(*own[4]), Total(*own[5]), Total(*own[6]), Total(*own[7])};
                std::memcpy(&weights, round->weights, sizeof weights);
                sum += weights * values;
            }
            std::memcpy(next, &sum, sizeof sum);
            next += 8;
        }
    }
};

}  // namespace bgbrian
