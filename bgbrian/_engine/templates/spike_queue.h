// The C++ side of `SpikeQueue` in routines/spike_queue.py.
#pragma once
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <vector>

namespace bgbrian {

// A spike travels as one entry for each bundle: the neighbouring synapses that share a source and a delay.
class SpikeQueue {
    // `memory` holds the present slot, the first free node, each slot's first and last node, and then the
    // nodes: a bundle, its time and the next node. 0 is no node.
    static constexpr int NOW = 0, FREE = 1, SLOTS = 2, NEXT = 2;
    static constexpr double ON_THE_EDGE = 1e-6;
    int slots = 1;
    bool is_sorted = false;
    std::vector<int> first_bundle, bundle_start, first_incoming;
    std::vector<double> bundle_delay;

    void hold(int slot, int bundle, double time) {
        size_t node = memory[FREE];
        if (node) {
            memory[FREE] = memory[node + NEXT];
        } else {
            node = memory.size();
            memory.resize(node + 3);
        }
        memory[node] = bundle;
        memory[node + 1] = time;
        memory[node + NEXT] = 0;
        double &first = memory[SLOTS + 2 * slot], &last = memory[SLOTS + 2 * slot + 1];
        (first ? memory[size_t(last) + NEXT] : first) = node;
        last = node;
    }

    void arrive(int end, int first, int stop, double time) {
        arrivals.push_back({time, first, stop, end, int(arrivals.size())});
    }

    __attribute__((noinline)) void release(int slot) {
        double &first = memory[SLOTS + 2 * slot], &last = memory[SLOTS + 2 * slot + 1];
        for (size_t node = first; node; node = memory[node + NEXT])
            arrive(0, bundle_start[memory[node]], bundle_start[memory[node] + 1], memory[node + 1]);
        memory[size_t(last) + NEXT] = memory[FREE];
        memory[FREE] = first;
        first = 0;
    }

    __attribute__((noinline)) void send(int end, const int32_t* cells, const double* times, int count, int64_t step, double dt) {
        for (int k = 0; k < count; k++) {
            const int cell = cells[k];
            if (end) {
                arrive(1, first_incoming[cell], first_incoming[cell + 1], times[k]);
                continue;
            }
            for (int bundle = first_bundle[cell]; bundle < first_bundle[cell + 1]; bundle++) {
                const double time = times[k] + bundle_delay[bundle];
                const int wait = int64_t(std::ceil(time / dt - 1 - ON_THE_EDGE)) - step, slot = memory[NOW] + wait;
                if (wait > 0)
                    hold(slot < slots ? slot : slot - slots, bundle, time);
                else
                    arrive(0, bundle_start[bundle], bundle_start[bundle + 1], time);
            }
        }
    }

    // Times that agree to a nanosecond keep their order, in which on_pre comes first.
    static int compare(const void* one, const void* other) {
        const Arrival &a = *static_cast<const Arrival*>(one), &b = *static_cast<const Arrival*>(other);
        const double gap = std::rint(1e9 * a.time) - std::rint(1e9 * b.time);
        return gap < 0 ? -1 : gap > 0 ? 1 : a.number - b.number;
    }

public:
    // For on_pre (end 0) the synapses from `first` to `stop`, and for on_post those places of `incoming`.
    struct Arrival {
        double time;
        int first, stop, end, number;
    };
    std::vector<Arrival> arrivals;
    size_t delivered = 0;
    std::vector<int> incoming;
    std::vector<double> delays, memory;

    // Without on_post there are no `targets`.
    __attribute__((cold)) void prepare(
        const std::vector<int32_t>& pre, const std::vector<int32_t>& post, int sources, int targets, double dt) {
        first_bundle.resize(sources + 1);
        for (size_t k = 0; k < pre.size(); k++) {
            if (k && pre[k] == pre[k - 1] && delays[k] == delays[k - 1]) continue;
            first_bundle[pre[k] + 1]++;
            bundle_start.push_back(k);
            bundle_delay.push_back(delays[k]);
            if (delays[k] / dt + 3 > slots) slots = delays[k] / dt + 3;
        }
        bundle_start.push_back(pre.size());
        for (int cell = 0; cell < sources; cell++) first_bundle[cell + 1] += first_bundle[cell];
        memory.resize(SLOTS + 2 * size_t(slots));
        std::vector<double>().swap(delays);
        if (!targets) return;
        first_incoming.resize(targets + 2);
        incoming.resize(post.size());
        for (const int cell : post) first_incoming[cell + 2]++;
        for (int cell = 2; cell < targets + 2; cell++) first_incoming[cell] += first_incoming[cell - 1];
        for (size_t k = 0; k < post.size(); k++) incoming[first_incoming[post[k] + 1]++] = k;
    }

    void advance() {
        arrivals.clear();
        delivered = 0;
        is_sorted = first_incoming.empty();
        const int slot = int(memory[NOW]) + 1 == slots ? 0 : int(memory[NOW]) + 1;
        memory[NOW] = slot;
        if (memory[SLOTS + 2 * slot]) release(slot);
    }

    // Takes the last `count` spikes of a log.
    void push(int end, const std::vector<int32_t>& cells, const std::vector<double>& times, int count, int64_t step, double dt) {
        if (count) send(end, &cells[cells.size() - count], &times[times.size() - count], count, step, dt);
    }

    bool is_due() {
        if (!is_sorted && arrivals.size() > 1) std::qsort(arrivals.data(), arrivals.size(), sizeof(Arrival), compare);
        is_sorted = true;
        return delivered < arrivals.size();
    }
};

}  // namespace bgbrian
