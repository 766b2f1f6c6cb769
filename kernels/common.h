// What all kernels share. NVRTC compiles them for GPUs, and GCC or Clang for CPUs, once for each
// type of `Sample` (short, float or double). `Real` is float, or double for double samples.
//
// A launch runs one *team* for each piece of work. A team has one or more *warps*, and a warp is a
// row of *lanes* that run in step.
//
//             GPU (cuda/lanes.h)    CPU (cpu/lanes.h)
//   team      a thread block        one call of the kernel
//   warp      32 threads            the team's only warp
//   lane      a thread              an element of a SIMD vector
//
// A kernel uses its lanes in one of two ways:
//   - A *tile kernel* has one window in each lane. It reads the time-major tiles of pack.cu.
//   - A *row kernel* has consecutive samples in consecutive lanes, and reads them where they lie.
// Results are rows of doubles, `stride` apart, with one column for each window.
//
// The lane operations. V is a vector type. Arithmetic and comparisons work lane by lane, and a
// comparison gives a mask. Lanes cannot branch apart, so write `mask ? a : b`, and join masks with
// & and |. V{} is zero in all lanes.
//
//   Declaring
//     KERNEL(name, warps, ...)      a kernel; `warps` is ONE_WARP or MANY_WARPS
//     DEVICE                        marks a helper function, which is always inlined
//     SHARED                        marks an array that the warps of a team share
//     UNROLL                        unrolls the loop that follows
//     ON_A_GPU                      true when compiling for a GPU
//   Vector types
//     Lane, Double                  a Real in each lane (WIDTH lanes); a double (DOUBLES lanes)
//     Packed                        a Sample in each lane, so a CPU takes twice as many shorts
//     Bits                          an unsigned 32-bit word in each lane
//     Counter<V>                    an integer for each lane of V
//     LANES<V>, Element<V>          V's number of lanes; the type of one lane
//   Position
//     team(), warp(), warps()       the team's index; the warp's index in it; its number of warps
//     warp_item()                   the warp's index in the whole launch
//     slot()                        the index of the team's scratch memory; always 0 on a CPU
//     first_lane()                  true once in each warp, to guard the store of a scalar
//     sync()                        waits for all warps of the team
//   Tiles
//     Tile<> x(tiles, n)            the team's windows; x[t] has sample t of each, one in a lane
//     x.column                      the first of their columns in a row of results
//   Making vectors
//     splat<V>(x)                   x in all lanes
//     lane_indices<V>()             0, 1, 2, ...
//     gather<V>(f)                  f(l) in lane l
//     join_doubles(f)               a Lane of the Doubles f(0) and, if there is room, f(1)
//   Memory
//     load<V>(p), store(p, v)       lane l reads or writes p[l], converting the type
//     load<V>(p, count, fill = 0)   only the first `count` lanes read; the others get `fill`
//     store(p, v, count)            only the first `count` lanes write
//     load_pairs(p, even, odd)      lane l reads p[2l] and p[2l + 1]; store_pairs writes them
//     accumulate(p, v)              p[l] += lane l, where p points to doubles
//     scatter(v, f)                 calls f(l, lane l of v) for each lane
//     transpose_into(tile, n, f)    makes a tile, whose lane r is the row that f(r, t, count) loads
//   Lane by lane (the v keeps these apart from CUDA's built-ins and Windows' macros)
//     vmin(a, b), vmax(a, b)        also for scalars; they give b if either is NaN
//     vabs, vsqrt, vlog, vexp       as abs, sqrt, log and exp
//     vexp2_negative(x)             2^-x, for x >= 0
//     is_nan(v), is_number(v)       masks of the lanes that are NaN, and are not
//     not_a_number()                NaN, as a double
//     one_if(mask)                  1 or 0, to add to a Counter
//   Across lanes
//     reduce_lanes(v, op)           one scalar from a warp's lanes; op is Add{}, Min{} or Max{}
//     reduce_team(v, op)            the same from all warps of the team
//     sum_counter(counter)          the sum of a Counter's lanes
//     any_lane(mask)                whether a lane is set; on a GPU, whether this thread's is
//     prefix_sum(v), last_lane(v)   each lane plus those before it; the last lane's value
//     sum_earlier_warps(v)          the sum of the same lane in the warps before this one
//     partial_sums(packed, origin)  a Lane whose lanes add up to the sum of (sample - origin)
//     count_by_key, add_by_key      histograms of counts and of weights
//   Loops and sums
//     for_each_vector<V>(n, f)      calls f(t, count) for t = 0, LANES<V>, ... below n
//     for_each_vector_in_team       the same, shared among the team's warps
//     for_each_vector_overlapping   the same, with a last vector that steps back to be full
//     compensated_sum(n, f)         f(0) + ... + f(n - 1), in each lane separately
//     sum_row(n, f)                 the scalar sum of f(t, count) over a row of n values
//     sum_row_in_double(n, f)       the same for Doubles
//   Hints for a CPU, which change no value and do nothing on a GPU
//     prefetch_beyond, prefetch_for_later, prefetch_in_row, set_prefetch_range,
//     prefetch_from_range, in_register, opaque_one
//
// A GPU compiles each file by itself, so a file may use only the headers.
// gpufd/_backends/source.py reads each KERNEL(...) as text. It must start a line, and hold no
// comments or inner parentheses. A parameter is an int, Offset or double, or a pointer to one of
// those or to Sample or Real. Python passes the arguments by their names.

