// The lane operations on a CPU, where a lane is an element of a SIMD vector and a team is one call
// with a single warp. They use the vector extensions of GCC and Clang, in which a mask is a vector
// of integers that are 0 or -1. common.h has the table of operations, and cuda/lanes.h their twins.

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

// Vector<T, N> has N lanes of T, and by default fills a register.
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

// Teams run one after another in a thread, so they can all use the same scratch memory.
DEVICE long long team() { return current_team; }
constexpr long long slot(long long = 0) { return 0; }
constexpr int warp() { return 0; }
constexpr int warps() { return 1; }
constexpr bool first_lane() { return true; }
DEVICE void sync() {}

// Returns value_of(l) in lane l. The list of lanes L lets the compiler see the whole vector.
template <class V, class F, int... L>
DEVICE V gather(F value_of, std::integer_sequence<int, L...>) {
    return V{Element<V>(value_of(L))...};
}

template <class V, class F> DEVICE V gather(F value_of) {
    return gather<V>(value_of, std::make_integer_sequence<int, LANES<V>>{});
}

template <class V, class F> DEVICE void scatter(V v, F visit) {
    for (int l = 0; l < LANES<V>; ++l) visit(l, v[l]);
}

// Loads p[l] into lane l, converted to V's type of element.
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

// Loads the first `count` lanes in a loop. Only the ends of rows need partial loads and stores, so
// they are not inlined, which for many lanes saves a good part of a build's time.
template <class V, class T>
__attribute__((noinline)) V load_one_by_one(const T* p, int count, Element<V> fill) {
    V v = fill - V{};  // in all lanes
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

// Adds lane l to p[l].
template <class V> DEVICE void accumulate(double* p, V v) {
    Element<V> values[LANES<V>];
    store(values, v);
    UNROLL for (int l = 0; l < LANES<V>; l += LANES<Double>)
        store(p + l, load<Double>(p + l) + load<Double>(values + l));
}

// Returns, in lane l, element Pattern::at(l) of a and b laid end to end.
template <class Pattern, class V, int... L>
DEVICE V shuffle(V a, V b, std::integer_sequence<int, L...>) {
#ifdef __clang__
    return __builtin_shufflevector(a, b, Pattern::at(L)...);
#else
    return __builtin_shuffle(a, b, Counter<V>{Pattern::at(L)...});
#endif
}

template <class Pattern, class V> DEVICE V shuffle(V a, V b) {
    return shuffle<Pattern>(a, b, std::make_integer_sequence<int, LANES<V>>{});
}

// The pattern that takes the even elements, or the odd ones.
template <int ODD> struct Deinterleaved {
    static constexpr int at(int l) { return 2 * l + ODD; }
};

// The pattern that alternates between a and b within groups of GROUP of their N lanes, taking the
// lower or the upper half of each group.
template <int UPPER, int N = LANES<Lane>, int GROUP = N> struct Interleaved {
    static constexpr int at(int l) {
        return l / GROUP * GROUP + l % GROUP / 2 + UPPER * GROUP / 2 + l % 2 * N;
    }
};

// The pattern that joins the lower halves of a and b, or their upper halves. Each has N lanes.
template <int UPPER, int N> struct Halves {
    static constexpr int at(int l) { return l % (N / 2) + UPPER * N / 2 + l / (N / 2) * N; }
};

// Loads p[2l] and p[2l + 1] into lane l.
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
        const __m256 a = _mm256_loadu2_m128(p + 8, p);
        const __m256 b = _mm256_loadu2_m128(p + 12, p + 4);
        even = Lane(_mm256_shuffle_ps(a, b, 0x88));
        odd = Lane(_mm256_shuffle_ps(a, b, 0xdd));
        return;
    }
#endif
    const Lane a = load<Lane>(p);
    const Lane b = load<Lane>(p + LANES<Lane>);
    even = shuffle<Deinterleaved<0>>(a, b);
    odd = shuffle<Deinterleaved<1>>(a, b);
}

DEVICE void store_pairs(Real* p, Lane even, Lane odd) {
    store(p, shuffle<Interleaved<0>>(even, odd));
    store(p + LANES<Lane>, shuffle<Interleaved<1>>(even, odd));
}

// Returns x in all lanes. Subtracting a vector of zeros broadcasts it, and keeps the sign of -0.
template <class V> DEVICE V splat(double x) { return Element<V>(x) - V{}; }

// Clears each lane's sign, which is the only bit that is set in -0.
template <class V> DEVICE V vabs(V v) { return V(Counter<V>(v) & ~Counter<V>(-V{})); }

// HAS_ABS_DIFF says that |a - b| takes one instruction, as on NEON, where vmax takes two or three.
#ifdef __aarch64__
constexpr bool HAS_ABS_DIFF = true;
DEVICE Vector<float> vabs(Vector<float> v) { return vabsq_f32(v); }
DEVICE Vector<double> vabs(Vector<double> v) { return vabsq_f64(v); }
#else
constexpr bool HAS_ABS_DIFF = false;
#endif

