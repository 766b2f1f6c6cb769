// The lane operations on a GPU, where a lane is a thread and a team is a block. A vector is then
// just each thread's scalar. common.h has the table of operations, and cpu/lanes.h their SIMD form.

// Each file is compiled by itself, and uses only some of the headers' constants.
#pragma nv_diag_suppress declared_but_not_referenced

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
constexpr bool HAS_ABS_DIFF = false;  // whether |a - b| takes one instruction
constexpr unsigned ALL_LANES = 0xffffffffu;  // as a mask for shuffles and votes

DEVICE long long team() { return blockIdx.x; }
DEVICE long long slot(long long team_index = team()) { return team_index; }
DEVICE int warp() { return threadIdx.y; }
DEVICE int warps() { return blockDim.y; }
DEVICE int lane() { return threadIdx.x; }
DEVICE bool first_lane() { return lane() == 0; }
DEVICE void sync() { __syncthreads(); }

template <class V, class F> DEVICE V gather(F value_of) { return V(value_of(lane())); }
template <class V, class F> DEVICE void scatter(V v, F visit) { visit(lane(), v); }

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
    T even;
    T odd;
};

// Loads p[2l] and p[2l + 1] into lane l. It uses one load where p is aligned, since two would each
// touch all of the pairs' memory sectors.
template <class T> DEVICE void load_pairs(const T* p, Lane& even, Lane& odd) {
    if ((unsigned long long)p % sizeof(Pair<T>) == 0) {
        const Pair<T> pair = reinterpret_cast<const Pair<T>*>(p)[lane()];
        even = Lane(pair.even);
        odd = Lane(pair.odd);
    } else {
        even = Lane(p[2 * lane()]);
        odd = Lane(p[2 * lane() + 1]);
    }
}

DEVICE void store_pairs(Real* p, Lane even, Lane odd) {
    p[2 * lane()] = even;
    p[2 * lane() + 1] = odd;
}

template <class V> DEVICE V splat(double x) { return V(x); }
template <class V> DEVICE V vabs(V v) { return fabs(v); }
template <class V> DEVICE V vsqrt(V v) { return sqrt(v); }
template <class V> DEVICE V vlog(V v) { return log(v); }
template <class V> DEVICE V vexp(V v) { return exp(v); }
DEVICE Lane vexp2_negative(Lane x) { return exp2(-x); }
template <class F> DEVICE Lane join_doubles(F value_of) { return Real(value_of(0)); }
DEVICE Lane partial_sums(Packed samples, Sample origin) { return Lane(samples) - origin; }

// The hints for a CPU do nothing here.
DEVICE void prefetch_beyond(const void*) {}
DEVICE void prefetch_for_later(const void*) {}
DEVICE void prefetch_in_row(const double*) {}
DEVICE void set_prefetch_range(const Sample*, const Sample*) {}
DEVICE void prefetch_from_range(int) {}
template <class V> DEVICE V in_register(V v) { return v; }
DEVICE Lane opaque_one() { return 1; }

DEVICE int one_if(bool mask) { return mask; }
DEVICE bool any_lane(bool mask) { return mask; }
DEVICE int leading_zeros(unsigned bits) { return __clz(bits); }
DEVICE double power_of_two_above(double x) { return exp2(floor(log2(x)) + 1); }
DEVICE double not_a_number() { return __longlong_as_double(0x7ff8000000000000LL); }

// Combines the warp's values pairwise, and gives all lanes the first lane's result.
template <class V, class F> DEVICE V reduce_lanes(V v, F combine) {
    UNROLL for (int distance = 16; distance > 0; distance /= 2)
        v = combine(v, V(__shfl_xor_sync(ALL_LANES, v, distance)));
    return __shfl_sync(ALL_LANES, v, 0);
}

DEVICE int sum_counter(int counter) {
    return reduce_lanes(counter, [](int a, int b) { return a + b; });
}

// Returns each lane's value plus those of the lanes before it.
DEVICE Double prefix_sum(Double v) {
    UNROLL for (int distance = 1; distance < 32; distance *= 2) {
        const Double earlier = __shfl_sync(ALL_LANES, v, (lane() - distance) & 31);
        if (lane() >= distance) v += earlier;
    }
    return v;
}

DEVICE double last_lane(Double v) { return __shfl_sync(ALL_LANES, v, 31); }

// Combines the values of the whole team. All of its warps must call this.
template <class V, class F> DEVICE V reduce_team(V v, F combine) {
    SHARED V by_warp[8];
    v = reduce_lanes(v, combine);
    if (first_lane()) by_warp[warp()] = v;
    sync();
    v = by_warp[0];
    for (int w = 1; w < warps(); ++w) v = combine(v, by_warp[w]);
    sync();
    return v;
}

// Returns the sum of v over the same lane of the warps before this one.
DEVICE Double sum_earlier_warps(Double v) {
    SHARED double by_warp[8][32];
    store(by_warp[warp()], v);
    sync();
    v = 0;
    for (int earlier = 0; earlier < warp(); ++earlier) v += load<Double>(by_warp[earlier]);
    sync();
    return v;
}

// Calls visit(t, counts[key_of(t)]++) for each t below n, with keys below `n_keys`. The team must
// be one warp. It takes 32 at once, and lanes with the same key get their counts in order.
template <class T, class F, class G>
DEVICE void count_by_key(T* counts, int n_keys, int n, F key_of, G visit) {
    for (int first = 0; first < n; first += 32) {
        const int t = first + lane();
        const int key = t < n ? key_of(t) : 0;
        // Find the lanes with this lane's key, by a vote on each of its bits.
        unsigned peers = __ballot_sync(ALL_LANES, t < n);
        for (int bit = 1; bit < n_keys; bit *= 2) {
            const unsigned with_bit = __ballot_sync(ALL_LANES, key & bit);
            peers &= key & bit ? with_bit : ~with_bit;
        }
        const T count = counts[key] + __popc(peers & ((1u << lane()) - 1));
        sync();
        if (peers >> lane() == 1) counts[key] = count + 1;  // in the last of the peers
        if (t < n) visit(t, count);
        sync();
    }
}

// Adds weights[t] to totals[key_of(t)] for each t below n. Of the lanes with one key, the last adds
// them all, in order, since atomic additions would round differently from run to run.
template <class F> DEVICE void add_by_key(double* totals, int n, F key_of, const Real* weights) {
    for (int first = 0; first < n; first += 32) {
        const int t = first + lane();
        const int key = t < n ? key_of(t) : -1;
        const Real weight = t < n ? weights[t] : 0;
        Real sum = 0;
        int last_peer = 0;
        for (int l = 0; l < 32; ++l) {
            const Real other_weight = __shfl_sync(ALL_LANES, weight, l);
            if (__shfl_sync(ALL_LANES, key, l) == key) {
                sum += other_weight;
                last_peer = l;
            }
        }
        if (t < n && last_peer == lane()) totals[key] += sum;
        sync();
    }
}

// Makes row r of the source lane r of the tile. row_at(r, t, count) loads a row from sample t on.
// Each square passes through shared memory, where an extra column avoids bank conflicts.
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
