// Statistics of a whole window, for the dimensions of Katz, Sevcik and Petrosian.
//
//   curve_extent:
//     length   = sum(hypot(tick, x[t + 1] - x[t]) for t in range(n - 1))
//     distance = max(hypot(t * tick, x[t] - x[0]) for t in range(n))
//   binary_changes:
//     bits = abs(diff(x)) > std(x, ddof=1) if by_size else diff(x) < 0
//     changes = count(bits[1:] != bits[:-1])
//
// One pass is too little work to repay packing into tiles. So these are row kernels, with one warp
// for each window. Distances are compared as squares, and only the largest has its root taken.

// Writes three rows: the curve's length and its farthest distance from its start, both divided by
// the range, and the range. One step in time counts as `per_unit` of the signal's units plus
// `per_range` of its range.
KERNEL(curve_extent, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows, int n,
       double per_unit, double per_range, const double* window_stats, double* extent, int stride) {
    const Offset window = warp_item();
    if (window >= n_windows) return;
    const Sample* x = samples + starts[window];
    const double range = window_stats[RANGE * stride + window];
    const double tick = per_unit / window_stats[UNIT * stride + window] + per_range * range;
    // Both axes shrink, so that the longer one still fits in a float when it is squared.
    const double shrink = 1 / vmax(tick, 1.0);
    const Real origin = x[0];
    const Real time_scale = tick * shrink;
    const Real height_scale = window_stats[SCALE * stride + window] * shrink;

    // Returns the sum of step_length(steps, rise), and keeps the largest separation(steps, rise)
    // from the start in `farthest`.
    Lane farthest{};
    const auto trace = [&](auto step_length, auto separation) {
        return sum_row(n - 1, [&](int t, int count) {
            const Lane current = load<Lane>(x + t + 1, count, origin);
            const Lane elapsed = lane_indices<Lane>() + Real(t + 1);
            farthest =
                vmax(farthest, separation(vmin(elapsed, splat<Lane>(n - 1)), current - origin));
            return step_length(splat<Lane>(1), current - load<Lane>(x + t, count));
        });
    };
    double length;
    double distance;
    if (tick == 0) {
        const auto vertical = [&](Lane, Lane rise) { return vabs(rise * height_scale); };
        length = trace(vertical, vertical);
        distance = reduce_lanes(farthest, Max{});
    } else {
        const auto squared = [&](Lane steps, Lane rise) {
            return (steps * time_scale) * (steps * time_scale) +
                   (rise * height_scale) * (rise * height_scale);
        };
        const auto euclidean = [&](Lane steps, Lane rise) { return vsqrt(squared(steps, rise)); };
        length = trace(euclidean, squared);
        distance = sqrt(double(reduce_lanes(farthest, Max{})));
    }
    if (!first_lane()) return;
    extent[window] = length / (shrink * range);
    extent[stride + window] = distance / (shrink * range);
    extent[2 * stride + window] = range;
}

// Counts how often a bit changes from one step to the next. The bit says that the signal falls, or
// with `by_size` that it moves by more than its standard deviation.
KERNEL(binary_changes, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows,
       int n, int by_size, const double* window_stats, double* changes, int stride) {
    const Offset window = warp_item();
    if (window >= n_windows) return;
    const Sample* x = samples + starts[window];
    const Real scale = window_stats[SCALE * stride + window];

    Counter<Packed> direction_changes{};
    Counter<Lane> size_changes{};
    if (by_size) {
        const Real origin = x[0];
        const auto height = [&](int t, int count) {
            return (load<Lane>(x + t, count) - origin) * scale;
        };
        const Real mean = sum_row(n, height) / n;
        const double squares = sum_row(n, [&](int t, int count) {
            return (height(t, count) - mean) * (height(t, count) - mean);
        });
        const Real deviation = sqrt(squares / (n - 1));
        for_each_vector<Lane>(n - 2, [&](int t, int count) {
            const Lane a = load<Lane>(x + t, count);
            const Lane b = load<Lane>(x + t + 1, count);
            const Lane c = load<Lane>(x + t + 2, count);
            size_changes +=
                one_if((vabs((b - a) * scale) > deviation) != (vabs((c - b) * scale) > deviation));
        });
    } else {
        // A negative gain inverts the signal, so the two ends of a step change places.
        const Sample* from = x + (scale < 0);
        const Sample* to = x + !(scale < 0);
        for_each_vector_overlapping<Packed>(n - 2, [&](int t, int count, auto is_new) {
            const auto falls = [&](int i) {
                return load<Packed>(to + i, count) < load<Packed>(from + i, count);
            };
            direction_changes += one_if((falls(t) ^ falls(t + 1)) & is_new);
        });
    }
    const double total = by_size ? sum_counter(size_changes) : sum_counter(direction_changes);
    if (first_lane()) changes[window] = is_number(scale) ? total : not_a_number();
}
