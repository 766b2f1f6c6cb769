// The ranges of a window's spans, and what follows from them: box counts, and the moment orders
// that FD2 and FD3 seek. A *span* has m steps, so m + 1 samples, and neighbours share an end.
//
//   span_ranges:
//     for s, m in enumerate(scales):
//         ranges[s] = [ptp(x[i * m : (i + 1) * m + 1]) for i in range(n_spans)]
//         curve[s] = mean(ranges[s])
//   box_counts:
//     columns = (n - 1) / m
//     curve[s] = columns * (mean(ranges[s]) / ptp(x) * columns + 1)
//   log_ranges:
//     logs[s] = log(ranges[s] / max(ranges[s]))
//   moment_order:
//     moment[s] = mean(ranges[s] ** q)
//     order = the first q at which mean(moment[1:] / moment[:-1]) == 2     # FD2
//             or at which the slope of log(moment) over log(scales) == 1   # FD3
//
// Each lane takes one window, and in the passes over ranges the warps share out the scales. The
// ranges and their logarithms are stored as tiles, so that each trial of q costs only one
// exponential for each span.

// Stores all ranges, in a tile of first_spans[n_scales] rows, and writes each scale's mean.
KERNEL(span_ranges, MANY_WARPS, const Real* tiles, int n, const int* scales, const int* first_spans,
       int n_scales, Real* ranges, double* curve, int stride) {
    const Tile<> x(tiles, n);
    for (int s = warp(); s < n_scales; s += warps()) {
        const int m = scales[s];
        const int n_spans = first_spans[s + 1] - first_spans[s];
        Real* scale_ranges = ranges + (slot() * first_spans[n_scales] + first_spans[s]) * WIDTH;
        const Lane sum = compensated_sum(n_spans, [&](int span) {
            const int start = span * m;
            Lane low = x[start + m];
            Lane high = low;
            // Samples are taken in pairs, after any odd one.
            int i = m % 2;
            if (i) {
                low = vmin(low, x[start]);
                high = vmax(high, x[start]);
            }
            for (; i < m; i += 2) {
                const Lane a = x[start + i];
                const Lane b = x[start + i + 1];
                low = vmin(low, vmin(a, b));
                high = vmax(high, vmax(a, b));
            }
            store(scale_ranges + Offset(span) * WIDTH, high - low);
            return high - low;
        });
        store(curve + Offset(s) * stride + x.column, sum / Real(n_spans));
    }
}

// Counts the boxes of side m that cover the curve, when it is drawn in a square of side n - 1.
KERNEL(box_counts, MANY_WARPS, const double* mean_ranges, int n, const int* scales, int n_scales,
       const double* window_stats, double* curve, int stride) {
    const Offset column = warp_item() * DOUBLES;
    if (column >= stride) return;
    const Double height = load<Double>(window_stats + RANGE * stride + column);
    for (int s = 0; s < n_scales; ++s) {
        const double per_side = double(n - 1) / scales[s];  // boxes
        const Offset i = Offset(s) * stride + column;
        store(curve + i, per_side * (load<Double>(mean_ranges + i) / height * per_side + 1.0));
    }
}

// Stores the logarithm of each range over its scale's largest, so that no power of it overflows.
// The logarithms of the largest follow, in `n_scales` further rows.
KERNEL(log_ranges, MANY_WARPS, const Real* ranges, const int* first_spans, int n_scales,
       Real* logs) {
    const auto range = [&](int i) {
        return load<Lane>(ranges + (slot() * first_spans[n_scales] + i) * WIDTH);
    };
    Real* out = logs + slot() * WIDTH * (first_spans[n_scales] + n_scales);
    for (int s = warp(); s < n_scales; s += warps()) {
        Lane largest = range(first_spans[s]);
        for (int i = first_spans[s]; i < first_spans[s + 1]; ++i) largest = vmax(largest, range(i));
        for (int i = first_spans[s]; i < first_spans[s + 1]; ++i)
            store(out + Offset(i) * WIDTH, vlog(range(i) / largest));
        store(out + Offset(first_spans[n_scales] + s) * WIDTH, vlog(largest));
    }
}

// Finds the first order at which the ranges' moment doubles from scale to scale (FD2), or with
// `by_slope` has a slope of 1 (FD3). `slope_weights` takes the moments' logarithms to that slope.
// `ladder` has rising orders at which to look for a bracket. The result is NaN if there is none.
KERNEL(moment_order, MANY_WARPS, const Real* logs, const int* first_spans, int n_scales,
       int by_slope, const Real* slope_weights, const Real* ladder, int n_rungs, double* orders,
       int stride) {
    const Offset column = warp_item() * WIDTH;
    if (column >= stride) return;
    logs += slot(warp_item()) * WIDTH * (first_spans[n_scales] + n_scales);
    // The function whose zero is sought.
    const auto excess = [&](Lane order) {
        Lane total{};
        Lane previous_log_moment{};
        for (int s = 0; s < n_scales; ++s) {
            const int n_spans = first_spans[s + 1] - first_spans[s];
            const Lane sum = compensated_sum(n_spans, [&](int i) {
                return vexp(order * load<Lane>(logs + Offset(first_spans[s] + i) * WIDTH));
            });
            const Lane log_largest = load<Lane>(logs + Offset(first_spans[n_scales] + s) * WIDTH);
            const Lane log_moment = vlog(sum / Real(n_spans)) + order * log_largest;
            if (by_slope) total += slope_weights[s] * log_moment;
            else if (s > 0) total += vexp(log_moment - previous_log_moment);
            previous_log_moment = log_moment;
        }
        return by_slope ? total - Real(1) : vlog(total / Real(2 * (n_scales - 1)));
    };

    // Climb the ladder until the excess changes sign.
    Lane low = splat<Lane>(ladder[0]);
    Lane at_low = excess(low);
    Lane high = low;
    Lane at_high = at_low;
    for (int rung = 1; rung < n_rungs; ++rung) {
        const auto is_climbing = at_low * at_high > Real(0);
        if (!any_lane(is_climbing)) break;
        low = is_climbing ? high : low;
        at_low = is_climbing ? at_high : at_low;
        high = is_climbing ? splat<Lane>(ladder[rung]) : high;
        at_high = is_climbing ? excess(high) : at_high;
    }

    // Close in by false position, with Anderson and Björck's (1973) scaling. From here on `high` is
    // the newest guess, and `low` the bracket's other end. A lane that has arrived keeps its
    // answer, so that it does not depend on its neighbours.
    constexpr Real TOLERANCE = SINGLE ? 1e-5 : 1e-11;
    constexpr int MAX_ROUNDS = 60;
    auto is_moving = at_low * at_high <= Real(0);
    Lane answer = splat<Lane>(not_a_number());
    for (int round = 0; round < MAX_ROUNDS; ++round) {
        const Lane next =
            at_high == Real(0) ? high : high - at_high * (high - low) / (at_high - at_low);
        answer = is_moving ? next : answer;
        is_moving = is_moving & (vabs(next - high) > TOLERANCE * next);
        if (!any_lane(is_moving)) break;
        const Lane at_next = excess(next);
        const Lane shrink = Real(1) - at_next / at_high;
        const auto has_crossed = at_next * at_high < Real(0);
        low = has_crossed ? high : low;
        at_low = has_crossed ? at_high : at_low * (shrink > Real(0) ? shrink : splat<Lane>(0.5));
        high = next;
        at_high = at_next;
    }
    store(orders + column, answer);
}