template <class V> DEVICE V vsqrt(V v) {
    return gather<V>([&](int l) { return std::sqrt(v[l]); });
}

// Returns a Lane of the Doubles value_of(0) and value_of(1), or of the first if that fills it.
template <class F, class V = Lane> DEVICE V join_doubles(F value_of) {
    if constexpr (LANES<V> == LANES<Double>) return value_of(0);
    else {
        using Half = Vector<Element<V>, LANES<Double>>;
        const Half low = __builtin_convertvector(value_of(0), Half);
        const Half high = __builtin_convertvector(value_of(1), Half);
#if defined(__AVX512F__)  // GCC would join them lane by lane.
        return _mm512_insertf32x8(_mm512_castps256_ps512(low), high, 1);
#elif defined(__AVX2__)
        return _mm256_set_m128(high, low);
#else
        return V{low[0], low[1], high[0], high[1]};
#endif
    }
}

// Prefetches what lies half a page ahead. The hardware's prefetching stops at the end of each page.
DEVICE void prefetch_beyond(const void* p) {
    __builtin_prefetch((const void*)(std::uintptr_t(p) + 2048));
}

// Prefetches into the second-level cache.
DEVICE void prefetch_for_later(const void* p) { __builtin_prefetch(p, 0, 2); }

// Prefetches a later team's part of a row of results. The hardware cannot follow so many rows.
DEVICE void prefetch_in_row(const double* p) { prefetch_for_later(p + 16); }

// Notes where the next tile's samples lie. Prefetched a little at a time, they arrive while this
// tile is worked on.
template <class T> DEVICE void set_prefetch_range(const T* from, const T* to) {
    prefetch_range = {std::uintptr_t(from), std::uintptr_t(to), sizeof(T)};
}

// Prefetches the next samples of that range, a cache line at a time.
DEVICE void prefetch_from_range(int n_samples) {
    PrefetchRange& range = prefetch_range;
    std::uintptr_t address = range.next;
    const std::uintptr_t end = address + n_samples * range.sample_bytes;
    for (; address < end && address < range.end; address += 64)
        __builtin_prefetch((const void*)address, 0, 2);
    range.next = address;
}

// Returns v, but hides where it came from. The compiler then cannot load it again for each use, or
// fuse the operation that made it with the next.
template <class V> DEVICE V in_register(V v) {
#ifdef __x86_64__
    asm("" : "+v"(v));
#elif defined(__aarch64__)
    asm("" : "+w"(v));
#endif
    return v;
}

// Returns a 1 that the compiler cannot see through. Multiplying by it moves an addition to the
// multiply-add units, while the adders take maxima.
DEVICE Lane opaque_one() {
#ifdef __AVX2__
    return in_register(splat<Lane>(1));
#else
    return splat<Lane>(1);
#endif
}

template <class Mask> DEVICE Mask one_if(Mask mask) { return -mask; }

// Combines the two halves of a vector, again and again, until one value is left.
template <class V, class F> DEVICE Element<V> reduce_lanes(V v, F combine) {
    if constexpr (LANES<V> == 2) return combine(Element<V>(v[0]), Element<V>(v[1]));
    else {
        Vector<Element<V>, LANES<V> / 2> halves[2];
        std::memcpy(halves, &v, sizeof v);
        return reduce_lanes(combine(halves[0], halves[1]), combine);
    }
}

// The pattern that moves a's lanes up by DISTANCE, and fills the gap from b.
template <int DISTANCE> struct ShiftedUp {
    static constexpr int at(int l) { return l < DISTANCE ? LANES<Double> : l - DISTANCE; }
};

// Returns each lane's value plus those of the lanes before it.
template <int DISTANCE = 1> DEVICE Double prefix_sum(Double v) {
    if constexpr (DISTANCE == LANES<Double>) return v;
    else return prefix_sum<2 * DISTANCE>(v + shuffle<ShiftedUp<DISTANCE>>(v, Double{}));
}

DEVICE double last_lane(Double v) { return v[LANES<Double> - 1]; }

template <class V, class F> DEVICE Element<V> reduce_team(V v, F combine) {
    return reduce_lanes(v, combine);
}

DEVICE Double sum_earlier_warps(Double) { return Double{}; }

// Returns the 32-bit sums of neighbouring pairs of 16-bit lanes.
template <class V, class Pairs = Vector<int, LANES<V> / 2>> DEVICE Pairs pair_sums(V counts) {
#if defined(__AVX512F__)
    return Pairs(_mm512_madd_epi16(__m512i(counts), _mm512_set1_epi16(1)));
#elif defined(__AVX2__)
    return Pairs(_mm256_madd_epi16(__m256i(counts), _mm256_set1_epi16(1)));
#else
    return (Pairs(counts) << 16 >> 16) + (Pairs(counts) >> 16);
#endif
}

