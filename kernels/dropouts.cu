// A bend is the size of a second difference. This finds, for each window, the largest bend in its
// straightest run of samples, and its mean bend. Third comes the most that could pass for no bend:
// rounding, and half as much again as the least bend above that. _engine/dropouts.py
// judges them.
KERNEL(straightest_run, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows,
       int n, const double* window_stats, double* bends, int stride) {
    constexpr int RUN = 16;
    const Offset window = own_item();
    if (window >= n_windows) return;
    const Sample* x = samples + starts[window];
    const auto bend = [&](int t, int count) {
        const Lane middle = load<Lane>(x + t + 1, count);
        return magnitude((load<Lane>(x + t, count) - middle) +
                         (load<Lane>(x + t + 2, count) - middle));
    };
    Lane straightest = splat<Lane>(1e30f), least = straightest;
    along_overlapping<Lane>(n - RUN + 1, [&](int t, int count, auto is_new) {
        Lane most{};
        for (int i = 0; i < RUN - 2 && (ON_A_GPU || any_lane(most < straightest)); ++i)
            most = greater(most, bend(t + i, count));
        straightest = is_new ? lesser(straightest, most) : straightest;
    });
    const double* own = window_stats + window;
    const Real rounding =
        0x1p-19 * (fabs(own[MEAN * stride]) + own[RANGE * stride]) / fabs(own[SCALE * stride]);
    const double total = sum_along(n - 2, [&](int t, int count) {
        const Lane size = bend(t, count);
        least = size > rounding ? lesser(least, size) : least;
        return size;
    });
    const double of_run = across_lanes(straightest, Least{}), count = across_lanes(least, Least{});
    if (!first_lane()) return;
    bends[window] = of_run;
    bends[stride + window] = total / (n - 2);
    bends[2 * stride + window] = 2 * rounding + 1.5 * count;
}
