// One pass over each window, for the rows of `window_stats` that the other kernels need.
//
//   survey:
//     REPEATS = mean(x[1:] == x[:-1])   # NaN if a sample is not finite
//     SCALE   = sign(gain) / (the power of two above ptp(x))
//     UNIT    = gain / SCALE            # what 1 is worth in the signal's unit, after scaling
//     MEAN    = mean(x) * SCALE         # only near enough to centre on
//     RANGE   = ptp(x) * abs(SCALE)
//     GAIN    = gain                    # NaN if a sample is not finite
//
// SCALE brings the range near 1. As a power of two it changes no digit, yet it keeps squares within
// float's range. It is NaN for a window that is flat or not finite, which carries NaN through all
// statistics.
//
// This is a row kernel, with one warp for each window. It compares the samples in their stored
// type, so a CPU takes twice as many 16-bit counts at once.

KERNEL(survey, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows, int n,
       const double* gains, double* window_stats, int stride) {
    const Offset window = warp_item();
    if (window >= n_windows) return;
    const Sample* x = samples + starts[window];
    const Sample origin = x[0];

    const Packed origins = gather<Packed>([&](int) { return origin; });
    Packed low = origins;
    Packed high = origins;
    Lane sum{};  // of the samples less the origin
    Counter<Packed> repeats{};
    for_each_vector_overlapping<Packed>(n - 1, [&](int t, int count, auto is_new) {
        const Packed previous = load<Packed>(x + t, count, origin);
        const Packed current = load<Packed>(x + t + 1, count, origin);
        prefetch_beyond(x + t);
        low = vmin(low, current);
        high = vmax(high, current);
        sum += partial_sums(is_new ? current : origins, origin);
        repeats += one_if((current == previous) & is_new);
    });
    const double range = double(reduce_lanes(high, Max{})) - reduce_lanes(low, Min{});
    const double mean = origin + double(reduce_lanes(sum, Add{})) / n;
    const double n_changes = n - 1 - sum_counter(repeats);
    if (!first_lane()) return;

    const bool is_finite = (mean + range) * 0 == 0;
    const double gain = gains[window];
    const double divisor = is_finite && range > 0 ? power_of_two_above(range) : not_a_number();
    const double scale = (gain < 0 ? -1 : 1) / divisor;
    // The last window also fills the columns of padding.
    const Offset end = window + 1 < n_windows ? window + 1 : stride;
    for (double* stats = window_stats + window; stats < window_stats + end; ++stats) {
        stats[REPEATS * stride] = is_finite ? 1 - n_changes / (n - 1) : not_a_number();
        stats[UNIT * stride] = gain / scale;
        stats[SCALE * stride] = scale;
        stats[MEAN * stride] = mean * scale;
        stats[RANGE * stride] = range / divisor;
        stats[GAIN * stride] = is_finite ? gain : not_a_number();
    }
}
