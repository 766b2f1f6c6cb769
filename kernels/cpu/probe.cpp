// Says which instruction sets this CPU can run. It is a library of its own, built for the oldest
// CPUs, so that no other is even loaded where it would die of an illegal instruction.

#ifdef __x86_64__
#include <cpuid.h>
#endif

#include "export.h"

// Their names, the widest first.
EXPORT const char* instruction_sets() {
#ifdef __x86_64__
    unsigned a, b, basic, extended, c, d;
    if (!__get_cpuid(1, &a, &b, &basic, &d) || !__get_cpuid_count(7, 0, &a, &extended, &c, &d))
        return "baseline";
    const auto has = [](unsigned found, unsigned wanted) { return (found & wanted) == wanted; };
    if (!has(basic, bit_OSXSAVE | bit_AVX | bit_FMA)) return "baseline";

    // The operating system must also save the wider registers when it switches threads.
    constexpr unsigned YMM_REGISTERS = 0x06, ZMM_REGISTERS = 0xe0;
    unsigned saved;
    asm volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!has(saved, YMM_REGISTERS) || !has(extended, bit_AVX2)) return "baseline";
    if (has(saved, ZMM_REGISTERS) &&
        has(extended, bit_AVX512F | bit_AVX512DQ | bit_AVX512BW | bit_AVX512VL))
        return "avx512 avx2 baseline";
    return "avx2 baseline";
#else
    return "baseline";
#endif
}