// Returns a Lane whose lanes add up to the sum of the samples, each less the origin.
template <class V, class Out = Lane> DEVICE Out partial_sums(V samples, Sample origin) {
    if constexpr (sizeof(Element<V>) == 2)
        return __builtin_convertvector(pair_sums(samples) - 2 * origin, Out);
    else return samples - origin;
}

// Returns the sum of a Counter's lanes.
template <class V> DEVICE int sum_counter(V counter) {
    if constexpr (sizeof(Element<V>) == 2) {  // widen first, as the sum may not fit in 16 bits
        const auto pairs = Vector<int>(counter);
        return sum_counter((pairs & 0xffff) + (pairs >> 16));
    } else return reduce_lanes(counter, [](auto a, auto b) { return a + b; });
}

template <class Mask> DEVICE bool any_lane(Mask mask) {
#if defined(__AVX512F__)
    return _mm512_test_epi32_mask(__m512i(mask), __m512i(mask));
#elif defined(__AVX2__)
    return _mm256_movemask_ps(__m256(mask));
#else
    return reduce_lanes(mask, [](auto a, auto b) { return a | b; });
#endif
}

DEVICE int leading_zeros(unsigned bits) { return bits ? __builtin_clz(bits) : 32; }
DEVICE double power_of_two_above(double x) { return std::ldexp(2.0, std::ilogb(x)); }
constexpr double not_a_number() { return std::numeric_limits<double>::quiet_NaN(); }

// Counts the keys of each t below n, and calls visit(t, the key's count before it).
template <class T, class F, class G>
DEVICE void count_by_key(T* counts, int /* n_keys */, int n, F key_of, G visit) {
    for (int t = 0; t < n; ++t) visit(t, counts[key_of(t)]++);
}

// Adds weights[t] to the total of its key, for each t below n.
template <class F> DEVICE void add_by_key(double* totals, int n, F key_of, const Real* weights) {
    for (int t = 0; t < n; ++t) totals[key_of(t)] += weights[t];
}

// Transposes a square of vectors in registers, by rounds of interleaving. With AVX2 the cheap
// shuffles stay within a half of the vector, so only the last round crosses between halves.
template <class V> DEVICE void transpose_square(V* square) {
    constexpr int N = LANES<V>;
    constexpr int GROUP = VECTOR_BYTES == 32 ? N / 2 : N;
    V mixed[N];
    UNROLL for (int round = 1; round < GROUP; round *= 2) {
        UNROLL for (int r = 0; r < N; r += 2) {
            const int from = r / GROUP * GROUP + r % GROUP / 2;
            mixed[r] = shuffle<Interleaved<0, N, GROUP>>(square[from], square[from + GROUP / 2]);
            mixed[r + 1] =
                shuffle<Interleaved<1, N, GROUP>>(square[from], square[from + GROUP / 2]);
        }
        UNROLL for (int r = 0; r < N; ++r) square[r] = mixed[r];
    }
    UNROLL for (int r = 0; r < N - GROUP; ++r) {
        square[r] = shuffle<Halves<0, N>>(mixed[r], mixed[r + GROUP]);
        square[r + GROUP] = shuffle<Halves<1, N>>(mixed[r], mixed[r + GROUP]);
    }
}

// Makes row r of the source lane r of the tile. row_at(r, t, count) loads a row from sample t on.
template <class T, class F> DEVICE void transpose_into(T* tile, int n, F row_at) {
    constexpr int N = LANES<Vector<T>>;
    const auto move_square = [&](int t, int count) __attribute__((always_inline)) {
        Vector<T> square[N];
        UNROLL for (int r = 0; r < N; ++r) square[r] = row_at(r, t, count);
        transpose_square(square);
        UNROLL for (int i = 0; i < N; ++i)
            if (i < count) store(tile + (long long)(t + i) * N, square[i]);
    };
    int t = 0;
    for (; t + N <= n; t += N) move_square(t, N);
    if (t < n) move_square(t, n - t);
}

// The reverse, for a CPU's own kernels. Calls write_row(r, t, vector, count) with `count` values of
// the tile's lane r, from t on.
template <class T, class F> DEVICE void transpose_from(const T* tile, int n, F write_row) {
    using V = Vector<T>;
    constexpr int N = LANES<V>;
    const auto move_square = [&](int t, int count) __attribute__((always_inline)) {
        V square[N];
        UNROLL for (int i = 0; i < N; ++i)
            square[i] = i < count ? load<V>(tile + (long long)(t + i) * N) : V{};
        transpose_square(square);
        UNROLL for (int r = 0; r < N; ++r) write_row(r, t, square[r], count);
    };
    int t = 0;
    for (; t + N <= n; t += N) move_square(t, N);
    if (t < n) move_square(t, n - t);
}
