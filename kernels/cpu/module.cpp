// The Python module: checks a launch's arguments against the kernel, then runs it without the GIL.

#include <nanobind/nanobind.h>

#include <climits>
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
        const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (wanted.is_written ? PyBUF_WRITABLE : 0);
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

void launch(const char* name, char sample, long long teams, nb::tuple given) {
    const Kernel& kernel = compiled_kernels().at({name, sample});
    if (given.size() != kernel.parameters.size() || given.size() > MOST_ARGUMENTS)
        throw nb::type_error((std::string(name) + ": wrong number of arguments").c_str());
    Arguments arguments;
    for (std::size_t i = 0; i < given.size(); ++i)
        if (!arguments.set(i, given[i], kernel.parameters[i]))
            throw nb::type_error(
                (std::string(name) + ": wrong type or layout of argument " + std::to_string(i)).c_str());
    nb::gil_scoped_release released;
    [[maybe_unused]] FlushSubnormals flushing;
    kernel.run(teams, arguments.values);
}

bool cpu_has_avx2() {
#ifdef __x86_64__
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return false;
#endif
}

}  // namespace

#define NAMED_MODULE(name, variable) NB_MODULE(name, variable)  // expands the name first

NAMED_MODULE(MODULE, m) {
    m.def("launch", launch);
    m.def("cpu_has_avx2", cpu_has_avx2);
}
