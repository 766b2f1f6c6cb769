// Copies windows into time-major tiles with one window per lane, scaled as survey.cu chose.

KERNEL(pack, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows, int n,
       const double* window_stats, int stride, Real* tiles) {
    const Offset first = team() * WIDTH;
    SHARED Offset start_of[WIDTH];
    SHARED Real scale_of[WIDTH];
    if (warp() == 0) {
        scatter(load<Lane>(window_stats + SCALE * stride + first), [&](int l, Real scale) {
            start_of[l] = starts[lesser(first + l, Offset(n_windows - 1))];
            scale_of[l] = scale;
        });
    }
    sync();
    transpose_into(tiles + slot() * WIDTH * n, n, [&](int row, int t, int count) {
        return load<Lane>(samples + start_of[row] + t, count) * scale_of[row];
    });
    if (first + 2 * WIDTH > n_windows) return;
    const Offset from = starts[first + WIDTH], to = starts[first + 2 * WIDTH - 1] + n;
    if (to - from <= Offset(n) * WIDTH) expect(samples + from, samples + to);
}

// Copies windows into rows of doubles, for a statistic that float cannot hold.
KERNEL(widen, MANY_WARPS, const Sample* samples, const Offset* starts, int n, int resident_rows,
       double* rows) {
    double* row = rows + team() % resident_rows * n;
    along_with_team<Double>(n, [&](int t, int count) {
        store(row + t, load<Double>(samples + starts[team()] + t, count), count);
    });
}
