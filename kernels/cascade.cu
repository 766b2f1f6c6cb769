// The discrete wavelet transform of each window.
//
//   wavelet_cascade:
//     a = x
//     for level in range(n_levels):
//         for k in range(n_outputs):  # a is mirrored at its ends
//             details[level][k] = sum(high[i] * a[2 * k - overhang + i] for i in range(n_taps))
//             next_a[k]         = sum(low[i]  * a[2 * k - overhang + i] for i in range(n_taps))
//         a = next_a
//
// A window's coefficients form one row: the details of all levels, finest first, and then the last
// approximation. edges[j] is where level j + 1 starts.
//
// Each lane computes one output of both filters from the same loads. One or more teams share a
// window. Only the outputs near the two ends pay for mirroring.

namespace cascade {

// Splits n values into details and an approximation, which leaves out the level `origin`.
// `filters` holds the low-pass taps, the high-pass taps, and the sum of the low-pass taps.
template <class T>
DEVICE void split(RowTeams teams, const T* x, int n, Real origin, const Real* __restrict__ filters,
                  int n_taps, int overhang, int n_outputs, Real* __restrict__ details,
                  Real* __restrict__ approximation) {
    // Computes `count` outputs from k on.
    const auto convolve = [&](int k, int count, const Real* filters, int n_taps, auto read_pair) {
        // Values count from the first under the filter, so a flat signal has exactly no detail,
        // whatever its offset.
        Lane base;
        Lane even;
        Lane odd;
        read_pair(2 * k - overhang, base, odd);
        Lane low = (odd - base) * filters[1];
        Lane high = (odd - base) * filters[n_taps + 1];
        for (int i = 2; i < n_taps; i += 2) {
            read_pair(2 * k - overhang + i, even, odd);
            even -= base;
            odd -= base;
            low = low + even * filters[i] + odd * filters[i + 1];
            high = high + even * filters[n_taps + i] + odd * filters[n_taps + i + 1];
        }
        // Long rows outgrow the cache, so each load and store would otherwise wait for memory.
        prefetch_beyond(x + 2 * k);
        prefetch_beyond(details + k);
        store(details + k, high, count);
        store(approximation + k, low + (base - origin) * filters[2 * n_taps], count);
    };
    const auto read_inside = [&](int t, Lane& even, Lane& odd) { load_pairs(x + t, even, odd); };
    const auto read_mirrored = [&](int t, Lane& even, Lane& odd) {
        even = gather<Lane>([&](int l) { return x[mirror_index(t + 2 * l, n)]; });
        odd = gather<Lane>([&](int l) { return x[mirror_index(t + 2 * l + 1, n)]; });
    };

    // k passes through the left edge, the inside and the right edge in turn.
    const int hop = teams.n_warps * WIDTH;
    const int last_inside = (n + overhang - n_taps) / 2 - WIDTH;
    int k = teams.warp_index * WIDTH;
    const auto convolve_edge = [&] { convolve(k, n_outputs - k, filters, n_taps, read_mirrored); };
    for (; k < n_outputs && 2 * k < overhang; k += hop) convolve_edge();

    // The default wavelets' taps stay in registers, as a copy that no store can change.
    const auto convolve_inside_unrolled = [&](int constant_taps) {
        Real copy[2 * 8 + 1];
        UNROLL for (int i = 0; i <= 2 * constant_taps; ++i) copy[i] = filters[i];
        for (; k <= last_inside; k += hop) convolve(k, WIDTH, copy, constant_taps, read_inside);
    };
    if (n_taps == 4) convolve_inside_unrolled(4);
    if (n_taps == 8) convolve_inside_unrolled(8);
    for (; k <= last_inside; k += hop) convolve(k, WIDTH, filters, n_taps, read_inside);

    for (; k < n_outputs; k += hop) convolve_edge();
}

}  // namespace cascade

// Computes the levels from `first_level` to before `end_level`. With `subtract_first`, the
// approximations leave out the window's first sample, and with it any offset. Where rows are used
// as soon as they are made, `coefficients` has room for only the last `resident_rows`.
KERNEL(wavelet_cascade, MANY_WARPS, int teams_per_row, int first_level, int end_level,
       const Sample* samples, const Offset* starts, int n, int subtract_first, const Real* filters,
       int n_taps, int overhang, const int* edges, int n_levels, Real* scratch, Offset scratch_size,
       int resident_rows, Real* coefficients) {
    const RowTeams teams(teams_per_row);
    const Sample* x = samples + starts[teams.row];
    Real* row = coefficients + teams.row % resident_rows * edges[n_levels + 1];
    scratch += slot(teams.row) * scratch_size;
    // All approximations but the last alternate between the two halves of the scratch memory.
    const auto approximation = [&](int level) {
        return level == n_levels - 1 ? row + edges[n_levels]
                                     : scratch + level % 2 * (scratch_size / 2);
    };
    if (first_level == 0) {
        cascade::split(teams, x, n, subtract_first ? x[0] : 0, filters, n_taps, overhang, edges[1],
                       row, approximation(0));
    }
    for (int j = vmax(first_level, 1); j < end_level; ++j) {
        sync();
        cascade::split(teams, approximation(j - 1), edges[j] - edges[j - 1], 0, filters, n_taps,
                       overhang, edges[j + 1] - edges[j], row + edges[j], approximation(j));
    }
}
