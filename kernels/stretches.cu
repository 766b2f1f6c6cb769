// Statistics of stretches of long windows, read where they lie. The host joins them, so that one
// window can fill a device and needs no tile. _engine/stretches.py has their NumPy twins.
//
// An item is one stretch of one window: `lengths[s]` samples from `firsts[s]` on. Results are rows
// with one column per item. Samples count from the window's first, times the window's scale.

struct Stretch {
    const Sample* x;
    Offset window;
    int first, length;
    double origin, scale;

    DEVICE Stretch(Offset item, const Sample* samples, const Offset* starts, const double* scales,
                   const int* firsts, const int* lengths, int stretches)
        : window(item / stretches), first(firsts[item % stretches]),
          length(lengths[item % stretches]) {
        x = samples + starts[window] + first;
        origin = samples[starts[window]], scale = scales[window];
    }
    DEVICE Double height(int t, int count) const {
        return (load<Double>(x + t, count) - origin) * scale;
    }
    // x[t + lag] - x[t], and 0 in the lanes beyond `count`.
    template <class V> DEVICE V rise(int t, int lag, int count) const {
        return (load<V>(x + t + lag, count) - load<V>(x + t, count)) * Element<V>(scale);
    }
};

namespace stretches {

enum Summary { LOW, HIGH, LAST, REPEATED, RESIDUAL, WEIGHTS };
constexpr int TERMS = 4;

template <class V> DEVICE V first_lanes(V v, int count, V otherwise = V{}) {
    return count < LANES<V> ? (lane_numbers<V>() < Element<V>(count) ? v : otherwise) : v;
}

// The weighted sum of term(increment) at one lag. An increment from an offset below `longer` takes
// the first weight, and any other the second.
template <class V, class F>
DEVICE double lagged_sum(const Stretch& own, int n, int lag, int longer, const double* weights,
                         F term) {
    const V long_weight = splat<V>(weights[0]), short_weight = splat<V>(weights[1]);
    const int advance = LANES<V> % lag;
    auto offset = gather<Counter<V>>([&](int l) { return (own.first + l) % lag; });
    V sum{};
    along<V>(greater(lesser(own.length, n - lag - own.first), 0), [&](int t, int count) {
        const V size = first_lanes(term(own.rise<V>(t, lag, count)), count);
        sum += size * (offset < longer ? long_weight : short_weight);
        offset = offset >= lag - advance ? offset - (lag - advance) : offset + advance;
    });
    return across_lanes(sum, Add{});
}

}  // namespace stretches

// Of y = the samples less `levels`, or its running sum: the extremes, the last value, and how many
// samples repeat the one before. Then y's weights on the first `n_terms` of Gram's polynomials, and
// the squares that those leave.
KERNEL(summarise_stretches, MANY_WARPS, const Sample* samples, const Offset* starts,
       const double* scales, const int* offsets, const int* lengths, int n_stretches, int n_items,
       const double* levels, int n_terms, int cumulate, double* out) {
    using namespace stretches;
    const Offset item = own_item();
    if (item >= n_items) return;
    const Stretch own(item, samples, starts, scales, offsets, lengths, n_stretches);
    const double level = levels[item], m = own.length;
    const double even = (m * m - 1) / 12, odd = (3 * m * m - 7) / 20;
    double last = 0;
    const auto visit = [&](auto use) {
        last = 0;
        along<Double>(own.length, [&](int t, int lanes) {
            Double y = first_lanes(own.height(t, lanes) - level, lanes);
            if (cumulate) y = running_sum(y) + last, last = last_lane(y);
            const Double u = lane_numbers<Double>() + (t - 0.5 * (m - 1));
            const Double basis[TERMS] = {splat<Double>(1), u, u * u - even, (u * u - odd) * u};
            use(y, basis, lanes);
        });
    };

    Double low = splat<Double>(1e308), high = -low, sums[TERMS] = {}, squares{};
    visit([&](Double y, const Double* basis, int lanes) {
        low = lesser(low, first_lanes(y, lanes, low));
        high = greater(high, first_lanes(y, lanes, high));
        y = first_lanes(y, lanes);
        UNROLL for (int p = 0; p < TERMS; ++p) sums[p] += y * basis[p];
    });
    double weights[TERMS] = {}, norm = m;
    UNROLL for (int p = 0; p < TERMS; ++p) {
        if (p > 0) norm *= (m * m - p * p) * p * p / (16 * p * p - 4);
        if (p < n_terms && p < own.length) weights[p] = across_lanes(sums[p], Add{}) / norm;
    }
    Counter<Lane> changes{};
    const int skipped = own.first == 0;  // the window's first sample has none before it
    if (n_terms > 0) {
        visit([&](Double y, const Double* basis, int lanes) {
            UNROLL for (int p = 0; p < TERMS; ++p) y -= weights[p] * basis[p];
            squares += first_lanes(y * y, lanes);
        });
        along<Lane>(own.length - skipped, [&](int t, int lanes) {
            const Sample* now = own.x + skipped + t;
            changes += one_if(load<Lane>(now, lanes) != load<Lane>(now - 1, lanes));
        });
    }
    const double found[WEIGHTS] = {
        across_lanes(low, Least{}), across_lanes(high, Greatest{}), last,
        n_terms > 0 ? m - skipped - across_lanes(changes, Add{}) : 0,
        n_terms > 0 ? across_lanes(squares, Add{}) : 0};
    if (!first_lane()) return;
    UNROLL for (int row = 0; row < WEIGHTS; ++row) out[row * Offset(n_items) + item] = found[row];
    UNROLL for (int p = 0; p < TERMS; ++p) out[(WEIGHTS + p) * Offset(n_items) + item] = weights[p];
}

