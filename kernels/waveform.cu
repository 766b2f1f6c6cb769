// Statistics of a whole window, for Katz, Sevcik and Petrosian. One pass is too little work to
// repay packing, so these are row kernels.

// The curve's length, and its farthest distance from its start. A step in time counts as
// per_unit of the signal's units plus per_range of its range. Both results are over the range,
// which follows them.
KERNEL(curve_extent, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows, int n,
       double per_unit, double per_range, const double* window_stats, double* extent, int stride) {
    const Offset window = own_item();
    if (window >= n_windows) return;
    const Sample* x = samples + starts[window];
    const double range = window_stats[RANGE * stride + window];
    const double tick = per_unit / window_stats[UNIT * stride + window] + per_range * range;
    // Shrunk so that the longer of the two axes still fits float when squared.
    const double shrink = 1 / greater(tick, 1.0);
    const Real origin = x[0], across = tick * shrink, up = window_stats[SCALE * stride + window] * shrink;

    Lane farthest{};
    const auto measure = [&](auto distance) {
        return sum_along(n - 1, [&](int t, int count) {
            const Lane now = load<Lane>(x + t + 1, count, origin),
                       elapsed = lane_numbers<Lane>() + Real(t + 1);
            farthest =
                greater(farthest, distance(lesser(elapsed, splat<Lane>(n - 1)), now - origin));
            return distance(splat<Lane>(1), now - load<Lane>(x + t, count), true);
        });
    };
    double length, reach;
    if (tick == 0) {
        length = measure([&](Lane, Lane rise, bool = false) { return magnitude(rise * up); });
        reach = across_lanes(farthest, Greatest{});
    } else {
        length = measure([&](Lane steps, Lane rise, bool rooted = false) {
            const Lane squared = (steps * across) * (steps * across) + (rise * up) * (rise * up);
            return rooted ? root(squared) : squared;
        });
        reach = sqrt(double(across_lanes(farthest, Greatest{})));
    }
    if (!first_lane()) return;
    extent[window] = length / (shrink * range);
    extent[stride + window] = reach / (shrink * range);
    extent[2 * stride + window] = range;
}

// How often a binary sequence changes: "the signal falls", or with `by_size`, "it moves by more
// than its standard deviation".
KERNEL(binary_changes, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows,
       int n, int by_size, const double* window_stats, double* changes, int stride) {
    const Offset window = own_item();
    if (window >= n_windows) return;
    const Sample* x = samples + starts[window];
    const Real scale = window_stats[SCALE * stride + window];

    Counter<Packed> changed{};
    Counter<Lane> changed_by_size{};
    if (by_size) {
        const Real origin = x[0];
        const auto from_origin = [&](int t, int count) {
            return (load<Lane>(x + t, count) - origin) * scale;
        };
        const Real mean = sum_along(n, from_origin) / n;
        const Real deviation = sqrt(sum_along(n, [&](int t, int count) {
            return (from_origin(t, count) - mean) * (from_origin(t, count) - mean);
        }) / (n - 1));
        along<Lane>(n - 2, [&](int t, int count) {
            const Lane a = load<Lane>(x + t, count), b = load<Lane>(x + t + 1, count),
                       c = load<Lane>(x + t + 2, count);
            changed_by_size += one_if((magnitude((b - a) * scale) > deviation) !=
                                      (magnitude((c - b) * scale) > deviation));
        });
    } else {
        const Sample *from = x + (scale < 0), *to = x + !(scale < 0);  // the gain may invert it
        along_overlapping<Packed>(n - 2, [&](int t, int count, auto is_new) {
            const auto falls = [&](int at) {
                return load<Packed>(to + at, count) < load<Packed>(from + at, count);
            };
            changed += one_if((falls(t) ^ falls(t + 1)) & is_new);
        });
    }
    const double total = by_size ? count_of(changed_by_size) : count_of(changed);
    if (first_lane()) changes[window] = scale == scale ? total : not_a_number();
}
