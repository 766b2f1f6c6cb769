// Compiles all kernels for one type of sample and one instruction set. building/native.py defines
// SAMPLE and TABLE, and writes every_kernel.h, which includes the .cu files and lists the kernels.

#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#ifdef __AVX2__
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"  // GCC 12 warns about this header
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#include "registry.h"

namespace {
namespace variant {

using Sample = SAMPLE;
using Real = std::conditional_t<sizeof(Sample) == 8, double, float>;

#include "lanes.h"
#include "elementary.h"

// Clang's `flatten` goes only one call deep, and a lambda left as a call keeps its sums in memory.
#ifdef __clang__
#pragma clang attribute push(__attribute__((always_inline)), apply_to = function)
#endif
#include "../common.h"
#include "every_kernel.h"
#ifdef __clang__
#pragma clang attribute pop
#endif

}  // namespace variant
}  // namespace

#define TABLE_ENTRY(name) make_entry<variant::Sample, variant::name>(#name, variant::name),
const Kernel TABLE[] = {EVERY_KERNEL(TABLE_ENTRY){}};
