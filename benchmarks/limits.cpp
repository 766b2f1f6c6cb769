// Loops that do nothing but one kind of work, on vectors of BYTES. limits.py builds and times them.

#include <cstring>

typedef float Floats __attribute__((vector_size(BYTES)));
typedef int Integers __attribute__((vector_size(BYTES)));

#define KEEP(v) asm volatile("" : "+v"(v))
#define TWELVE _Pragma("GCC unroll 12") for (int i = 0; i < 12; ++i)

// A chain of dependent integer additions takes one cycle each, which gives the clock rate.
extern "C" void cycles(long count) {
    long x = 1;
    for (long round = 0; round < count; round += 12) TWELVE asm volatile("add %0, %0" : "+r"(x));
}

extern "C" void multiply_adds(long count) {
    Floats v[12] = {}, a = {};
    KEEP(a);
    for (long round = 0; round < count; round += 12) TWELVE {
        v[i] = v[i] * a + a;
        KEEP(v[i]);
    }
}

extern "C" void read_memory(const char* p, long bytes) {
    Integers all = {}, next;
    for (long at = 0; at < bytes; at += BYTES) {
        std::memcpy(&next, p + at, BYTES);
        all |= next;
    }
    KEEP(all);
}
