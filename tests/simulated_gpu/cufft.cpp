// cuFFT's transforms of real rows. It is a library of its own, so that a test can leave it out.

#include <complex>
#include <map>
#include <numbers>

#include "memory.h"
#include "streams.h"

namespace {

enum Result { DONE = 0, ALLOC_FAILED = 2, EXEC_FAILED = 6, NOT_IMPLEMENTED = 14 };

struct Plan {
    long length = 0, rows = 0;
    Stream* stream = nullptr;
};
auto& plans = *new std::map<int, Plan>;

using Series = std::vector<std::complex<double>>;

// Cooley and Tukey's recursion, on the smallest factor of the length.
Series fourier(const Series& x) {
    const std::size_t n = x.size();
    if (n == 1) return x;
    std::size_t factor = 2;
    while (n % factor) ++factor;
    Series result(n);
    for (std::size_t first = 0; first < factor; ++first) {
        Series some;
        for (std::size_t t = first; t < n; t += factor) some.push_back(x[t]);
        const Series part = fourier(some);
        for (std::size_t k = 0; k < n; ++k)
            result[k] += part[k % part.size()] *
                         std::polar(1.0, -2 * std::numbers::pi * (first * k % n) / n);
    }
    return result;
}

template <class T> int transform(int handle, const T* rows, std::complex<T>* out) {
    const int status = call([&] {
        const Plan plan = plans.at(handle);
        const long bins = plan.length / 2 + 1;
        const auto source = array_at(Word(rows)), target = array_at(Word(out));
        if (Word(rows) % sizeof *out ||
            !source->holds(Word(rows), plan.rows * plan.length * sizeof(T)))
            throw Fault("cuFFT was given rows that are misaligned or too short");
        Stream::of(plan.stream).add([=, kept_alive = source] {
            target->note_filled(Word(out), plan.rows * bins * sizeof *out);
            for (long row = 0; row < plan.rows; ++row) {
                const T* own = rows + row * plan.length;
                const Series found = fourier(Series(own, own + plan.length));
                for (long k = 0; k < bins; ++k) out[row * bins + k] = found[k];
            }
        });
    });
    return status ? EXEC_FAILED : DONE;
}

}  // namespace

extern "C" {

int cufftGetVersion(int* version) {
    *version = 11400;
    return DONE;
}

int cufftCreate(int* handle) {
    static int made;
    const int status = call([&] {
        current_device();
        plans[*handle = ++made] = {};
        machine.plans = plans.size();
    });
    return status ? EXEC_FAILED : DONE;
}

int cufftDestroy(int handle) {
    const int status = call([&] {
        plans.erase(handle);
        machine.plans = plans.size();
    });
    return status ? EXEC_FAILED : DONE;
}

int cufftSetAutoAllocation(int, int) { return DONE; }
int cufftSetWorkArea(int, void*) { return DONE; }

int cufftSetStream(int handle, Stream* stream) {
    return call([&] { plans.at(handle).stream = stream; }) ? EXEC_FAILED : DONE;
}

int cufftMakePlan1d(int handle, int length, int type, int rows, std::size_t* work_bytes) {
    enum { FLOAT_TO_COMPLEX = 0x2a, DOUBLE_TO_COMPLEX = 0x6a };
    if (type != FLOAT_TO_COMPLEX && type != DOUBLE_TO_COMPLEX) return NOT_IMPLEMENTED;
    if (machine.fft_error) return machine.fft_error;
    if (long(length) * rows > machine.fft_samples) return ALLOC_FAILED;
    *work_bytes = sizeof(double) * length * rows;
    return call([&] { plans.at(handle) = {length, rows}; }) ? EXEC_FAILED : DONE;
}

int cufftExecR2C(int handle, float* rows, std::complex<float>* out) {
    return transform(handle, rows, out);
}
int cufftExecD2Z(int handle, double* rows, std::complex<double>* out) {
    return transform(handle, rows, out);
}

// CuPy's module loads only if these exist.
#define LEFT_OUT(name) \
    int cufft##name() { return NOT_IMPLEMENTED; }
LEFT_OUT(ExecC2C)
LEFT_OUT(ExecC2R)
LEFT_OUT(ExecZ2D)
LEFT_OUT(ExecZ2Z)
LEFT_OUT(MakePlanMany)
LEFT_OUT(XtExec)
LEFT_OUT(XtExecDescriptorC2C)
LEFT_OUT(XtExecDescriptorZ2Z)
LEFT_OUT(XtMakePlanMany)
LEFT_OUT(XtMemcpy)
LEFT_OUT(XtSetGPUs)
LEFT_OUT(XtSetWorkArea)

}  // extern "C"
