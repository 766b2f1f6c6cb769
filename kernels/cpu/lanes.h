// The vocabulary of the kernels on a CPU: a lane is an element of a SIMD vector, and a team is one
// call with a single warp. cuda/lanes.h is its twin; common.h says what the names are for.

#define DEVICE inline __attribute__((always_inline))
#define KERNEL(name, WARPS, ...) __attribute__((flatten, noinline)) void name(__VA_ARGS__)
#define SHARED
#define UNROLL _Pragma("GCC unroll 16")

#if defined(__AVX512F__)
constexpr int VECTOR_BYTES = 64;
#elif defined(__AVX2__)
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;  // SSE2 and NEON
#endif

template <class T, int N> struct VectorOf {
    typedef T type __attribute__((vector_size(N * sizeof(T))));
};
template <class T, int N = VECTOR_BYTES / sizeof(T)> using Vector = typename VectorOf<T, N>::type;

using Lane = Vector<Real>;
using Double = Vector<double>;
using Packed = Vector<Sample>;
using Bits = Vector<unsigned>;
template <class V> using Element = std::decay_t<decltype(V{}[0])>;
template <class V> using Counter = decltype(V{} < V{});
template <class V> constexpr int LANES = sizeof(V) / sizeof(Element<V>);

constexpr bool ON_A_GPU = false;

DEVICE long long team() { return current_team; }
constexpr long long slot(long long = 0) { return 0; }
constexpr int warp() { return 0; }
constexpr int warps() { return 1; }
constexpr bool first_lane() { return true; }
DEVICE void sync() {}

template <class V, class F, int... L>
DEVICE V gather(F value_of, std::integer_sequence<int, L...>) {
    return V{Element<V>(value_of(L))...};
}

template <class V, class F> DEVICE V gather(F value_of) {
    return gather<V>(value_of, std::make_integer_sequence<int, LANES<V>>{});
}

template <class V, class F> DEVICE void scatter(V v, F put) {
    for (int l = 0; l < LANES<V>; ++l) put(l, v[l]);
}

template <class V, class T> DEVICE V load(const T* p) {
    [[maybe_unused]] constexpr bool WIDENED = sizeof(Element<V>) == 2 * sizeof(T);
#if defined(__AVX512F__)  // GCC splits these conversions into halves.
    if constexpr (WIDENED && sizeof(T) == 2)
        return __builtin_convertvector(
            Vector<int>(_mm512_cvtepi16_epi32(_mm256_loadu_si256((const __m256i*)p))), V);
    if constexpr (std::is_same_v<T, float> && WIDENED) return _mm512_cvtps_pd(_mm256_loadu_ps(p));
    if constexpr (sizeof(Element<V>) == 4 * sizeof(T))
        return _mm512_cvtepi32_pd(_mm256_cvtepi16_epi32(_mm_loadu_si128((const __m128i*)p)));
#elif defined(__AVX2__)
    if constexpr (WIDENED && sizeof(T) == 2)
        return __builtin_convertvector(
            Vector<int>(_mm256_cvtepi16_epi32(_mm_loadu_si128((const __m128i*)p))), V);
    if constexpr (std::is_same_v<T, float> && WIDENED) return _mm256_cvtps_pd(_mm_loadu_ps(p));
#endif
    Vector<T, LANES<V>> v;
    std::memcpy(&v, p, sizeof v);
    return __builtin_convertvector(v, V);
}

template <class T, class V> DEVICE void store(T* p, V v) {
    const auto converted = __builtin_convertvector(v, Vector<T, LANES<V>>);
    std::memcpy(p, &converted, sizeof converted);
}

// Only the ends of rows need these. For many lanes, one copy saves a good part of a build's time.
template <class V, class T>
__attribute__((noinline)) V load_one_by_one(const T* p, int count, Element<V> fill) {
    V v = fill - V{};
    for (int l = 0; l < count; ++l) v[l] = Element<V>(p[l]);
    return v;
}

template <class V, class T> DEVICE V load_first(const T* p, int count, Element<V> fill) {
    if constexpr (LANES<V> > 8) return load_one_by_one<V>(p, count, fill);
    else return gather<V>([&](int l) { return l < count ? Element<V>(p[l]) : fill; });
}

template <class T, class V> __attribute__((noinline)) void store_first(T* p, V v, int count) {
    for (int l = 0; l < count; ++l) p[l] = T(v[l]);
}

template <class V> DEVICE void accumulate(double* p, V v) {
    Element<V> values[LANES<V>];
    store(values, v);
    UNROLL for (int l = 0; l < LANES<V>; l += LANES<Double>)
        store(p + l, load<Double>(p + l) + load<Double>(values + l));
}

// Lane l of the result is element From::at(l) of a and b laid end to end.
template <class From, class V, int... L>
DEVICE V shuffle(V a, V b, std::integer_sequence<int, L...>) {
#ifdef __clang__
    return __builtin_shufflevector(a, b, From::at(L)...);
#else
    return __builtin_shuffle(a, b, Counter<V>{From::at(L)...});
#endif
}

