// Higuchi's curve lengths of 16-bit counts, on a CPU.
//
//   lengths_of_halves:
//     for half in halves, patch in patches, role in (first, second):
//         total = sum(abs(half[t + lag] - half[t]) for t in the patch's increments)
//         lengths[patch.scale, role, half] += weights[patch, role] * total
//   lengths_of_windows:
//     curve[s, window] = abs(scale) * (lengths[s, first, its first half]
//                                      + lengths[s, second, its second half])
//
// Two things save most of the work of increments.cu, which explains chains. Counts are summed as
// 16-bit integers, so a vector holds twice as many. And each lane takes half a window, since the
// second half of one window is usually the first half of another. A half's sums are exact, so they
// do not depend on which other halves share its tile.

namespace counts {

using Counts = Vector<short>;
using Sums = Vector<unsigned short>;  // these wrap around
using Floats = Vector<float>;
constexpr int WORDS = LANES<Bits>;
constexpr int HALVES = 2 * WORDS;  // the halves of windows that a team takes

// The columns of `patches`, which _ops/higuchi_int16.py fills. A *patch* is a set of chains that
// start at neighbouring samples, take as many steps, and share their weights.
enum Patch { SCALE_INDEX, LAG, FIRST, CHAINS, STEPS, PATCH_SIZE };

// 32-bit totals of the lower and of the upper 16 bits of each word.
struct Totals {
    Bits words{};
    Bits upper{};
    DEVICE void add(Sums sums) {
        words += Bits(sums);
        upper += Bits(sums) >> 16;
    }
    DEVICE Bits lower() const { return words - (upper << 16); }
};

// Returns how many steps of a chain can be summed in 16 bits. In two steps through a, b and c, a
// chain falls by max(a, b) - min(b, c), and rises by that plus c - a. Neither can exceed the range.
DEVICE int count_safe_steps(const Counts* x, int n) {
    Counts low = x[0];
    Counts high = x[0];
    for (int t = 1; t < n; ++t) {
        low = vmin(low, x[t]);
        high = vmax(high, x[t]);
    }
    const int range = reduce_lanes(Sums(high) - Sums(low), Max{});
    return 2 * (0xffff / vmax(range, 1));
}

// Adds the falls and the rises of N neighbouring chains to the totals, `safe_steps` at a time.
template <int N>
DEVICE void walk(const Counts* x, Offset lag, int steps_left, int safe_steps, Totals& totals) {
    for (; steps_left > 0; steps_left -= safe_steps) {
        const int n_steps = vmin(steps_left, safe_steps);
        const Counts* first = x;
        Counts previous[N];
        Sums falls[N] = {};
        UNROLL for (int c = 0; c < N; ++c) previous[c] = x[c];
        for (const Counts* end = x + n_steps / 2 * 2 * lag; x != end; x += 2 * lag) {
            UNROLL for (int c = 0; c < N; ++c) {
                const Counts middle = in_register(x[lag + c]);
                falls[c] = in_register(falls[c] + Sums(vmax(previous[c], middle)));
                previous[c] = x[2 * lag + c];
                falls[c] -= Sums(vmin(middle, previous[c]));
            }
        }
        if (n_steps % 2) {
            x += lag;
            UNROLL for (int c = 0; c < N; ++c)
                falls[c] += Sums(vmax(previous[c], x[c])) - Sums(x[c]);
        }
        UNROLL for (int c = 0; c < N; ++c) {
            totals.add(falls[c]);
            totals.add(falls[c] + Sums(x[c]) - Sums(first[c]));  // the rises
        }
    }
}

// Returns the sum of the sizes of a patch's increments, for each half.
DEVICE Totals sum_patch(const Counts* x, const int* patch, int safe_steps) {
    const int lag = patch[LAG];
    const int n_steps = patch[STEPS];
    const Counts* chain = x + patch[FIRST];
    const Counts* end = chain + patch[CHAINS];
    Totals totals;
    for (; end - chain >= 4; chain += 4) walk<4>(chain, lag, n_steps, safe_steps, totals);
    if (end - chain >= 2) {
        walk<2>(chain, lag, n_steps, safe_steps, totals);
        chain += 2;
    }
    if (chain < end) walk<1>(chain, lag, n_steps, safe_steps, totals);
    return totals;
}

// Packs each half into a tile, and then the `max_lag` samples after it. Those count only where the
// half is a window's first, so at the end of the samples any others will do. Halves l and l + WORDS
// share word l.
DEVICE void pack_halves(const short* samples, Offset n_samples, const Offset* starts,
                        int half_length, int max_lag, Real* tile) {
    for (int first = 0; first <= half_length; first += half_length) {
        const int n = first ? max_lag : half_length;
        const short* sources[HALVES];
        for (int l = 0; l < HALVES; ++l)
            sources[l] = samples + vmin(starts[l] + first, n_samples - n);
        transpose_into(tile + first * WORDS, n, [&](int word, int t, int count) {
            const auto row = [&](int l) { return Bits(load<Vector<int>>(sources[l] + t, count)); };
            return Lane((row(word) & 0xffff) | row(word + WORDS) << 16);  // casts keep the bits
        });
    }
}

}  // namespace counts

