// The list of compiled kernels, which each KERNEL adds itself to and module.cpp launches from.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

union Argument {
    void* array;
    long long integer;
    double real;
};

struct Parameter {
    char type;  // as in Python's struct module
    bool is_array, is_written;
};

struct Kernel {
    std::vector<Parameter> parameters;
    std::function<void(long long first_team, long long end, const Argument*)> run;
};

// By name and type of sample.
std::map<std::pair<std::string, char>, Kernel>& compiled_kernels();

extern thread_local long long current_team;

template <class T>
constexpr char TYPE_CODE = std::is_floating_point_v<T> ? (sizeof(T) == 4 ? 'f' : 'd')
                           : sizeof(T) == 2            ? 'h'
                           : sizeof(T) == 4            ? 'i'
                                                       : 'q';

template <class P> Parameter describe() {
    using T = std::remove_pointer_t<P>;
    return {TYPE_CODE<T>, std::is_pointer_v<P>, std::is_pointer_v<P> && !std::is_const_v<T>};
}

template <class P> P unpack(const Argument& argument) {
    if constexpr (std::is_pointer_v<P>) return static_cast<P>(argument.array);
    else if constexpr (std::is_floating_point_v<P>) return argument.real;
    else return static_cast<P>(argument.integer);
}

template <class... P, std::size_t... I>
void call(void (*body)(P...), const Argument* arguments, std::index_sequence<I...>) {
    body(unpack<P>(arguments[I])...);
}

template <class Sample, class... P> bool list_kernel(const char* name, void (*body)(P...)) {
    const auto run = [body](long long first, long long end, const Argument* arguments) {
        for (current_team = first; current_team < end; ++current_team)
            call(body, arguments, std::index_sequence_for<P...>{});
    };
    compiled_kernels()[{name, TYPE_CODE<Sample>}] = {{describe<P>()...}, run};
    return true;
}
