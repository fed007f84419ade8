// The program's side of process.py: it obeys commands on standard input until that ends.
#pragma once
#include <cstdio>
#include <cstring>
#include <vector>
#include "inputs.h"
#include "vector_math.h"
#if defined(_WIN32)
#include <fcntl.h>
#include <io.h>
#endif

namespace bgbrian {

void start();
void run(int64_t steps, const Change* change, const Change* end);

// An array that can be read and written. A vector takes the size of what is written to it.
struct Stored {
    struct Bytes {
        void* data;
        size_t size;
    };
    static constexpr size_t AS_IT_IS = -1;
    Bytes fixed;
    Bytes (*resized)(void* vector, size_t size) = nullptr;

    constexpr Stored(void* data, size_t size) : fixed{data, size} {}

    template <class Number>
    constexpr Stored(std::vector<Number>& numbers) : fixed{&numbers, 0}, resized(resize<Number>) {}

    template <class Number>
    static Bytes resize(void* vector, size_t size) {
        auto& numbers = *static_cast<std::vector<Number>*>(vector);
        if (size != AS_IT_IS) numbers.resize(size / sizeof(Number));
        return {numbers.data(), numbers.size() * sizeof(Number)};
    }

    // A result that the program goes on using, so that taking it must not empty it.
    static Stored kept(std::vector<double>& numbers) {
        Stored stored(numbers);
        stored.resized = [](void* vector, size_t) { return resize<double>(vector, AS_IT_IS); };
        return stored;
    }

    Bytes bytes(size_t size = AS_IT_IS) const { return resized ? resized(fixed.data, size) : fixed; }
};

inline int fail(const char* reason) {
    std::fputs(reason, stderr);
    return 1;
}

// If the input ends, our parent has finished or is gone.
inline void receive(void* data, size_t size) {
    if (size && std::fread(data, size, 1, stdin) < 1) std::_Exit(0);
}

inline void send(const void* data, size_t size) {
    if (size && std::fwrite(data, size, 1, stdout) < 1) std::_Exit(0);
}

// What fast-math would break, if a compiler kept it on against our flags.
inline bool arithmetic_holds() {
    volatile float one = 1, tiny = 1e-9f, zero = 0;
    const float large = one, small = tiny, sum = large + small, undefined = zero / zero;
    const bool keeps_rounding = small - (sum - large) == small;
    return keeps_rounding && !(undefined * undefined < 1) && std::abs(exp(large) - 2.7182817f) < 1e-5f;
}

inline int serve(const Stored* stored) {
#if defined(_WIN32)
    _setmode(_fileno(stdin), _O_BINARY);
    _setmode(_fileno(stdout), _O_BINARY);
#endif
    if (!arithmetic_holds())
        return fail("The compiler insists on fast-math, which gives wrong numbers. Set CXX to another.");
#if defined(__SSE2__)
    unsigned control;  // a decayed state becomes 0, as subnormal numbers are slow
    __asm__ volatile("stmxcsr %0" : "=m"(control));
    control |= 0x8040;
    __asm__ volatile("ldmxcsr %0" : : "m"(control));
#endif
    enum : int64_t { WRITE, START, RUN, READ, TAKE };
    std::vector<int64_t> payload;
    for (int64_t command[3];; std::fflush(stdout)) {
        receive(command, sizeof command);
        const auto [kind, number, size] = command;
        if (kind == WRITE) {
            const Stored::Bytes bytes = stored[number].bytes(size);
            if (bytes.size != size_t(size)) return fail("An array has the wrong size.");
            receive(bytes.data, size);
            continue;
        }
        payload.resize(size / sizeof(int64_t));
        receive(payload.data(), size);
        if (kind == START) start();
        if (kind == RUN) {
            const Change* const changes = reinterpret_cast<const Change*>(payload.data());
            run(number, changes, changes + size / sizeof(Change));
            send(&number, sizeof number);
        }
        for (size_t k = 0; (kind == READ || kind == TAKE) && k < payload.size(); k++) {
            const Stored::Bytes bytes = stored[payload[k]].bytes();
            const int64_t count = bytes.size;
            send(&count, sizeof count);
            send(bytes.data, bytes.size);
            if (kind == TAKE) stored[payload[k]].bytes(0);
        }
    }
}

}  // namespace bgbrian