template <class From, class V> DEVICE V shuffle(V a, V b) {
    return shuffle<From>(a, b, std::make_integer_sequence<int, LANES<V>>{});
}

template <int ODD> struct EverySecond {
    static constexpr int at(int l) { return 2 * l + ODD; }
};

// Alternates between a and b within groups of GROUP lanes, from the lower or upper half of each.
template <int UPPER, int GROUP = LANES<Lane>> struct Interleaved {
    static constexpr int at(int l) {
        return l / GROUP * GROUP + l % GROUP / 2 + UPPER * GROUP / 2 + l % 2 * LANES<Lane>;
    }
};

template <int UPPER> struct Halves {
    static constexpr int N = LANES<Lane>;
    static constexpr int at(int l) { return l % (N / 2) + UPPER * N / 2 + l / (N / 2) * N; }
};

template <class T> DEVICE void load_pairs(const T* p, Lane& even, Lane& odd) {
    if constexpr (std::is_same_v<T, short>) {  // each pair is one little-endian integer
        Vector<int, LANES<Lane>> pairs;
        std::memcpy(&pairs, p, sizeof pairs);
        even = __builtin_convertvector(pairs << 16 >> 16, Lane);
        odd = __builtin_convertvector(pairs >> 16, Lane);
        return;
    }
#if defined(__AVX2__) && !defined(__AVX512F__)  // whose shuffles across halves are slow
    if constexpr (std::is_same_v<T, float>) {
        const __m256 a = _mm256_loadu2_m128(p + 8, p), b = _mm256_loadu2_m128(p + 12, p + 4);
        even = Lane(_mm256_shuffle_ps(a, b, 0x88)), odd = Lane(_mm256_shuffle_ps(a, b, 0xdd));
        return;
    }
#endif
    const Lane a = load<Lane>(p), b = load<Lane>(p + LANES<Lane>);
    even = shuffle<EverySecond<0>>(a, b);
    odd = shuffle<EverySecond<1>>(a, b);
}

DEVICE void store_pairs(Real* p, Lane even, Lane odd) {
    store(p, shuffle<Interleaved<0>>(even, odd));
    store(p + LANES<Lane>, shuffle<Interleaved<1>>(even, odd));
}

template <class V> DEVICE V splat(double x) { return Element<V>(x) - V{}; }

template <class V> DEVICE V magnitude(V v) { return V(Counter<V>(v) & ~Counter<V>(-V{})); }

// NEON takes the magnitude of a difference in one instruction, and greater() in two or three.
#ifdef __aarch64__
constexpr bool HAS_DISTANCE = true;
DEVICE Vector<float> magnitude(Vector<float> v) { return vabsq_f32(v); }
DEVICE Vector<double> magnitude(Vector<double> v) { return vabsq_f64(v); }
#else
constexpr bool HAS_DISTANCE = false;
#endif

template <class V> DEVICE V root(V v) {
    return gather<V>([&](int l) { return std::sqrt(v[l]); });
}

// A Lane of the Doubles value_of(0) and value_of(1), or of the first if that fills it.
template <class F, class V = Lane> DEVICE V side_by_side(F value_of) {
    if constexpr (LANES<V> == LANES<Double>) return value_of(0);
    else {
        using Half = Vector<Element<V>, LANES<Double>>;
        const Half low = __builtin_convertvector(value_of(0), Half),
                   high = __builtin_convertvector(value_of(1), Half);
#if defined(__AVX512F__)  // GCC would join them lane by lane.
        return _mm512_insertf32x8(_mm512_castps256_ps512(low), high, 1);
#elif defined(__AVX2__)
        return _mm256_set_m128(high, low);
#else
        return V{low[0], low[1], high[0], high[1]};
#endif
    }
}

// The hardware's own prefetching stops at the end of each page.
DEVICE void prefetch_beyond(const void* p) {
    __builtin_prefetch((const void*)(std::uintptr_t(p) + 2048));
}

DEVICE void prefetch_for_later(const void* p) { __builtin_prefetch(p, 0, 2); }

// For a later team, in one of more rows of results than the hardware can follow.
DEVICE void prefetch_in_row(const double* p) { prefetch_for_later(p + 16); }

// The next tile's samples. Fetched a little at a time, they arrive while this tile is worked on.
template <class T> DEVICE void expect(const T* from, const T* to) {
    expected = {std::uintptr_t(from), std::uintptr_t(to), sizeof(T)};
}

DEVICE void fetch_expected(int samples) {
    Expected& own = expected;
    std::uintptr_t at = own.at;
    for (const auto end = at + samples * own.sample_bytes; at < end && at < own.end; at += 64)
        __builtin_prefetch((const void*)at, 0, 2);
    own.at = at;
}

// Stops the compiler from loading a value again for each use.
template <class V> DEVICE V in_register(V v) {
#ifdef __x86_64__
    asm("" : "+v"(v));
#elif defined(__aarch64__)
    asm("" : "+w"(v));
#endif
    return v;
}

// Multiplying by this moves an addition to the multiply-add units, while the adders take maxima.
DEVICE Lane opaque_one() {
#ifdef __AVX2__
    return in_register(splat<Lane>(1));
#else
    return splat<Lane>(1);
#endif
}

