// The vocabulary of the kernels on a GPU: a lane is a thread, and a team is a block.
// cpu/lanes.h gives the same names their SIMD meaning; common.h says what they are for.

#define DEVICE __device__ __forceinline__
#define KERNEL(name, WARPS, ...) \
    extern "C" __global__ void __launch_bounds__(32 * WARPS, 16 / WARPS) name(__VA_ARGS__)
#define SHARED __shared__
#define UNROLL _Pragma("unroll")

using Lane = Real;
using Double = double;
using Packed = Sample;
using Bits = unsigned;
template <class V> using Element = V;
template <class V> using Counter = int;
template <class V> constexpr int LANES = 32;

constexpr bool ON_A_GPU = true;
constexpr bool HAS_DISTANCE = false;

DEVICE long long team() { return blockIdx.x; }
DEVICE long long slot(long long of_team = team()) { return of_team; }
DEVICE int warp() { return threadIdx.y; }
DEVICE int warps() { return blockDim.y; }
DEVICE int lane() { return threadIdx.x; }
DEVICE bool first_lane() { return lane() == 0; }
DEVICE void sync() { __syncthreads(); }

template <class V, class F> DEVICE V gather(F value_of) { return V(value_of(lane())); }
template <class V, class F> DEVICE void scatter(V v, F put) { put(lane(), v); }

template <class V, class T> DEVICE V load(const T* p) { return V(p[lane()]); }
template <class T, class V> DEVICE void store(T* p, V v) { p[lane()] = T(v); }
template <class V> DEVICE void accumulate(double* p, V v) { p[lane()] += v; }

template <class V, class T> DEVICE V load_first(const T* p, int count, V fill) {
    return lane() < count ? V(p[lane()]) : fill;
}

template <class T, class V> DEVICE void store_first(T* p, V v, int count) {
    if (lane() < count) p[lane()] = T(v);
}

template <class T> struct alignas(2 * sizeof(T)) Pair {
    T even, odd;
};

// Two loads of every second value would each touch all of the pairs' sectors.
template <class T> DEVICE void load_pairs(const T* p, Lane& even, Lane& odd) {
    if ((unsigned long long)p % sizeof(Pair<T>) == 0) {
        const Pair<T> pair = reinterpret_cast<const Pair<T>*>(p)[lane()];
        even = Lane(pair.even), odd = Lane(pair.odd);
    } else even = Lane(p[2 * lane()]), odd = Lane(p[2 * lane() + 1]);
}

DEVICE void store_pairs(Real* p, Lane even, Lane odd) {
    p[2 * lane()] = even;
    p[2 * lane() + 1] = odd;
}

template <class V> DEVICE V splat(double x) { return V(x); }
template <class V> DEVICE V magnitude(V v) { return fabs(v); }
template <class V> DEVICE V root(V v) { return sqrt(v); }
template <class V> DEVICE V logarithm(V v) { return log(v); }
template <class V> DEVICE V exponential(V v) { return exp(v); }
DEVICE Lane halved(Lane times) { return exp2(-times); }
template <class F> DEVICE Lane side_by_side(F value_of) { return Real(value_of(0)); }
DEVICE Lane spread(Packed samples, Sample origin) { return Lane(samples) - origin; }
DEVICE void prefetch_beyond(const void*) {}
DEVICE void prefetch_for_later(const void*) {}
DEVICE void prefetch_in_row(const double*) {}
DEVICE void expect(const Sample*, const Sample*) {}
DEVICE void fetch_expected(int) {}
DEVICE Lane in_register(Lane v) { return v; }
DEVICE Lane opaque_one() { return 1; }
DEVICE int one_if(bool mask) { return mask; }
DEVICE bool any_lane(bool mask) { return mask; }
DEVICE int leading_zeros(unsigned bits) { return __clz(bits); }
DEVICE double power_of_two_above(double x) { return exp2(floor(log2(x)) + 1); }
DEVICE double not_a_number() { return __longlong_as_double(0x7ff8000000000000LL); }

