// Statistics of *stretches*, which are short runs of a long window's samples. With
// h = (x - x[0]) * scale, and t running over one stretch:
//
//   summarise_stretches:
//     y = cumsum(h[t] - level) if cumulate else h[t] - level
//     out = min(y), max(y), y[-1], count(x[t] == x[t - 1]), and y's least-squares polynomial
//   lagged_stretches:
//     out[s] = sum(weight(t % lag) * abs(h[t + lag] - h[t] - centre) ** power)  # for each lag
//   trace_stretches:
//     out = sum(hypot(tick, h[t + 1] - h[t])), max(hypot((t + 1) * tick, h[t + 1]))
//   changes_in_stretches:
//     bit = abs(diff(h)) > limit if limit > 0 else diff(h) < 0
//     out = count(bit[t] != bit[t + 1])
//
// These are row kernels. An *item* is one stretch of one window: lengths[s] samples from offsets[s]
// on. Results are rows with one column for each item. The host joins them, so that one window can
// fill a device and needs no tile. _engine/stretches.py has their NumPy versions.

// One item's samples.
struct Stretch {
    const Sample* x;
    Offset window;
    int offset;  // of the stretch in its window
    int length;
    double origin;  // the window's first sample
    double scale;

    DEVICE Stretch(Offset item, const Sample* samples, const Offset* starts, const double* scales,
                   const int* offsets, const int* lengths, int n_stretches)
        : window(item / n_stretches), offset(offsets[item % n_stretches]),
          length(lengths[item % n_stretches]) {
        x = samples + starts[window] + offset;
        origin = samples[starts[window]];
        scale = scales[window];
    }
    // Returns the samples from t on, less the window's first, scaled.
    DEVICE Double height(int t, int count) const {
        return (load<Double>(x + t, count) - origin) * scale;
    }
    // Returns x[t + lag] - x[t], scaled, and 0 in the lanes beyond `count`.
    template <class V> DEVICE V increment(int t, int lag, int count) const {
        return (load<V>(x + t + lag, count) - load<V>(x + t, count)) * Element<V>(scale);
    }
};

namespace stretches {

// The rows of a summary, which _engine/stretches.py explains. WEIGHTS is the first of MAX_TERMS.
enum Summary { LOW, HIGH, LAST, REPEATED, RESIDUAL, WEIGHTS };
constexpr int MAX_TERMS = 4;

// Returns the first `count` lanes of v, and `fill` in the others.
template <class V> DEVICE V keep_first(V v, int count, V fill = V{}) {
    return count < LANES<V> ? (lane_indices<V>() < Element<V>(count) ? v : fill) : v;
}

// Returns the weighted sum of term(increment) at one lag. An increment that starts at a time t of
// the window takes the first weight if its phase, t % lag, is below `n_long`, or else the second.
template <class V, class F>
DEVICE double sum_increments(const Stretch& stretch, int n, int lag, int n_long,
                             const double* weights, F term) {
    const V long_weight = splat<V>(weights[0]);
    const V short_weight = splat<V>(weights[1]);
    const int advance = LANES<V> % lag;  // of a lane's phase, from one vector to the next
    auto phase = gather<Counter<V>>([&](int l) { return (stretch.offset + l) % lag; });
    V sum{};
    const int n_increments = vmax(vmin(stretch.length, n - lag - stretch.offset), 0);
    for_each_vector<V>(n_increments, [&](int t, int count) {
        const V size = keep_first(term(stretch.increment<V>(t, lag, count)), count);
        sum += size * (phase < n_long ? long_weight : short_weight);
        phase = phase >= lag - advance ? phase - (lag - advance) : phase + advance;
    });
    return reduce_lanes(sum, Add{});
}

}  // namespace stretches

// Writes each item's stretches::Summary. The polynomial is given by its weights on the first
// `n_terms` of Gram's orthogonal polynomials, and by the sum of squares that those leave.
KERNEL(summarise_stretches, MANY_WARPS, const Sample* samples, const Offset* starts,
       const double* scales, const int* offsets, const int* lengths, int n_stretches, int n_items,
       const double* levels, int n_terms, int cumulate, double* out) {
    using namespace stretches;
    const Offset item = warp_item();
    if (item >= n_items) return;
    const Stretch stretch(item, samples, starts, scales, offsets, lengths, n_stretches);
    const double level = levels[item];
    const double m = stretch.length;
    // Gram's polynomials are 1, u, u² - a and u³ - b·u, with u counted from the middle.
    const double a = (m * m - 1) / 12;
    const double b = (3 * m * m - 7) / 20;
    double last = 0;
    // Calls visit(y, the polynomials' values, count) for each vector of the stretch.
    const auto for_each_point = [&](auto visit) {
        last = 0;
        for_each_vector<Double>(stretch.length, [&](int t, int count) {
            Double y = keep_first(stretch.height(t, count) - level, count);
            if (cumulate) {
                y = prefix_sum(y) + last;
                last = last_lane(y);
            }
            const Double u = lane_indices<Double>() + (t - 0.5 * (m - 1));
            const Double basis[MAX_TERMS] = {splat<Double>(1), u, u * u - a, (u * u - b) * u};
            visit(y, basis, count);
        });
    };

    Double low = splat<Double>(1e308);
    Double high = -low;
    Double sums[MAX_TERMS] = {};
    Double squares{};
    for_each_point([&](Double y, const Double* basis, int count) {
        low = vmin(low, keep_first(y, count, low));
        high = vmax(high, keep_first(y, count, high));
        y = keep_first(y, count);
        UNROLL for (int p = 0; p < MAX_TERMS; ++p) sums[p] += y * basis[p];
    });
    double weights[MAX_TERMS] = {};
    double norm = m;  // the sum of polynomial p's squares
    UNROLL for (int p = 0; p < MAX_TERMS; ++p) {
        if (p > 0) norm *= (m * m - p * p) * p * p / (16 * p * p - 4);
        if (p < n_terms && p < stretch.length) weights[p] = reduce_lanes(sums[p], Add{}) / norm;
    }

    Counter<Lane> changes{};
    const int n_skipped = stretch.offset == 0;  // the window's first sample has none before it
    if (n_terms > 0) {
        for_each_point([&](Double y, const Double* basis, int count) {
            UNROLL for (int p = 0; p < MAX_TERMS; ++p) y -= weights[p] * basis[p];
            squares += keep_first(y * y, count);
        });
        for_each_vector<Lane>(stretch.length - n_skipped, [&](int t, int count) {
            const Sample* current = stretch.x + n_skipped + t;
            changes += one_if(load<Lane>(current, count) != load<Lane>(current - 1, count));
        });
    }

    double summary[WEIGHTS];
    summary[LOW] = reduce_lanes(low, Min{});
    summary[HIGH] = reduce_lanes(high, Max{});
    summary[LAST] = last;
    summary[REPEATED] = n_terms > 0 ? m - n_skipped - reduce_lanes(changes, Add{}) : 0;
    summary[RESIDUAL] = n_terms > 0 ? reduce_lanes(squares, Add{}) : 0;
    if (!first_lane()) return;
    UNROLL for (int row = 0; row < WEIGHTS; ++row) out[row * Offset(n_items) + item] = summary[row];
    UNROLL for (int p = 0; p < MAX_TERMS; ++p)
        out[(WEIGHTS + p) * Offset(n_items) + item] = weights[p];
}

