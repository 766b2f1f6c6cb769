// The tables of compiled kernels, which variant.cpp fills and library.cpp launches from. They are
// constants, so that the library needs no start-up code, and nothing of C++'s runtime.
#pragma once

#include <cstdint>
#include <type_traits>
#include <utility>

// One word of a launch.
union Argument {
    void* array;
    long long integer;
    double real;
};

// One entry of a table.
struct Kernel {
    const char* name;
    const char* types;  // a TYPE_CODE for each parameter
    const char* uses;   // a USE_CODE for each parameter
    int n_parameters;
    // Runs a range of teams. It is null if the kernel is not compiled for this type of sample.
    void (*run)(long long first_team, long long end_team, const Argument*);
};

// Each ends with an entry that has no name.
extern const Kernel kernels_for_short[];
extern const Kernel kernels_for_float[];
extern const Kernel kernels_for_double[];

extern thread_local long long current_team;

// The addresses of the next tile's samples that are still to be prefetched.
struct PrefetchRange {
    std::uintptr_t next;
    std::uintptr_t end;
    std::uintptr_t sample_bytes;
};
extern thread_local PrefetchRange prefetch_range;

// The letter of a type, as in Python's struct module.
template <class T>
constexpr char TYPE_CODE = std::is_floating_point_v<T> ? (sizeof(T) == 4 ? 'f' : 'd')
                           : sizeof(T) == 2            ? 'h'
                           : sizeof(T) == 4            ? 'i'
                                                       : 'q';

// Whether a parameter is a number (n), an array that is read (r), or one that is written (w).
template <class P>
constexpr char USE_CODE = !std::is_pointer_v<P>                       ? 'n'
                          : std::is_const_v<std::remove_pointer_t<P>> ? 'r'
                                                                      : 'w';

// Each variant gets a separate copy of what follows, compiled for its instruction set.
namespace {

// Returns an argument as the type P of its parameter.
template <class P> P unpack(const Argument& argument) {
    if constexpr (std::is_pointer_v<P>) return static_cast<P>(argument.array);
    else if constexpr (std::is_floating_point_v<P>) return argument.real;
    else return static_cast<P>(argument.integer);
}

// Calls a kernel with its arguments unpacked.
template <class... P, std::size_t... I>
void call(void (*body)(P...), const Argument* arguments, std::index_sequence<I...>) {
    body(unpack<P>(arguments[I])...);
}

// What a table holds for the kernel BODY, whose parameters have the types P.
template <auto BODY, class... P> struct Entry {
    static constexpr char TYPES[] = {TYPE_CODE<std::remove_pointer_t<P>>..., 0};
    static constexpr char USES[] = {USE_CODE<P>..., 0};

    static void run(long long first, long long end, const Argument* arguments) {
        for (current_team = first; current_team < end; ++current_team)
            call(BODY, arguments, std::index_sequence_for<P...>{});
    }
};

// Returns a kernel's entry in the table for Sample. 16-bit counts are computed in float, so a
// kernel that takes no samples is the same for both, and is compiled for float alone. One that
// takes nothing but counts is compiled for those alone.
template <class Sample, auto BODY, class... P>
constexpr Kernel make_entry(const char* name, void (*)(P...)) {
    using Compiled = Entry<BODY, P...>;
    constexpr bool TAKES_COUNTS = (std::is_same_v<P, const short*> || ...);
    if constexpr (std::is_same_v<Sample, short> != TAKES_COUNTS)
        return {name, nullptr, nullptr, 0, nullptr};
    else return {name, Compiled::TYPES, Compiled::USES, sizeof...(P), Compiled::run};
}

}  // namespace
