// The discrete wavelet transform of each window. A window's coefficients form one row: the details
// of every level, finest first, then the last approximation. edges[j] is where level j + 1 starts.

namespace cascade {

// Output k is the filters' response to the samples from 2k - overhang on, mirrored where they fall
// outside. `filters` holds the low-pass taps, the high-pass taps and the low-pass sum.
template <class T>
DEVICE void split(RowTeams teams, const T* x, int n, Real origin, const Real* __restrict__ filters,
                  int taps, int overhang, int outputs, Real* __restrict__ details,
                  Real* __restrict__ approximation) {
    const auto respond = [&](int k, int count, const Real* filters, int taps, auto read_pair) {
        // Taken from the first sample, a flat stretch has exactly no detail at any offset.
        Lane base, even, odd;
        read_pair(2 * k - overhang, base, odd);
        Lane low = (odd - base) * filters[1], high = (odd - base) * filters[taps + 1];
        for (int i = 2; i < taps; i += 2) {
            read_pair(2 * k - overhang + i, even, odd);
            even -= base, odd -= base;
            low = low + even * filters[i] + odd * filters[i + 1];
            high = high + even * filters[taps + i] + odd * filters[taps + i + 1];
        }
        // Long rows outgrow the cache, so each load and store would otherwise wait for memory.
        prefetch_beyond(x + 2 * k);
        prefetch_beyond(details + k);
        store(details + k, high, count);
        store(approximation + k, low + (base - origin) * filters[2 * taps], count);
    };
    const auto read_inside = [&](int t, Lane& even, Lane& odd) { load_pairs(x + t, even, odd); };
    const auto read_mirrored = [&](int t, Lane& even, Lane& odd) {
        even = gather<Lane>([&](int l) { return x[mirrored(t + 2 * l, n)]; });
        odd = gather<Lane>([&](int l) { return x[mirrored(t + 2 * l + 1, n)]; });
    };

    const int hop = teams.all_warps * WIDTH, last_inside = (n + overhang - taps) / 2 - WIDTH;
    int k = teams.own_warp * WIDTH;
    const auto at_edge = [&] { respond(k, outputs - k, filters, taps, read_mirrored); };
    for (; k < outputs && 2 * k < overhang; k += hop) at_edge();
    // The default wavelets' taps stay in registers, as a copy that no store can change.
    const auto with_few_taps = [&](int known) {
        Real copy[2 * 8 + 1];
        UNROLL for (int i = 0; i <= 2 * known; ++i) copy[i] = filters[i];
        for (; k <= last_inside; k += hop) respond(k, WIDTH, copy, known, read_inside);
    };
    if (taps == 4) with_few_taps(4);
    if (taps == 8) with_few_taps(8);
    for (; k <= last_inside; k += hop) respond(k, WIDTH, filters, taps, read_inside);
    for (; k < outputs; k += hop) at_edge();
}

}  // namespace cascade

// With `subtract_first`, approximations leave out the window's first sample, and with it any
// offset. Where the rows are used as they are made, only the last `resident_rows` have room. A
// launch makes the levels from `first_level` to before `end_level`.
KERNEL(wavelet_cascade, MANY_WARPS, int teams_per_row, int first_level, int end_level,
       const Sample* samples, const Offset* starts, int n, int subtract_first, const Real* filters,
       int n_taps, int overhang, const int* edges, int n_levels, Real* scratch, Offset scratch_size,
       int resident_rows, Real* coefficients) {
    const RowTeams teams(teams_per_row);
    const Sample* x = samples + starts[teams.row];
    Real* row = coefficients + teams.row % resident_rows * edges[n_levels + 1];
    scratch += slot(teams.row) * scratch_size;
    const auto approximation = [&](int level) {
        return level == n_levels - 1 ? row + edges[n_levels] : scratch + level % 2 * (scratch_size / 2);
    };
    if (first_level == 0)
        cascade::split(teams, x, n, subtract_first ? x[0] : 0, filters, n_taps, overhang, edges[1], row,
                       approximation(0));
    for (int j = greater(first_level, 1); j < end_level; ++j) {
        sync();
        cascade::split(teams, approximation(j - 1), edges[j] - edges[j - 1], 0, filters, n_taps,
                       overhang, edges[j + 1] - edges[j], row + edges[j], approximation(j));
    }
}
