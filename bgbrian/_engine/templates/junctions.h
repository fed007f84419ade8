// The C++ side of `Junctions` in routines/junctions.py. Each copy of the circuit is solved by itself, so that its
// result does not depend on the others.
#pragma once
#include <cmath>
#include <cstdint>
#include <vector>

namespace bgbrian {

class Junctions {
    using Numbers = std::vector<double>;
    struct Cells {
        const double* uncoupled_change;
        int size, start;  // `start` is the first cell's place among the unknowns of a copy
    };
    struct Link {
        int source, target;  // `source` is -1 if the sum does not read v_pre
        const std::vector<int32_t> *pre, *post;
        Numbers *level, *by_post, *by_pre;
        const double* gain;
        double* total;
        size_t first, stop;  // the present copy's synapses
    };
    struct Entry {
        int row, column;
        double value;
    };
    static constexpr double TOLERANCE = 1e-12;  // volt
    std::vector<Cells> groups;
    std::vector<Link> links;
    std::vector<Entry> entries;  // off the diagonal
    int size = 0;
    Numbers right, diagonal, speed, change, residual, shadow, direction, pushed, step, response;

    // Calls `visit(link, synapse, row, column)` for each synapse of a copy.
    template <class Visit>
    void for_each(int copy, const Visit& visit) {
        for (Link& link : links) {
            const Cells &target = groups[link.target], &source = link.source < 0 ? target : groups[link.source];
            const int32_t *post = link.post->data(), *pre = link.source < 0 ? post : link.pre->data();
            for (size_t k = link.first; k < link.stop; k++)
                visit(link, k, target.start + post[k] - copy * target.size, source.start + pre[k] - copy * source.size);
        }
    }

    void multiply(const Numbers& x, Numbers& product) const {
        for (int k = 0; k < size; k++) product[k] = diagonal[k] * x[k];
        for (const Entry& entry : entries) product[entry.row] += entry.value * x[entry.column];
    }

    double dot(const Numbers& a, const Numbers& b) const {
        double sum = 0;
        for (int k = 0; k < size; k++) sum += a[k] * b[k];
        return sum;
    }

    // Moves along `toward` over the diagonal, by the multiple that `length` gives for its response.
    template <class Length>
    double move(const Numbers& toward, Numbers& effect, const Length& length) {
        for (int k = 0; k < size; k++) step[k] = toward[k] / diagonal[k];
        multiply(step, effect);
        double multiple = length();
        if (!std::isfinite(multiple)) multiple = 0;
        for (int k = 0; k < size; k++) change[k] += multiple * step[k], residual[k] -= multiple * effect[k];
        return multiple;
    }

    // Van der Vorst's BiCGSTAB, which begins afresh where it breaks down. If it fails, the cells diverge.
    void find_changes() {
        for (int k = 0; k < size; k++) change[k] = right[k] / diagonal[k];
        if (entries.empty()) return;
        multiply(change, residual);
        for (int k = 0; k < size; k++) residual[k] = right[k] - residual[k];
        const double allowed = size * TOLERANCE * TOLERANCE + 1e-28 * dot(right, right);
        double overlap = 0, alpha = 0, omega = 0;
        for (int round = 0; round < 1000 + 10 * size; round++) {
            const double error = dot(residual, residual);
            if (!(error > allowed)) return;
            const double now = dot(shadow, residual), beta = now / overlap * alpha / omega;
            if (std::isfinite(beta) && beta && now * now > 1e-16 * error * dot(shadow, shadow)) {
                for (int k = 0; k < size; k++) direction[k] = residual[k] + beta * (direction[k] - omega * pushed[k]);
                overlap = now;
            } else {
                shadow = direction = residual;
                overlap = error;
            }
            alpha = move(direction, pushed, [&] { return overlap / dot(shadow, pushed); });
            omega = move(residual, response, [&] { return dot(response, residual) / dot(response, response); });
        }
        for (double& each : change) each = NAN;
    }

    void solve_copy(int copy) {
        for (const Cells& cells : groups)
            for (int k = 0; k < cells.size; k++) right[cells.start + k] = cells.uncoupled_change[copy * cells.size + k];
        for (int k = 0; k < size; k++) speed[k] = 0, diagonal[k] = 1;
        for_each(copy, [&](Link& link, size_t k, int row, int) { speed[row] -= link.gain[(*link.post)[k]] * (*link.by_post)[k]; });
        entries.clear();
        for_each(copy, [&](Link& link, size_t k, int row, int column) {
            double &by_post = (*link.by_post)[k], &by_pre = (*link.by_pre)[k];
            const double gain = link.gain[(*link.post)[k]], both = speed[row] + (by_pre ? speed[column] : 0);
            const double implicit = (both > 2 ? 1 - 1 / both : 0.5) * (speed[row] < -1 ? -1 / speed[row] : 1);
            by_post *= implicit, by_pre *= implicit;
            right[row] += gain * (*link.level)[k];
            diagonal[row] -= gain * by_post;
            if (by_pre) entries.push_back({row, column, -gain * by_pre});
        });
        find_changes();
        for_each(copy, [&](Link& link, size_t k, int row, int column) {
            link.total[(*link.post)[k]] += (*link.level)[k] + (*link.by_post)[k] * change[row] + (*link.by_pre)[k] * change[column];
        });
    }

public:
    Numbers memory;  // it keeps nothing from step to step

    __attribute__((cold)) void add_cells(const double* uncoupled_change, int count) {
        groups.push_back({uncoupled_change, count, size});
        size += count;
        for (Numbers* each : {&right, &diagonal, &speed, &change, &residual, &shadow, &direction, &pushed, &step, &response})
            each->resize(size);
    }

    __attribute__((cold)) void add_link(
        int source, int target, const std::vector<int32_t>& pre, const std::vector<int32_t>& post,
        Numbers& level, Numbers& by_post, Numbers& by_pre, const double* gain, double* total) {
        links.push_back({source, target, &pre, &post, &level, &by_post, &by_pre, gain, total});
    }

    // The synapses of one copy are neighbours, and the copies come in order.
    void solve(int copies) {
        for (int copy = 0; copy < copies; copy++) {
            for (Link& link : links) {
                const int cells = groups[link.target].size;
                for (int k = copy * cells; k < (copy + 1) * cells; k++) link.total[k] = 0;
                link.first = link.stop = copy ? link.stop : 0;
                while (link.stop < link.post->size() && (*link.post)[link.stop] < (copy + 1) * cells) link.stop++;
            }
            solve_copy(copy);
        }
    }
};

}  // namespace bgbrian
