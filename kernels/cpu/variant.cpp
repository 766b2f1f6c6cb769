// Every kernel, for one type of sample and one instruction set. CMake compiles each combination.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#ifdef __AVX2__
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"  // GCC 12 warns of its own header
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop
#endif

#include "registry.h"

namespace {
namespace variant {

using Sample = SAMPLE;
using Real = std::conditional_t<sizeof(Sample) == 8, double, float>;

#include "lanes.h"
#include "elementary.h"
#include "../common.h"
#include "every_kernel.h"

}  // namespace variant
}  // namespace
