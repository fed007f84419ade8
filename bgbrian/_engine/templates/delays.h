// What is under way between cells. Each class keeps all of that in one vector, which can be saved.
#pragma once
#include <cstdint>
#include <vector>

namespace bgbrian {

// The C++ side of `delay_line` in functions.py. It is called for each cell in turn.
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

// The queue of spikes, as Brian2's templates for synapses use it. Delays are rounded to whole steps.
class Pathway {
    // `memory` holds the present slot, the first free node, each slot's first and last node, and then the
    // nodes: pairs of a synapse and the next node. 0 is no node.
    static constexpr int NOW = 0, FREE = 1, SLOTS = 2;
    int slots = 1;
    std::vector<int> delays, outgoing, first_outgoing, arrived;

    void append(int slot, int synapse) {
        int node = memory[FREE];
        if (node) {
            memory[FREE] = memory[node + 1];
        } else {
            node = memory.size();
            memory.resize(node + 2);
        }
        memory[node] = synapse;
        memory[node + 1] = 0;
        int &first = memory[SLOTS + 2 * slot], &last = memory[SLOTS + 2 * slot + 1];
        (first ? memory[last + 1] : first) = node;
        last = node;
    }

public:
    std::vector<int>& sources;
    std::vector<int> memory;

    explicit Pathway(std::vector<int>& sources) : sources(sources) {}

    void prepare(int cells, int, const double* seconds, size_t delay_count, const int*, size_t count, double dt) {
        delays.resize(count);
        for (size_t k = 0; k < delay_count; k++) {
            delays[k] = seconds[k] / dt + 0.5;
            if (delays[k] >= slots) slots = delays[k] + 1;
        }
        memory.resize(SLOTS + 2 * slots);
        first_outgoing.resize(cells + 2);
        outgoing.resize(count);
        for (const int source : sources) first_outgoing[source + 2]++;
        for (int cell = 2; cell < cells + 2; cell++) first_outgoing[cell] += first_outgoing[cell - 1];
        for (size_t k = 0; k < count; k++) outgoing[first_outgoing[sources[k] + 1]++] = k;
    }

    void advance() { memory[NOW] = memory[NOW] + 1 == slots ? 0 : memory[NOW] + 1; }

    void push(const int* spikes, int count) {
        if (count) enqueue(spikes, count);
    }

    __attribute__((noinline)) void enqueue(const int* spikes, int count) {
        for (const int* spike = spikes; spike < spikes + count; spike++)
            for (int k = first_outgoing[*spike]; k < first_outgoing[*spike + 1]; k++) {
                const int slot = memory[NOW] + delays[outgoing[k]];
                append(slot < slots ? slot : slot - slots, outgoing[k]);
            }
    }

    // The synapses that a spike reaches in this step, which leave the queue.
    std::vector<int>* peek() {
        arrived.clear();
        if (memory[SLOTS + 2 * memory[NOW]]) dequeue();
        return &arrived;
    }

    __attribute__((noinline)) void dequeue() {
        int &first = memory[SLOTS + 2 * memory[NOW]], &last = memory[SLOTS + 2 * memory[NOW] + 1];
        for (int node = first; node; node = memory[node + 1]) arrived.push_back(memory[node]);
        memory[last + 1] = memory[FREE];
        memory[FREE] = first;
        first = 0;
    }
};

}  // namespace bgbrian
