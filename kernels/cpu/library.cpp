// The plain C interface to the kernels of one instruction set. _backends/library.py calls it.

#include <cstring>
#ifdef __x86_64__
#include <xmmintrin.h>
#endif

#include "export.h"
#include "registry.h"

thread_local long long current_team;
thread_local PrefetchRange prefetch_range;

namespace {

// Flushes subnormal numbers to zero while it lives, as CuPy does on a GPU. A decaying filter would
// otherwise crawl through them.
struct FlushSubnormals {
#if defined(__x86_64__)
    static constexpr unsigned RESULTS = 0x8000;
    static constexpr unsigned OPERANDS = 0x40;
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

// One launch, as read from those words.
struct Launch {
    const Kernel* kernel;
    long long teams;
    long long windows_per_team;  // 0 if the teams do not follow the windows
    const Argument* arguments;

    // Runs those of the teams from `first` to before `end` that the launch has.
    void run(long long first, long long end) const {
        kernel->run(first, end < teams ? end : teams, arguments);
    }
};

// Calls visit(launch) for each of the launches that lie end to end in `words`.
template <class F> void for_each_launch(const Argument* words, long long n_launches, F visit) {
    for (; n_launches > 0; --n_launches) {
        const auto* kernel = static_cast<const Kernel*>(words[KERNEL].array);
        const long long teams = words[TEAMS].integer;
        const long long windows_per_team = words[WINDOWS_PER_TEAM].integer;
        visit(Launch{kernel, teams, windows_per_team, words + ARGUMENTS});
        words += ARGUMENTS + kernel->n_parameters;
    }
}

}  // namespace

// Returns the kernel for a type of sample, given by its TYPE_CODE, or null if there is none.
// Kernels that take no samples are listed under float for 16-bit counts too.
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

// Runs a list of launches. Those that follow the windows take turns, a tile at a time, so that the
// tile stays in the cache. The others come after them, whole.
EXPORT void run(const Argument* words, long long n_launches) {
    [[maybe_unused]] FlushSubnormals flushing;
    long long tile_width = 1;
    long long n_windows = 0;
    for_each_launch(words, n_launches, [&](Launch launch) {
        if (launch.windows_per_team > tile_width) tile_width = launch.windows_per_team;
        if (launch.teams * launch.windows_per_team > n_windows)
            n_windows = launch.teams * launch.windows_per_team;
    });
    for (long long first = 0; first < n_windows; first += tile_width) {
        for_each_launch(words, n_launches, [&](Launch launch) {
            const long long per_team = launch.windows_per_team;
            if (per_team) launch.run(first / per_team, (first + tile_width) / per_team);
        });
    }
    for_each_launch(words, n_launches, [](Launch launch) {
        if (!launch.windows_per_team) launch.run(0, launch.teams);
    });
}
