// The ranges of spans (m steps, so m + 1 samples, neighbours sharing an end), and what follows from
// them: box counts, and the moment orders that FD2 and FD3 seek.

// Keeps every range, in a tile of firsts[count] rows, and gives each scale's mean.
KERNEL(span_ranges, MANY_WARPS, const Real* tiles, int n, const int* scales, const int* first_spans,
       int n_scales, Real* ranges, double* curve, int stride) {
    const Tile<> x(tiles, n);
    for (int s = warp(); s < n_scales; s += warps()) {
        const int m = scales[s], spans = first_spans[s + 1] - first_spans[s];
        Real* kept = ranges + (slot() * first_spans[n_scales] + first_spans[s]) * WIDTH;
        const Lane sum = sum_over(spans, [&](int span) {
            const int start = span * m;
            Lane low = x[start + m], high = low;
            int i = m % 2;
            if (i) low = lesser(low, x[start]), high = greater(high, x[start]);
            for (; i < m; i += 2) {
                const Lane a = x[start + i], b = x[start + i + 1];
                low = lesser(low, lesser(a, b));
                high = greater(high, greater(a, b));
            }
            store(kept + Offset(span) * WIDTH, high - low);
            return high - low;
        });
        store(curve + Offset(s) * stride + x.column, sum / Real(spans));
    }
}

// Boxes of side m that cover the curve, drawn in a square of side n - 1.
KERNEL(box_counts, MANY_WARPS, const double* mean_ranges, int n, const int* scales, int n_scales,
       const double* window_stats, double* curve, int stride) {
    const Offset column = own_item() * DOUBLES;
    if (column >= stride) return;
    const Double height = load<Double>(window_stats + RANGE * stride + column);
    for (int s = 0; s < n_scales; ++s) {
        const double across = double(n - 1) / scales[s];
        const Offset at = Offset(s) * stride + column;
        store(curve + at, across * (load<Double>(mean_ranges + at) / height * across + 1.0));
    }
}

// The logarithm of each range over its scale's largest, so that no power of it overflows. The
// logarithms of the largest follow, in `n_scales` further rows.
KERNEL(log_ranges, MANY_WARPS, const Real* ranges, const int* first_spans, int n_scales,
       Real* logs) {
    const auto range = [&](int i) {
        return load<Lane>(ranges + (slot() * first_spans[n_scales] + i) * WIDTH);
    };
    Real* out = logs + slot() * WIDTH * (first_spans[n_scales] + n_scales);
    for (int s = warp(); s < n_scales; s += warps()) {
        Lane largest = range(first_spans[s]);
        for (int i = first_spans[s]; i < first_spans[s + 1]; ++i) largest = greater(largest, range(i));
        for (int i = first_spans[s]; i < first_spans[s + 1]; ++i)
            store(out + Offset(i) * WIDTH, logarithm(range(i) / largest));
        store(out + Offset(first_spans[n_scales] + s) * WIDTH, logarithm(largest));
    }
}

// The first order, going up `ladder`, at which the ranges' moment doubles from scale to scale (FD2)
// or has a slope of 1 (FD3; `slope_weights` takes its logarithms to that slope). NaN if none.
KERNEL(moment_order, MANY_WARPS, const Real* logs, const int* first_spans, int n_scales,
       int by_slope, const Real* slope_weights, const Real* ladder, int n_rungs, double* orders,
       int stride) {
    const Offset column = own_item() * WIDTH;
    if (column >= stride) return;
    logs += slot(own_item()) * WIDTH * (first_spans[n_scales] + n_scales);
    const auto excess = [&](Lane order) {
        Lane total{}, finer{};
        for (int s = 0; s < n_scales; ++s) {
            const int spans = first_spans[s + 1] - first_spans[s];
            const Lane sum = sum_over(spans, [&](int i) {
                return exponential(order * load<Lane>(logs + Offset(first_spans[s] + i) * WIDTH));
            });
            const Lane largest = load<Lane>(logs + Offset(first_spans[n_scales] + s) * WIDTH);
            const Lane moment = logarithm(sum / Real(spans)) + order * largest;
            if (by_slope) total += slope_weights[s] * moment;
            else if (s > 0) total += exponential(moment - finer);
            finer = moment;
        }
        return by_slope ? total - Real(1) : logarithm(total / Real(2 * (n_scales - 1)));
    };

    Lane low = splat<Lane>(ladder[0]), at_low = excess(low), high = low, at_high = at_low;
    for (int rung = 1; rung < n_rungs; ++rung) {
        const auto climbing = at_low * at_high > Real(0);
        if (!any_lane(climbing)) break;
        low = climbing ? high : low, at_low = climbing ? at_high : at_low;
        high = climbing ? splat<Lane>(ladder[rung]) : high;
        at_high = climbing ? excess(high) : at_high;
    }

    // False position with Anderson and Björck's (1973) scaling. A lane that has arrived stays
    // put, so that its answer does not depend on its neighbours.
    constexpr Real CLOSE = SINGLE ? 1e-5 : 1e-11;
    auto moving = at_low * at_high <= Real(0);
    Lane answer = splat<Lane>(not_a_number());
    for (int round = 0; round < 60; ++round) {
        const Lane next =
            at_high == Real(0) ? high : high - at_high * (high - low) / (at_high - at_low);
        answer = moving ? next : answer;
        moving = moving & (magnitude(next - high) > CLOSE * next);
        if (!any_lane(moving)) break;
        const Lane at_next = excess(next), shrink = Real(1) - at_next / at_high;
        const auto crossed = at_next * at_high < Real(0);
        low = crossed ? high : low;
        at_low = crossed ? at_high : at_low * (shrink > Real(0) ? shrink : splat<Lane>(0.5));
        high = next, at_high = at_next;
    }
    store(orders + column, answer);
}
