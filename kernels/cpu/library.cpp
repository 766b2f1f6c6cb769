// The plain C interface to the kernels of one instruction set. _backends/library.py calls it.

#include <cstring>
#ifdef __x86_64__
#include <xmmintrin.h>
#endif

#include "export.h"
#include "registry.h"

thread_local long long current_team;
thread_local Expected expected;

namespace {

// A decaying filter would crawl through subnormal numbers. CuPy flushes them to zero as well.
struct FlushSubnormals {
#if defined(__x86_64__)
    static constexpr unsigned RESULTS = 0x8000, OPERANDS = 0x40;
    const unsigned before = _mm_getcsr();
    FlushSubnormals() { _mm_setcsr(before | RESULTS | OPERANDS); }
    ~FlushSubnormals() { _mm_setcsr(before); }
#elif defined(__aarch64__)
    static constexpr std::uint64_t BOTH = 1 << 24;
    std::uint64_t before;
    FlushSubnormals() {
        asm volatile("mrs %0, fpcr" : "=r"(before));
        asm volatile("msr fpcr, %0" : : "r"(before | BOTH) : "memory");
    }
    ~FlushSubnormals() { asm volatile("msr fpcr, %0" : : "r"(before) : "memory"); }
#endif
};

// A launch is these three words, and then one for each argument.
enum Word { KERNEL, TEAMS, WINDOWS_PER_TEAM, ARGUMENTS };

struct Launch {
    const Kernel* kernel;
    long long teams, windows_per_team;  // which is 0 if its teams do not follow the windows
    const Argument* arguments;

    void run(long long first, long long end) const {
        kernel->run(first, end < teams ? end : teams, arguments);
    }
};

template <class F> void each_launch(const Argument* words, long long count, F visit) {
    for (; count > 0; --count) {
        const auto* kernel = static_cast<const Kernel*>(words[KERNEL].array);
        const long long teams = words[TEAMS].integer, each = words[WINDOWS_PER_TEAM].integer;
        visit(Launch{kernel, teams, each, words + ARGUMENTS});
        words += ARGUMENTS + std::strlen(kernel->types);
    }
}

}  // namespace

EXPORT const Kernel* find_kernel(const char* name, char sample) {
    const Kernel* kernel = sample == TYPE_CODE<short>   ? kernels_for_short
                           : sample == TYPE_CODE<float> ? kernels_for_float
                                                        : kernels_for_double;
    for (; kernel->name; ++kernel)
        if (kernel->run && !std::strcmp(kernel->name, name)) return kernel;
    return sample == TYPE_CODE<short> ? find_kernel(name, TYPE_CODE<float>) : nullptr;
}

EXPORT const char* parameter_types(const Kernel* kernel) { return kernel->types; }
EXPORT const char* parameter_uses(const Kernel* kernel) { return kernel->uses; }

// Launches that follow the windows take turns, a tile at a time. The others come after them, whole.
EXPORT void run(const Argument* words, long long count) {
    [[maybe_unused]] FlushSubnormals flushing;
    long long tile = 1, windows = 0;
    each_launch(words, count, [&](Launch launch) {
        if (launch.windows_per_team > tile) tile = launch.windows_per_team;
        if (launch.teams * launch.windows_per_team > windows)
            windows = launch.teams * launch.windows_per_team;
    });
    for (long long first = 0; first < windows; first += tile)
        each_launch(words, count, [&](Launch launch) {
            if (const long long each = launch.windows_per_team)
                launch.run(first / each, (first + tile) / each);
        });
    each_launch(words, count, [](Launch launch) {
        if (!launch.windows_per_team) launch.run(0, launch.teams);
    });
}
