// What Brian2's generated statements take for granted.
#pragma once
#define _USE_MATH_DEFINES  // M_PI on Windows
#include <math.h>
#include <cstdint>
#include <cstdlib>
#include <vector>

using namespace std;

template <class Number>
inline int int_(Number value) { return int(value); }
