// A bend is the size of a second difference. This finds, for each window, the largest bend in its
// straightest run of samples, and its mean bend. _statistics/dropouts.py judges them.
KERNEL(straightest_run, MANY_WARPS, const Sample* samples, const Offset* starts, int windows, int n,
       double* found, int stride) {
    constexpr int RUN = 16;
    const Offset window = own_item();
    if (window >= windows) return;
    const Sample* x = samples + starts[window];
    const auto bend = [&](int t, int count) {
        const Lane middle = load<Lane>(x + t + 1, count);
        return magnitude((load<Lane>(x + t, count) - middle) +
                         (load<Lane>(x + t + 2, count) - middle));
    };
    Lane least = splat<Lane>(1e30f);
    along_overlapping<Lane>(n - RUN + 1, [&](int t, int count, auto is_new) {
        Lane most{};
        for (int i = 0; i < RUN - 2; ++i) most = greater(most, bend(t + i, count));
        least = is_new ? lesser(least, most) : least;
    });
    const double straightest = across_lanes(least, Least{}), total = sum_along(n - 2, bend);
    if (first_lane()) found[window] = straightest, found[stride + window] = total / (n - 2);
}