// Computes each half's share of the curve lengths. `starts` has a spare entry at its end. Each
// patch has two weights: for a half that is a window's first, and for one that is its second. So
// `lengths` has the shape (teams, n_scales, 2, HALVES).
KERNEL(lengths_of_halves, ONE_WARP, const short* samples, Offset n_samples, const Offset* starts,
       int half_length, int max_lag, const int* patches, const float* weights, int n_patches,
       int n_scales, Real* tile, float* lengths) {
    using namespace counts;
    starts += team() * HALVES;
    lengths += team() * n_scales * 2 * HALVES;
    pack_halves(samples, n_samples, starts, half_length, max_lag, tile);
    set_prefetch_range(samples + starts[HALVES],
                       samples + vmin(starts[HALVES] + HALVES * half_length, n_samples));
    const auto* x = reinterpret_cast<const Counts*>(tile);
    const int safe_steps = count_safe_steps(x, half_length + max_lag);
    const int n_prefetched = HALVES * half_length / n_patches + 1;
    std::memset(lengths, 0, n_scales * 2 * HALVES * sizeof(float));
    for (int p = 0; p < n_patches; ++p) {
        prefetch_from_range(n_prefetched);
        const int* patch = patches + p * PATCH_SIZE;
        const Totals totals = sum_patch(x, patch, safe_steps);
        const Floats sums[] = {__builtin_convertvector(totals.lower(), Floats),
                               __builtin_convertvector(totals.upper, Floats)};
        float* out = lengths + patch[SCALE_INDEX] * 2 * HALVES;
        UNROLL for (int i = 0; i < 4; ++i, out += WORDS)  // two weights times two vectors of halves
            store(out, load<Floats>(out) + weights[2 * p + i / 2] * sums[i % 2]);
    }
}

// Adds up each window's two halves. `halves` has a row of first halves' indices, and one of second.
KERNEL(lengths_of_windows, ONE_WARP, const float* lengths, const int* halves, int n_scales,
       const double* window_stats, double* curve, int stride) {
    using namespace counts;
    const Offset column = team() * DOUBLES;
    const float* shares[2][DOUBLES];  // at the first scale
    for (int role = 0; role < 2; ++role) {
        for (int l = 0; l < DOUBLES; ++l) {
            const Offset half = halves[role * stride + column + l];
            shares[role][l] =
                lengths + (half / HALVES * n_scales * 2 + role) * HALVES + half % HALVES;
        }
    }
    const Double scale = vabs(load<Double>(window_stats + SCALE * stride + column));
    for (Offset s = 0; s < n_scales; ++s) {
        const Offset i = s * 2 * HALVES;
        prefetch_in_row(curve + s * stride + column);
        store(curve + s * stride + column,
              gather<Double>([&](int l) { return shares[0][l][i] + shares[1][l][i]; }) * scale);
    }
}