template <class V, class F> DEVICE V across_lanes(V v, F combine) {
    UNROLL for (int distance = 16; distance > 0; distance /= 2)
        v = combine(v, V(__shfl_xor_sync(0xffffffffu, v, distance)));
    return __shfl_sync(0xffffffffu, v, 0);
}

DEVICE int count_of(int counter) {
    return across_lanes(counter, [](int a, int b) { return a + b; });
}

// Each lane's value plus those of the lanes before it.
DEVICE Double running_sum(Double v) {
    UNROLL for (int distance = 1; distance < 32; distance *= 2) {
        const Double before = __shfl_sync(0xffffffffu, v, (lane() - distance) & 31);
        if (lane() >= distance) v += before;
    }
    return v;
}

DEVICE double last_lane(Double v) { return __shfl_sync(0xffffffffu, v, 31); }

template <class V, class F> DEVICE V across_team(V v, F combine) {
    SHARED V of_warp[8];
    v = across_lanes(v, combine);
    if (first_lane()) of_warp[warp()] = v;
    sync();
    v = of_warp[0];
    for (int p = 1; p < warps(); ++p) v = combine(v, of_warp[p]);
    sync();
    return v;
}

// The sum of v over the same lane of the warps before this one.
DEVICE Double of_earlier_warps(Double v) {
    SHARED double of_warp[8][32];
    store(of_warp[warp()], v);
    sync();
    v = 0;
    for (int earlier = 0; earlier < warp(); ++earlier) v += load<Double>(of_warp[earlier]);
    sync();
    return v;
}

// Calls use(t, counts[key_of(t)]++) for each t below n, with keys below `keys`. A team of one warp
// takes 32 at once, and lanes with the same key take their numbers in order.
template <class T, class F, class G>
DEVICE void tally(T* counts, int keys, int n, F key_of, G use) {
    for (int first = 0; first < n; first += 32) {
        const int t = first + lane(), key = t < n ? key_of(t) : 0;
        unsigned alike = __ballot_sync(0xffffffffu, t < n);
        for (int bit = 1; bit < keys; bit *= 2) {
            const unsigned set = __ballot_sync(0xffffffffu, key & bit);
            alike &= key & bit ? set : ~set;
        }
        const T number = counts[key] + __popc(alike & ((1u << lane()) - 1));
        sync();
        if (alike >> lane() == 1) counts[key] = number + 1;  // the last of them
        if (t < n) use(t, number);
        sync();
    }
}

// Adds weights[t] to totals[key_of(t)] for each t below n. Of the lanes with one key, the last adds
// them all, in order, since atomic additions would round differently from run to run.
template <class F> DEVICE void add_by_key(double* totals, int n, F key_of, const Real* weights) {
    for (int first = 0; first < n; first += 32) {
        const int t = first + lane(), key = t < n ? key_of(t) : -1;
        const Real weight = t < n ? weights[t] : 0;
        Real sum = 0;
        int last = 0;
        for (int l = 0; l < 32; ++l) {
            const Real other = __shfl_sync(0xffffffffu, weight, l);
            if (__shfl_sync(0xffffffffu, key, l) == key) sum += other, last = l;
        }
        if (t < n && last == lane()) totals[key] += sum;
        sync();
    }
}

// Row r of the source becomes lane r of the tile. The extra column avoids bank conflicts.
template <class F> DEVICE void transpose_into(Real* tile, int n, F row_at) {
    SHARED Real square[32][33];
    for (int t = 0; t < n; t += 32) {
        const int count = n - t < 32 ? n - t : 32;
        for (int r = warp(); r < 32; r += warps()) square[r][lane()] = row_at(r, t, count);
        sync();
        for (int i = warp(); i < count; i += warps())
            store(tile + (t + i) * 32LL, square[lane()][i]);
        sync();
    }
}
