// One pass over each window for the facts that the other kernels need.
//
//   REPEATS  the share of samples equal to the one before; NaN if any sample is not finite
//   SCALE    a power of two, with the gain's sign, that brings the range near 1. It changes no
//            digit, yet keeps squares in float's range. NaN for a window that is flat or not
//            finite, which carries NaN through every statistic.
//   UNIT     what 1 is worth in the signal's unit after scaling
//   MEAN, RANGE   after scaling; the mean is only near enough to centre on
//   GAIN     the window's gain, or NaN if a sample is not finite

KERNEL(survey, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows, int n,
       const double* gains, double* window_stats, int stride) {
    const Offset window = own_item();
    if (window >= n_windows) return;
    const Sample* x = samples + starts[window];
    const Sample origin = x[0];

    const Packed first = gather<Packed>([&](int) { return origin; });
    Packed low = first, high = first;
    Lane sum{};
    Counter<Packed> repeats{};
    along_overlapping<Packed>(n - 1, [&](int t, int count, auto is_new) {
        const Packed before = load<Packed>(x + t, count, origin),
                     now = load<Packed>(x + t + 1, count, origin);
        prefetch_beyond(x + t);
        low = lesser(low, now);
        high = greater(high, now);
        sum += spread(is_new ? now : first, origin);
        repeats += one_if((now == before) & is_new);
    });
    const double range = double(across_lanes(high, Greatest{})) - across_lanes(low, Least{});
    const double mean = origin + double(across_lanes(sum, Add{})) / n;
    const double changed = n - 1 - count_of(repeats);
    if (!first_lane()) return;

    const bool finite = (mean + range) * 0 == 0;
    const double gain = gains[window];
    const double size = finite && range > 0 ? power_of_two_above(range) : not_a_number();
    const double scale = (gain < 0 ? -1 : 1) / size;
    const Offset end = window + 1 < n_windows ? window + 1 : stride;  // padding repeats the last
    for (double* own = window_stats + window; own < window_stats + end; ++own) {
        own[REPEATS * stride] = finite ? 1 - changed / (n - 1) : not_a_number();
        own[UNIT * stride] = gain / scale;
        own[SCALE * stride] = scale;
        own[MEAN * stride] = mean * scale;
        own[RANGE * stride] = range / size;
        own[GAIN * stride] = finite ? gain : not_a_number();
    }
}