using Offset = long long;

// The number of warps that a GPU launches for each team. On a CPU a team is always one warp.
constexpr int ONE_WARP = 1;
constexpr int MANY_WARPS = 8;

constexpr int WIDTH = LANES<Lane>;
constexpr int DOUBLES = LANES<Double>;
constexpr bool SINGLE = sizeof(Real) == 4;  // whether Real has single precision
constexpr double EPSILON = SINGLE ? 0x1p-23 : 0x1p-52;

// The rows of `window_stats`, which survey.cu explains. _engine/batch.py lists them too.
enum WindowStat { REPEATS, UNIT, SCALE, MEAN, RANGE, GAIN };

template <class V> DEVICE V vmin(V a, V b) { return a < b ? a : b; }
template <class V> DEVICE V vmax(V a, V b) { return a > b ? a : b; }

// Only NaN differs from itself.
template <class V> DEVICE auto is_nan(V v) { return v != v; }
template <class V> DEVICE auto is_number(V v) { return v == v; }

// The operations that reduce_lanes and reduce_team take.
struct Add {
    template <class V> DEVICE V operator()(V a, V b) const { return a + b; }
};
struct Min {
    template <class V> DEVICE V operator()(V a, V b) const { return vmin(a, b); }
};
struct Max {
    template <class V> DEVICE V operator()(V a, V b) const { return vmax(a, b); }
};

// Returns the index of this warp's work, in a kernel that gives one item to each warp.
DEVICE Offset warp_item() { return team() * warps() + warp(); }

// Returns 0, 1, 2, ... in the lanes.
template <class V> DEVICE V lane_indices() {
    return gather<V>([](int l) { return l; });
}

// Loads the first `count` lanes. The others touch no memory, and get `fill`.
template <class V, class T> DEVICE V load(const T* p, int count, Element<V> fill = 0) {
    return count >= LANES<V> ? load<V>(p) : load_first<V>(p, count, fill);
}

// Stores the first `count` lanes.
template <class T, class V> DEVICE void store(T* p, V v, int count) {
    if (count >= LANES<V>) store(p, v);
    else store_first(p, v, count);
}

// Calls body(t, count) for each vector in [0, n), where t is its start and `count` its number of
// lanes in range. With `first` and `step`, it visits only the vectors first, first + step, ...
template <class V, class F>
DEVICE void for_each_vector(int n, F body, int first = 0, int step = 1) {
    int t = first * LANES<V>;
    for (; t + LANES<V> <= n; t += step * LANES<V>) body(t, LANES<V>);
    if (t < n) body(t, n - t);
}

// Calls body(t, count, is_new) for each vector in [0, n). The last one steps back to be full where
// it can, which is far cheaper to load. The mask `is_new` marks the lanes that are not repeated.
template <class V, class F> DEVICE void for_each_vector_overlapping(int n, F body) {
    const int full_end = n / LANES<V> * LANES<V>;
    const int overlap = full_end ? LANES<V> - (n - full_end) : 0;
    const V index = lane_indices<V>();
    for (int t = 0; t < full_end; t += LANES<V>) body(t, LANES<V>, V{} == V{});  // all are new
    if (!full_end) body(0, n, index < Element<V>(n));
    else if (full_end < n) body(full_end - overlap, LANES<V>, index >= Element<V>(overlap));
}

// Calls body(t, count) for each vector in [0, n), with the team's warps taking them in turn.
template <class V, class F> DEVICE void for_each_vector_in_team(int n, F body) {
    for_each_vector<V>(n, body, warp(), warps());
}

// This team's part of a row, where rows of n samples are cut into pieces with one team each.
struct RowPiece {
    Offset row;
    int start;
    int length;

