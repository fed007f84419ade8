// What Brian2's generated statements take for granted.
#pragma once
#define _USE_MATH_DEFINES  // M_PI on Windows
#if defined(BGBRIAN_WITHOUT_CPP_LIBRARY)
#define _LIBCPP_VERBOSE_ABORT(...) __builtin_abort()
#endif
#include <math.h>
#include <cstdint>
#include <cstdlib>
#include <vector>

#if defined(BGBRIAN_WITHOUT_CPP_LIBRARY)  // all that a vector needs of it
void* operator new(size_t size) {
    void* const memory = std::malloc(size ? size : 1);
    if (!memory) std::abort();
    return memory;
}
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, size_t) noexcept { std::free(memory); }
#endif

using namespace std;

template <class Number>
inline int int_(Number value) { return int(value); }