template <class Mask> DEVICE Mask one_if(Mask mask) { return -mask; }

template <class V, class F> DEVICE Element<V> across_lanes(V v, F combine) {
    if constexpr (LANES<V> == 2) return combine(Element<V>(v[0]), Element<V>(v[1]));
    else {
        Vector<Element<V>, LANES<V> / 2> halves[2];
        std::memcpy(halves, &v, sizeof v);
        return across_lanes(combine(halves[0], halves[1]), combine);
    }
}

template <int DISTANCE> struct Delayed {
    static constexpr int at(int l) { return l < DISTANCE ? LANES<Double> : l - DISTANCE; }
};

// Each lane's value plus those of the lanes before it.
template <int DISTANCE = 1> DEVICE Double running_sum(Double v) {
    if constexpr (DISTANCE == LANES<Double>) return v;
    else return running_sum<2 * DISTANCE>(v + shuffle<Delayed<DISTANCE>>(v, Double{}));
}

DEVICE double last_lane(Double v) { return v[LANES<Double> - 1]; }

template <class V, class F> DEVICE Element<V> across_team(V v, F combine) {
    return across_lanes(v, combine);
}

DEVICE Double of_earlier_warps(Double) { return Double{}; }

template <class V, class Pairs = Vector<int, LANES<V> / 2>> DEVICE Pairs pair_sums(V counts) {
#if defined(__AVX512F__)
    return Pairs(_mm512_madd_epi16(__m512i(counts), _mm512_set1_epi16(1)));
#elif defined(__AVX2__)
    return Pairs(_mm256_madd_epi16(__m256i(counts), _mm256_set1_epi16(1)));
#else
    return (Pairs(counts) << 16 >> 16) + (Pairs(counts) >> 16);
#endif
}

// Lanes whose sum is that of the samples, each less the origin.
template <class V, class Out = Lane> DEVICE Out spread(V samples, Sample origin) {
    if constexpr (sizeof(Element<V>) == 2)
        return __builtin_convertvector(pair_sums(samples) - 2 * origin, Out);
    else return samples - origin;
}

template <class V> DEVICE int count_of(V counter) {
    if constexpr (sizeof(Element<V>) == 2) {  // whose sum may not fit
        const auto pairs = Vector<int>(counter);
        return count_of((pairs & 0xffff) + (pairs >> 16));
    } else return across_lanes(counter, [](auto a, auto b) { return a + b; });
}

template <class Mask> DEVICE bool any_lane(Mask mask) {
#if defined(__AVX512F__)
    return _mm512_test_epi32_mask(__m512i(mask), __m512i(mask));
#elif defined(__AVX2__)
    return _mm256_movemask_ps(__m256(mask));
#else
    return across_lanes(mask, [](auto a, auto b) { return a | b; });
#endif
}

DEVICE int leading_zeros(unsigned bits) { return bits ? __builtin_clz(bits) : 32; }
DEVICE double power_of_two_above(double x) { return std::ldexp(2.0, std::ilogb(x)); }
constexpr double not_a_number() { return std::numeric_limits<double>::quiet_NaN(); }

template <class T, class F, class G> DEVICE void tally(T* counts, int, int n, F key_of, G use) {
    for (int t = 0; t < n; ++t) use(t, counts[key_of(t)]++);
}

template <class F> DEVICE void add_by_key(double* totals, int n, F key_of, const Real* weights) {
    for (int t = 0; t < n; ++t) totals[key_of(t)] += weights[t];
}

// Row r of the source becomes lane r of the tile, a square at a time, in registers. With AVX2 the
// cheap shuffles stay within a half of the vector, so only the last round crosses between halves.
template <class F> DEVICE void transpose_into(Real* tile, int n, F row_at) {
    constexpr int N = LANES<Lane>, GROUP = VECTOR_BYTES == 32 ? N / 2 : N;
    const auto square = [&](int t, int count) __attribute__((always_inline)) {
        Lane a[N], b[N];
        UNROLL for (int r = 0; r < N; ++r) a[r] = row_at(r, t, count);
        UNROLL for (int round = 1; round < GROUP; round *= 2) {
            UNROLL for (int r = 0; r < N; r += 2) {
                const int from = r / GROUP * GROUP + r % GROUP / 2;
                b[r] = shuffle<Interleaved<0, GROUP>>(a[from], a[from + GROUP / 2]);
                b[r + 1] = shuffle<Interleaved<1, GROUP>>(a[from], a[from + GROUP / 2]);
            }
            UNROLL for (int r = 0; r < N; ++r) a[r] = b[r];
        }
        UNROLL for (int r = 0; r < N - GROUP; ++r) {
            b[r] = shuffle<Halves<0>>(a[r], a[r + GROUP]);
            b[r + GROUP] = shuffle<Halves<1>>(a[r], a[r + GROUP]);
        }
        UNROLL for (int i = 0; i < N; ++i)
            if (i < count) store(tile + (long long)(t + i) * N, b[i]);
    };
    int t = 0;
    for (; t + N <= n; t += N) square(t, N);
    if (t < n) square(t, n - t);
}
