// What a kernel expects of CUDA, for a host compiler. runtime.cpp does the work.

#include <math.h>
#include <string.h>

#include <type_traits>
#include <utility>

#define __device__
#define __global__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static thread_local  // the runtime finds this storage, and fills it with garbage

struct Index {
    unsigned x, y, z;
};
extern Index threadIdx, blockIdx, blockDim;

void __syncthreads();
long long exchange_in_warp(unsigned mask, long long bits, int from_lane);

template <class T> T __shfl_sync(unsigned mask, T value, int from_lane) {
    long long bits = 0;
    memcpy(&bits, &value, sizeof value);
    bits = exchange_in_warp(mask, bits, from_lane);
    memcpy(&value, &bits, sizeof value);
    return value;
}

template <class T> T __shfl_xor_sync(unsigned mask, T value, int distance) {
    return __shfl_sync(mask, value, threadIdx.x % 32 ^ distance);
}

inline double __longlong_as_double(long long bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

template <class T> constexpr char type_code() {
    if (std::is_floating_point_v<T>) return sizeof(T) == 4 ? 'f' : 'd';
    return sizeof(T) == 2 ? 'h' : sizeof(T) == 4 ? 'i' : 'q';
}

// Upper case for a pointer.
template <class... P> const char* types_of(void (*)(P...)) {
    static const char codes[] = {
        char(type_code<std::remove_pointer_t<P>>() - 32 * std::is_pointer_v<P>)..., 0};
    return codes;
}

// As the driver does: each parameter is read from the bytes that its argument points at.
template <class... P, size_t... I>
void invoke(void (*kernel)(P...), void** arguments, std::index_sequence<I...>) {
    kernel(*static_cast<P*>(arguments[I])...);
}

template <class... P> void invoke(void (*kernel)(P...), void** arguments) {
    invoke(kernel, arguments, std::index_sequence_for<P...>{});
}

#define EXPORT(name)                                                            \
    extern "C" const char* name##_types() { return types_of(name); }           \
    extern "C" void name##_thread(void** arguments) { invoke(name, arguments); }
