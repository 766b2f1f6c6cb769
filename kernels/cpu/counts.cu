// Higuchi's curve lengths of 16-bit counts, in two ways that save a CPU most of its work.
//
// Counts are summed as they are, so a vector holds twice as many. And the work is done on halves of
// windows, since the second half of one window is mostly the first half of another. A half's sums
// are exact, so they do not depend on which other halves share its tile.

namespace counts {

using Counts = Vector<short>;
using Sums = Vector<unsigned short>;  // which wrap round
using Floats = Vector<float>;
constexpr int WORDS = LANES<Bits>, HALVES = 2 * WORDS;  // the halves of a team

// The columns of `patches`, which _ops/higuchi_int16.py fills. A patch is a set of chains that
// start at neighbouring samples, take as many steps, and share their weights.
enum Patch { SCALE_INDEX, LAG, FIRST, CHAINS, STEPS, PATCH_SIZE };

// 32-bit totals of the lower and of the upper 16 bits of each word.
struct Totals {
    Bits both{}, upper{};
    DEVICE void add(Sums sums) { both += Bits(sums), upper += Bits(sums) >> 16; }
    DEVICE Bits lower() const { return both - (upper << 16); }
};

// In two steps through a, b and c, a chain falls by max(a, b) - min(b, c), and rises by that plus
// c - a. Neither can pass the range, which tells how many steps 16 bits can hold.
DEVICE int most_steps(const Counts* x, int n) {
    Counts low = x[0], high = x[0];
    for (int t = 1; t < n; ++t) low = lesser(low, x[t]), high = greater(high, x[t]);
    const int range = across_lanes(Sums(high) - Sums(low), Greatest{});
    return 2 * (0xffff / greater(range, 1));
}

// Adds the falls and the rises of several neighbouring chains to the totals.
template <int TOGETHER>
DEVICE void walk(const Counts* x, Offset lag, int steps, int at_once, Totals& totals) {
    for (; steps > 0; steps -= at_once) {
        const int own = lesser(steps, at_once);
        const Counts* first = x;
        Counts before[TOGETHER];
        Sums falls[TOGETHER] = {};
        UNROLL for (int c = 0; c < TOGETHER; ++c) before[c] = x[c];
        for (const Counts* end = x + own / 2 * 2 * lag; x != end; x += 2 * lag) {
            UNROLL for (int c = 0; c < TOGETHER; ++c) {
                const Counts between = in_register(x[lag + c]);
                falls[c] = in_register(falls[c] + Sums(greater(before[c], between)));
                before[c] = x[2 * lag + c];
                falls[c] -= Sums(lesser(between, before[c]));
            }
        }
        if (own % 2) {
            x += lag;
            UNROLL for (int c = 0; c < TOGETHER; ++c)
                falls[c] += Sums(greater(before[c], x[c])) - Sums(x[c]);
        }
        UNROLL for (int c = 0; c < TOGETHER; ++c) {
            totals.add(falls[c]);
            totals.add(falls[c] + Sums(x[c]) - Sums(first[c]));
        }
    }
}

DEVICE Totals of_patch(const Counts* x, const int* patch, int at_once) {
    const int lag = patch[LAG], steps = patch[STEPS];
    const Counts *from = x + patch[FIRST], *end = from + patch[CHAINS];
    Totals totals;
    for (; end - from >= 4; from += 4) walk<4>(from, lag, steps, at_once, totals);
    if (end - from >= 2) walk<2>(from, lag, steps, at_once, totals), from += 2;
    if (from < end) walk<1>(from, lag, steps, at_once, totals);
    return totals;
}

// Each half, and then the `reach` samples after it. Those count only where the half is a window's
// first, so at the end of the samples any others will do. Halves l and l + WORDS share word l.
DEVICE void pack(const short* samples, Offset size, const Offset* starts, int half, int reach,
                 Real* tile) {
    for (int first = 0; first <= half; first += half) {
        const int n = first ? reach : half;
        const short* from[HALVES];
        for (int l = 0; l < HALVES; ++l) from[l] = samples + lesser(starts[l] + first, size - n);
        transpose_into(tile + first * WORDS, n, [&](int word, int t, int count) {
            const auto row = [&](int l) { return Bits(load<Vector<int>>(from[l] + t, count)); };
            return Lane((row(word) & 0xffff) | row(word + WORDS) << 16);
        });
    }
}

}  // namespace counts

// `starts` has one to spare at its end. Each patch has two weights: where the half is a window's
// first, and where it is the second. So `lengths` is (team, scale, first or second, half).
KERNEL(lengths_of_halves, ONE_WARP, const short* samples, Offset n_samples, const Offset* starts,
       int half_length, int max_lag, const int* patches, const float* weights, int n_patches,
       int n_scales, Real* tile, float* lengths) {
    using namespace counts;
    starts += team() * HALVES, lengths += team() * n_scales * 2 * HALVES;
    counts::pack(samples, n_samples, starts, half_length, max_lag, tile);
    expect(samples + starts[HALVES], samples + lesser(starts[HALVES] + HALVES * half_length, n_samples));
    const auto* x = reinterpret_cast<const Counts*>(tile);
    const int at_once = most_steps(x, half_length + max_lag), fetched = HALVES * half_length / n_patches + 1;
    std::memset(lengths, 0, n_scales * 2 * HALVES * sizeof(float));
    for (int p = 0; p < n_patches; ++p) {
        fetch_expected(fetched);
        const int* patch = patches + p * PATCH_SIZE;
        const Totals totals = of_patch(x, patch, at_once);
        const Floats sums[] = {__builtin_convertvector(totals.lower(), Floats),
                               __builtin_convertvector(totals.upper, Floats)};
        float* own = lengths + patch[SCALE_INDEX] * 2 * HALVES;
        UNROLL for (int i = 0; i < 4; ++i, own += WORDS)
            store(own, load<Floats>(own) + weights[2 * p + i / 2] * sums[i % 2]);
    }
}

// `halves` has the number of each window's first half, and then of each one's second.
KERNEL(lengths_of_windows, ONE_WARP, const float* lengths, const int* halves, int n_scales,
       const double* window_stats, double* curve, int stride) {
    using namespace counts;
    const Offset column = team() * DOUBLES;
    const float* own[2][DOUBLES];
    for (int side = 0; side < 2; ++side) {
        for (int l = 0; l < DOUBLES; ++l) {
            const Offset half = halves[side * stride + column + l];
            own[side][l] = lengths + (half / HALVES * n_scales * 2 + side) * HALVES + half % HALVES;
        }
    }
    const Double scale = magnitude(load<Double>(window_stats + SCALE * stride + column));
    for (Offset s = 0; s < n_scales; ++s) {
        const Offset at = s * 2 * HALVES;
        prefetch_in_row(curve + s * stride + column);
        store(curve + s * stride + column,
              gather<Double>([&](int l) { return own[0][l][at] + own[1][l][at]; }) * scale);
    }
}