// For each lag, the weighted sum of |increment - centre|^power over the increments that start in
// the stretch. `lags` holds each lag and its `longer`. A team takes an item.
KERNEL(lagged_stretches, MANY_WARPS, const Sample* samples, const Offset* starts,
       const double* scales, const int* offsets, const int* lengths, int n_stretches, int n_items,
       const double* centres, int n, const int* lags, const double* weights, int n_lags,
       double power, double* out) {
    const Stretch own(team(), samples, starts, scales, offsets, lengths, n_stretches);
    for (int s = warp(); s < n_lags; s += warps()) {
        const Real centre = centres[own.window * n_lags + s];
        const auto sum = [&](auto kind, auto term) {
            return stretches::lagged_sum<decltype(kind)>(own, n, lags[2 * s], lags[2 * s + 1],
                                                         weights + 2 * s, term);
        };
        const double found =
            power == 1   ? sum(Lane{}, [&](Lane d) { return magnitude(d); })
            : power == 2 ? sum(Lane{}, [&](Lane d) { return (d - centre) * (d - centre); })
                         : sum(Double{}, [&](Double d) {
                               return exponential(power * logarithm(magnitude(d)));
                           });
        if (first_lane()) out[s * Offset(n_items) + team()] = found;
    }
}

// The length of the steps that start in the stretch, and the farthest that they end from the
// window's start. A step in time counts as the window's tick.
KERNEL(trace_stretches, MANY_WARPS, const Sample* samples, const Offset* starts,
       const double* scales, const int* offsets, const int* lengths, int n_stretches, int n_items,
       const double* ticks, double* out) {
    const Offset item = own_item();
    if (item >= n_items) return;
    const Stretch own(item, samples, starts, scales, offsets, lengths, n_stretches);
    const double tick = ticks[own.window];
    Double steps{}, farthest{};
    along<Double>(own.length, [&](int t, int lanes) {
        const Double rise = own.rise<Double>(t, 1, lanes), up = own.height(t + 1, lanes),
                     across = (lane_numbers<Double>() + double(own.first + t + 1)) * tick;
        steps += stretches::first_lanes(root(rise * rise + tick * tick), lanes);
        farthest = greater(farthest, stretches::first_lanes(up * up + across * across, lanes));
    });
    const double length = across_lanes(steps, Add{}), reach = across_lanes(farthest, Greatest{});
    if (first_lane()) out[item] = length, out[n_items + item] = sqrt(reach);
}

// As binary_changes, for the pairs of steps that start in the stretch. A window's limit is 0 for
// "the signal falls", and otherwise the size that a step must exceed.
KERNEL(changes_in_stretches, MANY_WARPS, const Sample* samples, const Offset* starts,
       const double* scales, const int* offsets, const int* lengths, int n_stretches, int n_items,
       const double* limits, double* out) {
    const Offset item = own_item();
    if (item >= n_items) return;
    const Stretch own(item, samples, starts, scales, offsets, lengths, n_stretches);
    const Real limit = limits[own.window];
    const auto bit = [&](int t, int lanes) {
        const Lane rise = own.rise<Lane>(t, 1, lanes);
        return (limit > 0 ? magnitude(rise) : -rise) > limit;
    };
    Counter<Lane> changed{};
    along<Lane>(own.length, [&](int t, int lanes) {
        changed += one_if(bit(t, lanes) != bit(t + 1, lanes));
    });
    const double total = across_lanes(changed, Add{});
    if (first_lane()) out[item] = total;
}