    DEVICE RowPiece(int n, int max_length) {
        const int pieces_per_row = (n + max_length - 1) / max_length;
        row = team() / pieces_per_row;
        start = team() % pieces_per_row * max_length;
        length = vmin(max_length, n - start);
    }
};

// Several teams that work on one row as if all their warps were one team's. Teams cannot wait for
// each other, so a step that needs the whole of the step before then takes a separate launch.
struct RowTeams {
    Offset row;
    int warp_index;  // among the row's warps
    int n_warps;

    DEVICE explicit RowTeams(int teams_per_row) {
        const int n_teams = ON_A_GPU ? teams_per_row : 1;  // a constant makes a CPU's loops faster
        row = team() / n_teams;
        warp_index = team() % n_teams * warps() + warp();
        n_warps = n_teams * warps();
    }
};

// Returns where sample t lies in a signal that is mirrored at both ends, edge samples included.
DEVICE int mirror_index(int t, int n) {
    while (t < 0 || t >= n) t = t < 0 ? -1 - t : n - 1 - (t - n);
    return t;
}

// Adds a term to a total by Kahan's (1965) method. `error` is what rounding has added to the total
// so far. The caller must have subtracted it from the term already.
DEVICE void kahan_add(Lane& total, Lane& error, Lane corrected_term) {
    const Lane next = total + corrected_term;
    error = (next - total) - corrected_term;
    total = next;
}

// Returns term(0) + ... + term(n - 1) in each lane. Short blocks are added plainly and their sums
// with Kahan's compensation, so that float keeps its precision over any length.
template <class F> DEVICE Lane compensated_sum(int n, F term) {
    constexpr int BLOCK = 256;
    Lane total{};
    Lane error{};
    for (int start = 0; start < n; start += BLOCK) {
        const int end = vmin(start + BLOCK, n);
        // With two sums, an addition need not wait for the one before.
        Lane even{};
        Lane odd{};
        int i = start;
        for (; i + 1 < end; i += 2) {
            even += term(i);
            odd += term(i + 1);
        }
        if (i < end) even += term(i);
        if (n <= BLOCK) return even + odd;
        kahan_add(total, error, (even + odd) - error);
    }
    return total;
}

// Returns the sum of n values in a row. term(t, count) gives the Lane of them that starts at t.
template <class F> DEVICE double sum_row(int n, F term) {
    const int n_full = n / WIDTH;
    Lane total = compensated_sum(n_full, [&](int i) { return term(i * WIDTH, WIDTH); });
    if (n % WIDTH) {
        const Lane rest = term(n_full * WIDTH, n % WIDTH);
        total += lane_indices<Lane>() < Real(n % WIDTH) ? rest : Lane{};
    }
    return reduce_lanes(total, Add{});
}

// Returns the sum of n values in a row. term(t, count) gives the Double of them that starts at t.
template <class F> DEVICE double sum_row_in_double(int n, F term) {
    Double total{};
    for_each_vector<Double>(n, [&](int t, int count) {
        const Double values = term(t, count);
        if (count == DOUBLES) total += values;
        else total += lane_indices<Double>() < double(count) ? values : Double{};
    });
    return reduce_lanes(total, Add{});
}

// Returns -p ln p, which is 0 for a probability of 0.
template <class V> DEVICE V entropy_term(V p) { return p == V{} ? p : -p * vlog(p); }

// Returns the Real just below a positive one.
DEVICE Real next_below(Real x) { return x * Real(1 - 0.5 * EPSILON); }

// Converts a size in the signal's unit, such as an SD, to the unit of the scaled window.
DEVICE double to_scaled_unit(double size, const double* window_stats, int stride, Offset window) {
    return size / fabs(window_stats[UNIT * stride + window]);
}

// Writes n samples times `scale` to a row, and then zeros up to `row_size`.
DEVICE void copy_scaled(const Sample* x, int n, Real scale, Real* row, int row_size) {
    for_each_vector_in_team<Lane>(row_size, [&](int t, int count) {
        store(row + t, load<Lane>(x + vmin(t, n), n - t) * scale, count);
    });
}

// The windows of one team in a tile kernel: x[t] has sample t of each window, one in each lane.
// A CPU takes one tile through all kernels before it packs the next in the same place, so that the
// tile stays in the cache.
template <class V = Lane> struct Tile {
    const Real* data;
    Offset column;  // of the first lane's window, in rows of results

    DEVICE Tile(const Real* tiles, int n) : column(team() * LANES<V>) {
        data = tiles + slot(column / WIDTH) * WIDTH * n + column % WIDTH;
    }
    DEVICE const Real* at(int t) const { return data + Offset(t) * WIDTH; }
    DEVICE V operator[](int t) const { return load<V>(at(t)); }
};
