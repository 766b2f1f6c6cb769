// The measures by which _engine/dropouts.py finds runs of samples that are flat or on a line.
// A *bend* is the size of a second difference.
//
//   straightest_run:
//     bend = abs(x[:-2] - 2 * x[1:-1] + x[2:])
//     bends[0] = min(max(bend[t : t + RUN - 2]) for t in range(n - RUN + 1))
//     bends[1] = mean(bend)
//     bends[2] = 2 * rounding + 1.5 * min(bend[bend > rounding])  # the most that passes for none
//
// A warp takes one window, and each lane one run. A CPU abandons a vector of runs as soon as none
// of them can be the straightest, which is usually after a few samples.

KERNEL(straightest_run, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows,
       int n, const double* window_stats, double* bends, int stride) {
    constexpr int RUN = 16;  // samples
    const Offset window = warp_item();
    if (window >= n_windows) return;
    const Sample* x = samples + starts[window];
    const auto bend_at = [&](int t, int count) {
        const Lane middle = load<Lane>(x + t + 1, count);
        return vabs((load<Lane>(x + t, count) - middle) + (load<Lane>(x + t + 2, count) - middle));
    };

    Lane straightest = splat<Lane>(1e30f);
    Lane smallest = straightest;  // of the bends above rounding
    for_each_vector_overlapping<Lane>(n - RUN + 1, [&](int t, int count, auto is_new) {
        Lane largest{};
        for (int i = 0; i < RUN - 2 && (ON_A_GPU || any_lane(largest < straightest)); ++i)
            largest = vmax(largest, bend_at(t + i, count));
        straightest = is_new ? vmin(straightest, largest) : straightest;
    });

    const double* stats = window_stats + window;
    const Real rounding = 0x1p-19 * (fabs(stats[MEAN * stride]) + stats[RANGE * stride]) /
                          fabs(stats[SCALE * stride]);
    const double total = sum_row(n - 2, [&](int t, int count) {
        const Lane bend = bend_at(t, count);
        smallest = bend > rounding ? vmin(smallest, bend) : smallest;
        return bend;
    });

    const double straightest_bend = reduce_lanes(straightest, Min{});
    const double smallest_bend = reduce_lanes(smallest, Min{});
    if (!first_lane()) return;
    bends[window] = straightest_bend;
    bends[stride + window] = total / (n - 2);
    bends[2 * stride + window] = 2 * rounding + 1.5 * smallest_bend;
}
