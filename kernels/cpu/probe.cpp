// Says which instruction sets this CPU can run. It is a separate library, built for the oldest
// CPUs, so that no other is even loaded where it would die of an illegal instruction.

#ifdef __x86_64__
#include <cpuid.h>
#endif

#include "export.h"

// Returns their names, the widest first, with spaces between.
EXPORT const char* instruction_sets() {
#ifdef __x86_64__
    unsigned basic;     // feature bits
    unsigned extended;  // more of them
    unsigned unused;
    if (!__get_cpuid(1, &unused, &unused, &basic, &unused)) return "baseline";
    if (!__get_cpuid_count(7, 0, &unused, &extended, &unused, &unused)) return "baseline";
    const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
    if (!has(basic, bit_OSXSAVE | bit_AVX | bit_FMA)) return "baseline";

    // The operating system must also save the wider registers when it switches threads.
    constexpr unsigned YMM_REGISTERS = 0x06;
    constexpr unsigned ZMM_REGISTERS = 0xe0;
    unsigned saved_registers;
    asm volatile("xgetbv" : "=a"(saved_registers), "=d"(unused) : "c"(0));
    if (!has(saved_registers, YMM_REGISTERS) || !has(extended, bit_AVX2)) return "baseline";
    if (has(saved_registers, ZMM_REGISTERS) &&
        has(extended, bit_AVX512F | bit_AVX512DQ | bit_AVX512BW | bit_AVX512VL))
        return "avx512 avx2 baseline";
    return "avx2 baseline";
#else
    return "baseline";
#endif
}