// Sums, for each lag, the weighted powers of the increments that start in the stretch. Only squares
// are centred. `lags` holds each lag and its `n_long` (see sum_increments). A team takes one item,
// and its warps share out the lags.
KERNEL(lagged_stretches, MANY_WARPS, const Sample* samples, const Offset* starts,
       const double* scales, const int* offsets, const int* lengths, int n_stretches, int n_items,
       const double* centres, int n, const int* lags, const double* weights, int n_lags,
       double power, double* out) {
    const Stretch stretch(team(), samples, starts, scales, offsets, lengths, n_stretches);
    for (int s = warp(); s < n_lags; s += warps()) {
        const Real centre = centres[stretch.window * n_lags + s];
        // The first argument only names the type of vector to work in.
        const auto sum = [&](auto vector, auto term) {
            return stretches::sum_increments<decltype(vector)>(
                stretch, n, lags[2 * s], lags[2 * s + 1], weights + 2 * s, term);
        };
        double total;
        if (power == 1) {
            total = sum(Lane{}, [&](Lane d) { return vabs(d); });
        } else if (power == 2) {
            total = sum(Lane{}, [&](Lane d) { return (d - centre) * (d - centre); });
        } else {
            total = sum(Double{}, [&](Double d) { return vexp(power * vlog(vabs(d))); });
        }
        if (first_lane()) out[s * Offset(n_items) + team()] = total;
    }
}

// Writes the length of the steps that start in the stretch, and the farthest that they end from the
// window's start. One step in time counts as the distance in `ticks`.
KERNEL(trace_stretches, MANY_WARPS, const Sample* samples, const Offset* starts,
       const double* scales, const int* offsets, const int* lengths, int n_stretches, int n_items,
       const double* ticks, double* out) {
    using stretches::keep_first;
    const Offset item = warp_item();
    if (item >= n_items) return;
    const Stretch stretch(item, samples, starts, scales, offsets, lengths, n_stretches);
    const double tick = ticks[stretch.window];
    Double step_lengths{};
    Double farthest{};  // squared
    for_each_vector<Double>(stretch.length, [&](int t, int count) {
        const Double rise = stretch.increment<Double>(t, 1, count);
        const Double height = stretch.height(t + 1, count);
        const Double elapsed = (lane_indices<Double>() + double(stretch.offset + t + 1)) * tick;
        step_lengths += keep_first(vsqrt(rise * rise + tick * tick), count);
        farthest = vmax(farthest, keep_first(height * height + elapsed * elapsed, count));
    });
    const double length = reduce_lanes(step_lengths, Add{});
    const double squared_distance = reduce_lanes(farthest, Max{});
    if (!first_lane()) return;
    out[item] = length;
    out[n_items + item] = sqrt(squared_distance);
}

// Counts as binary_changes in waveform.cu does, for the pairs of steps that start in the stretch.
// A window's limit is 0 for "the signal falls", and otherwise the size that a step must exceed.
KERNEL(changes_in_stretches, MANY_WARPS, const Sample* samples, const Offset* starts,
       const double* scales, const int* offsets, const int* lengths, int n_stretches, int n_items,
       const double* limits, double* out) {
    const Offset item = warp_item();
    if (item >= n_items) return;
    const Stretch stretch(item, samples, starts, scales, offsets, lengths, n_stretches);
    const Real limit = limits[stretch.window];
    const auto bit = [&](int t, int count) {
        const Lane rise = stretch.increment<Lane>(t, 1, count);
        return (limit > 0 ? vabs(rise) : -rise) > limit;
    };
    Counter<Lane> changes{};
    for_each_vector<Lane>(stretch.length, [&](int t, int count) {
        changes += one_if(bit(t, count) != bit(t + 1, count));
    });
    const double total = reduce_lanes(changes, Add{});
    if (first_lane()) out[item] = total;
}
