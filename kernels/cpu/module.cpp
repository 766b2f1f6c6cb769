// The Python module: checks launches against their kernels, then runs them without the GIL.

#include <nanobind/nanobind.h>

#include <algorithm>
#include <climits>
#include <list>
#ifdef __x86_64__
#include <xmmintrin.h>
#endif

#include "registry.h"

namespace nb = nanobind;

thread_local long long current_team;

std::map<std::pair<std::string, char>, Kernel>& compiled_kernels() {
    static std::map<std::pair<std::string, char>, Kernel> kernels;
    return kernels;
}

namespace {

constexpr std::size_t MOST_ARGUMENTS = 24;

// A decaying filter would crawl through subnormal numbers. CuPy flushes them to zero as well.
struct FlushSubnormals {
#ifdef __x86_64__
    const unsigned before = _mm_getcsr();
    FlushSubnormals() { _mm_setcsr(before | 0x8040); }
    ~FlushSubnormals() { _mm_setcsr(before); }
#endif
};

class Arguments {
    Py_buffer views[MOST_ARGUMENTS];
    std::size_t held = 0;

public:
    Argument values[MOST_ARGUMENTS];

    ~Arguments() {
        while (held) PyBuffer_Release(&views[--held]);
    }

    bool set(std::size_t i, nb::handle given, Parameter wanted) {
        if (!wanted.is_array) {
            if (wanted.type == 'd') return nb::try_cast(given, values[i].real);
            long long& integer = values[i].integer;
            if (PyFloat_Check(given.ptr()) || !nb::try_cast(given, integer)) return false;
            return wanted.type == 'q' || (INT_MIN <= integer && integer <= INT_MAX);
        }
        const int flags =
            PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (wanted.is_written ? PyBUF_WRITABLE : 0);
        if (PyObject_GetBuffer(given.ptr(), &views[held], flags) != 0) {
            PyErr_Clear();
            return false;
        }
        const Py_buffer& view = views[held++];
        values[i].array = view.buf;
        const char type = view.format[0] == 'l' ? TYPE_CODE<long> : view.format[0];
        return type == wanted.type;
    }
};

struct Launch {
    const Kernel* kernel;
    long long teams, windows_per_team;  // which is 0 if its teams do not follow the windows
    Arguments arguments;

    explicit Launch(nb::handle row)
        : teams(nb::cast<long long>(row[2])), windows_per_team(nb::cast<long long>(row[3])) {
        const std::string name = nb::cast<const char*>(row[0]);
        kernel = &compiled_kernels().at({name, nb::cast<char>(row[1])});
        const auto given = nb::cast<nb::tuple>(row[4]);
        if (given.size() != kernel->parameters.size() || given.size() > MOST_ARGUMENTS)
            throw nb::type_error((name + ": wrong number of arguments").c_str());
        for (std::size_t i = 0; i < given.size(); ++i)
            if (!arguments.set(i, given[i], kernel->parameters[i]))
                throw nb::type_error(
                    (name + ": wrong type or layout of argument " + std::to_string(i)).c_str());
    }

    void run(long long first, long long end) const {
        kernel->run(first, std::min(end, teams), arguments.values);
    }
};

// Each row is (kernel, type of sample, teams, windows per team, arguments). Those that follow the
// windows take turns, a tile at a time. The others come after them, whole.
void run(nb::list rows) {
    std::list<Launch> launches;
    long long tile = 1, windows = 0;
    for (nb::handle row : rows) {
        const Launch& launch = launches.emplace_back(row);
        tile = std::max(tile, launch.windows_per_team);
        windows = std::max(windows, launch.teams * launch.windows_per_team);
    }
    nb::gil_scoped_release released;
    [[maybe_unused]] FlushSubnormals flushing;
    for (long long first = 0; first < windows; first += tile)
        for (const Launch& launch : launches)
            if (const long long each = launch.windows_per_team)
                launch.run(first / each, (first + tile) / each);
    for (const Launch& launch : launches)
        if (!launch.windows_per_team) launch.run(0, launch.teams);
}

// The instruction sets that this CPU runs, the widest first, with the bytes in a vector of each.
nb::dict instruction_sets() {
    nb::dict sets;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw") &&
        __builtin_cpu_supports("avx512vl"))
        sets["avx512"] = 64;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) sets["avx2"] = 32;
#endif
    sets["baseline"] = 16;
    return sets;
}

}  // namespace

#define NAMED_MODULE(name, variable) NB_MODULE(name, variable)  // expands the name first

NAMED_MODULE(MODULE, m) {
    m.def("run", run);
    m.def("instruction_sets", instruction_sets);
}
