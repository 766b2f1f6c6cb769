// Copies windows into the layouts that other kernels read.
//
//   pack:   tiles[w // WIDTH, t, w % WIDTH] = samples[starts[w] + t] * scale[w]
//   widen:  rows[w % resident_rows, t] = double(samples[starts[w] + t])
//
// A *tile* holds WIDTH windows, time-major, with one window in each lane. A GPU's loads from it
// coalesce, and a CPU needs no sums across lanes. A team packs one tile. It transposes a square at
// a time, so that both its reads and its writes are consecutive.

// Packs windows into tiles, scaled as survey.cu chose. Spare lanes repeat the last window.
KERNEL(pack, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows, int n,
       const double* window_stats, int stride, Real* tiles) {
    const Offset first_window = team() * WIDTH;
    SHARED Offset lane_starts[WIDTH];
    SHARED Real lane_scales[WIDTH];
    if (warp() == 0) {
        scatter(load<Lane>(window_stats + SCALE * stride + first_window), [&](int l, Real scale) {
            lane_starts[l] = starts[vmin(first_window + l, Offset(n_windows - 1))];
            lane_scales[l] = scale;
        });
    }
    sync();
    transpose_into(tiles + slot() * WIDTH * n, n, [&](int row, int t, int count) {
        return load<Lane>(samples + lane_starts[row] + t, count) * lane_scales[row];
    });

    // If the next tile's windows lie together, later kernels prefetch them as they work.
    if (first_window + 2 * WIDTH > n_windows) return;
    const Offset next_start = starts[first_window + WIDTH];
    const Offset next_end = starts[first_window + 2 * WIDTH - 1] + n;
    if (next_end - next_start <= Offset(n) * WIDTH)
        set_prefetch_range(samples + next_start, samples + next_end);
}

// Copies windows into rows of doubles, for a statistic that float cannot hold.
KERNEL(widen, MANY_WARPS, const Sample* samples, const Offset* starts, int n, int resident_rows,
       double* rows) {
    double* row = rows + team() % resident_rows * n;
    for_each_vector_in_team<Double>(n, [&](int t, int count) {
        store(row + t, load<Double>(samples + starts[team()] + t, count), count);
    });
}
