// What all kernels share. They are compiled once for each type of Sample (short, float, double);
// Real is float, or double for double samples.
//
// A launch runs one *team* per piece of work. A team has several *warps*, which meet at sync(), and
// each warp is a row of *lanes* that run in step. A Lane holds one Real per lane, a Double one
// double, Bits one unsigned word, and a Packed one Sample, so that a CPU compares twice as many
// counts at once.
// load(p) gives lane l the value p[l]. Scratch memory belongs to a slot().
//
// Kernels use lanes in one of two ways:
//   tile kernels   one window per lane, read from time-major tiles that pack.cu writes;
//   row kernels    consecutive samples in consecutive lanes, read where they lie.
// Per-window results are rows of doubles, `stride` apart, with one column per window.

using Offset = long long;

// KERNEL(name, warps, parameters...) says how many warps a team is written for, and a GPU always
// launches that many. On a CPU, a team is one warp in any case.
constexpr int ONE_WARP = 1, MANY_WARPS = 8;

constexpr int WIDTH = LANES<Lane>;
constexpr int DOUBLES = LANES<Double>;
constexpr bool SINGLE = sizeof(Real) == 4;
constexpr double EPSILON = SINGLE ? 0x1p-23 : 0x1p-52;

// The rows of survey.cu's output. _engine/batch.py lists them too.
enum Fact { REPEATS, UNIT, SCALE, MEAN, RANGE, GAIN };

template <class V> DEVICE V lesser(V a, V b) { return a < b ? a : b; }
template <class V> DEVICE V greater(V a, V b) { return a > b ? a : b; }

struct Add {
    template <class V> DEVICE V operator()(V a, V b) const { return a + b; }
};
struct Least {
    template <class V> DEVICE V operator()(V a, V b) const { return lesser(a, b); }
};
struct Greatest {
    template <class V> DEVICE V operator()(V a, V b) const { return greater(a, b); }
};

// The piece of work of a kernel that gives each warp its own.
DEVICE Offset own_item() { return team() * warps() + warp(); }

template <class V> DEVICE V lane_numbers() {
    return gather<V>([](int l) { return l; });
}

// Only the first `count` lanes touch memory; the others get `fill`.
template <class V, class T> DEVICE V load(const T* p, int count, Element<V> fill = 0) {
    return count >= LANES<V> ? load<V>(p) : load_first<V>(p, count, fill);
}

template <class T, class V> DEVICE void store(T* p, V v, int count) {
    if (count >= LANES<V>) store(p, v);
    else store_first(p, v, count);
}

// Calls body(t, count) for each run of lanes in [0, n), or for every `among`-th from the `first`.
template <class V, class F> DEVICE void along(int n, F body, int first = 0, int among = 1) {
    int t = first * LANES<V>;
    for (; t + LANES<V> <= n; t += among * LANES<V>) body(t, LANES<V>);
    if (t < n) body(t, n - t);
}

// Calls body(t, count, is_new) for each run of lanes in [0, n). The last one steps back to be whole
// where it can, which is far cheaper to load, and `is_new` marks the lanes that are not repeated.
template <class V, class F> DEVICE void along_overlapping(int n, F body) {
    const int whole = n / LANES<V> * LANES<V>, back = whole ? LANES<V> - (n - whole) : 0;
    const V number = lane_numbers<V>();
    for (int t = 0; t < whole; t += LANES<V>) body(t, LANES<V>, V{} == V{});
    if (!whole) body(0, n, number < Element<V>(n));
    else if (whole < n) body(whole - back, LANES<V>, number >= Element<V>(back));
}

template <class V, class F> DEVICE void along_with_team(int n, F body) {
    along<V>(n, body, warp(), warps());
}

// The samples of a team that takes `piece` of one row's n.
struct RowPiece {
    Offset row;
    int from, count;

    DEVICE RowPiece(int n, int piece) {
        const int pieces = (n + piece - 1) / piece;
        row = team() / pieces;
        from = team() % pieces * piece;
        count = lesser(piece, n - from);
    }
};

// Several teams that work on one row as if all their warps were one team's. Teams cannot meet, so
// a step that needs the whole of the one before then takes a launch of its own.
struct RowTeams {
    Offset row;
    int own_warp, all_warps;

    DEVICE explicit RowTeams(int given) {
        const int teams = ON_A_GPU ? given : 1;  // known to the compiler, it makes faster loops
        row = team() / teams;
        own_warp = team() % teams * warps() + warp();
        all_warps = teams * warps();
    }
};

// Where sample t lies in a signal that is mirrored at both ends, edge samples included.
DEVICE int mirrored(int t, int n) {
    while (t < 0 || t >= n) t = t < 0 ? -1 - t : n - 1 - (t - n);
    return t;
}

// The sum of term(0..n). Short runs are added plainly and their sums with Kahan's compensation, so
// that float keeps its precision over any length.
template <class F> DEVICE Lane sum_over(int n, F term) {
    constexpr int RUN = 256;
    Lane total{}, lost{};
    for (int from = 0; from < n; from += RUN) {
        const int to = lesser(from + RUN, n);
        Lane even{}, odd{};
        int i = from;
        for (; i + 1 < to; i += 2) {
            even += term(i);
            odd += term(i + 1);
        }
        if (i < to) even += term(i);
        if (n <= RUN) return even + odd;
        const Lane run = (even + odd) - lost, next = total + run;
        lost = (next - total) - run;
        total = next;
    }
    return total;
}

// The sum of term(t, count) over each run of lanes in [0, n), for row kernels.
template <class F> DEVICE double sum_along(int n, F term) {
    const int whole = n / WIDTH;
    Lane total = sum_over(whole, [&](int i) { return term(i * WIDTH, WIDTH); });
    if (n % WIDTH) {
        const Lane rest = term(whole * WIDTH, n % WIDTH);
        total += lane_numbers<Lane>() < Real(n % WIDTH) ? rest : Lane{};
    }
    return across_lanes(total, Add{});
}

template <class F> DEVICE double sum_in_double(int n, F term) {
    Double total{};
    along<Double>(n, [&](int t, int count) {
        const Double own = term(t, count);
        if (count == DOUBLES) total += own;
        else total += lane_numbers<Double>() < double(count) ? own : Double{};
    });
    return across_lanes(total, Add{});
}

template <class V> DEVICE V entropy_term(V p) { return p == V{} ? p : -p * logarithm(p); }

// The windows of one team, in a tile kernel. A CPU takes one tile through every kernel before it
// packs the next in the same place, so that the tile stays in the cache.
template <class V = Lane> struct Tile {
    const Real* first;
    Offset column;

    DEVICE Tile(const Real* tiles, int n) : column(team() * LANES<V>) {
        first = tiles + slot(column / WIDTH) * WIDTH * n + column % WIDTH;
    }
    DEVICE const Real* at(int t) const { return first + Offset(t) * WIDTH; }
    DEVICE V operator[](int t) const { return load<V>(at(t)); }
};
