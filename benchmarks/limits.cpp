// Loops that do nothing but one kind of AVX2 work. limits.py builds and times them.
#include <immintrin.h>

#define KEEP(v) asm volatile("" : "+x"(v))
#define TWELVE _Pragma("GCC unroll 12") for (int i = 0; i < 12; ++i)

// A chain of dependent integer additions takes one cycle each, which gives the clock rate.
extern "C" void cycles(long count) {
    long x = 1;
    for (long round = 0; round < count; round += 12) TWELVE asm volatile("add %0, %0" : "+r"(x));
}

extern "C" void multiply_adds(long count) {
    __m256 v[12] = {}, a = _mm256_set1_ps(0.5f);
    for (long round = 0; round < count; round += 12) TWELVE {
        v[i] = _mm256_fmadd_ps(a, a, v[i]);
        KEEP(v[i]);
    }
}

// Higuchi's three operations (difference, absolute value, sum) on registers alone.
extern "C" void increments(long count) {
    __m256 sum[6] = {}, x[6] = {}, one = _mm256_set1_ps(1), sign = _mm256_set1_ps(-0.0f);
    KEEP(one);
    for (long round = 0; round < count; round += 12) TWELVE {
        x[i % 6] = _mm256_fmsub_ps(one, one, x[i % 6]);
        KEEP(x[i % 6]);
        sum[i % 6] = _mm256_add_ps(sum[i % 6], _mm256_andnot_ps(sign, x[i % 6]));
        KEEP(sum[i % 6]);
    }
}

extern "C" void read_memory(const float* p, long count) {
    __m256 all = {};
    for (long i = 0; i < count; i += 8) all = _mm256_or_ps(all, _mm256_loadu_ps(p + i));
    KEEP(all);
}
