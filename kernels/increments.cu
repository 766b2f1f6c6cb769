// Weighted sums of |x[t + lag] - x[t]|^power: Higuchi's curve lengths, lagged moments and GM1.
//
// The increments of one lag form `lag` chains, one from each offset. The first n % lag chains are
// one increment longer than the rest, and Higuchi weights the two kinds differently. Walking a
// chain needs one load per increment, and several side by side keep the adders busy.

namespace increments {

// All lags visit one stretch of the tile before the next, so that it stays in the first-level
// cache. Each stretch's sum is added in double.
constexpr int STRETCH = WIDTH * sizeof(Real) > 32 ? 384 : 768;
constexpr int MOST_CHAINS = 6, FEWEST_CHAINS = 4;

struct Walk {
    const Real* first;
    Offset apart, hop;  // from one chain to the next, and from step to step
    int steps, longer;  // the first `longer` chains take the longer chains' weight
    Real long_weight, short_weight;
};

// A term adds increments to a sum one or two at a time, and closes a sum of pairs.
struct Absolute {
    Lane unit = opaque_one();
    DEVICE Lane one(Lane a, Lane b) const { return magnitude(b - a); }
    // |b - a| + |c - b| = 2·(max(a, b) - min(b, c)) + (c - a), and the last term telescopes along a
    // chain. That saves a third of the operations, and still subtracts only neighbours.
    DEVICE Lane add_two(Lane sum, Lane a, Lane b, Lane c) const {
        return (greater(a, b) * unit - lesser(b, c)) * unit + sum;
    }
    DEVICE Lane close(Lane sum, Lane first, Lane last) const {
        return Real(2) * sum + (last - first);
    }
};

template <bool CENTRED> struct Squared {
    Lane mean;
    DEVICE Lane step(Lane a, Lane b) const { return CENTRED ? (b - a) - mean : b - a; }
    DEVICE Lane one(Lane a, Lane b) const { return step(a, b) * step(a, b); }
    DEVICE Lane add_two(Lane sum, Lane a, Lane b, Lane c) const {
        return sum + one(a, b) + one(b, c);
    }
    DEVICE Lane close(Lane sum, Lane, Lane) const { return sum; }
};

template <int CHAINS, class Term> DEVICE Lane walk(const Walk& w, Term term) {
    const auto at = [&](const Real* p, int chain) { return load<Lane>(p + chain * w.apart); };
    Lane before[CHAINS], sum[CHAINS], total{};
    const Real* p = w.first;
    UNROLL for (int c = 0; c < CHAINS; ++c) before[c] = at(p, c), sum[c] = Lane{};
    for (int pair = 0; pair < w.steps / 2; ++pair, p += 2 * w.hop) {
        UNROLL for (int c = 0; c < CHAINS; ++c) {
            const Lane now = at(p + 2 * w.hop, c);
            sum[c] = term.add_two(sum[c], before[c], in_register(at(p + w.hop, c)), now);
            before[c] = now;
        }
    }
    UNROLL for (int c = 0; c < CHAINS; ++c) sum[c] = term.close(sum[c], at(w.first, c), before[c]);
    if (w.steps % 2)
        UNROLL for (int c = 0; c < CHAINS; ++c) sum[c] += term.one(before[c], at(p + w.hop, c));
    if (w.longer > 0 && w.longer < CHAINS) {
        UNROLL for (int c = 0; c < CHAINS; ++c)
            total += sum[c] * (c < w.longer ? w.long_weight : w.short_weight);
        return total;
    }
    UNROLL for (int c = 1; c < CHAINS; ++c) sum[0] += sum[c];
    return sum[0] * (w.longer > 0 ? w.long_weight : w.short_weight);
}

// Steps [from, to) of the first `offsets` chains of a lag.
template <class Term>
DEVICE Lane walk_all(const Tile<>& x, int lag, int offsets, int from, int to, Walk w, Term term) {
    Lane total{};
    w.hop = Offset(lag) * WIDTH;
    if (offsets < FEWEST_CHAINS || offsets == 7) {
        // Too few to share out, so each is cut into pieces that are walked side by side.
        const int piece = (to - from) / FEWEST_CHAINS, rest = from + piece * FEWEST_CHAINS;
        for (int offset = 0; offset < offsets; ++offset) {
            const Real weight = offset < w.longer ? w.long_weight : w.short_weight;
            const Walk pieces{x.at(from * lag + offset), piece * w.hop, w.hop, piece, 0, 0, weight},
                remainder{x.at(rest * lag + offset), 0, w.hop, to - rest, 0, 0, weight};
            total += walk<FEWEST_CHAINS>(pieces, term);
            total += walk<1>(remainder, term);
        }
        return total;
    }
    w.first = x.at(from * lag), w.apart = WIDTH, w.steps = to - from;
    for (int groups = (offsets + MOST_CHAINS - 1) / MOST_CHAINS; groups > 0; --groups) {
        const int chains = offsets >= 6 * groups ? 6 : offsets >= 5 * groups ? 5 : 4;
        const Lane sum = chains == 6   ? walk<6>(w, term)
                         : chains == 5 ? walk<5>(w, term)
                                       : walk<4>(w, term);
        total += sum;
        w.first += chains * WIDTH, w.longer -= chains, offsets -= chains;
    }
    return total;
}

template <class TermOf>
DEVICE void sum(const Tile<>& x, int n, const int* lags, const double* weights, int count,
                bool every_offset, double* curve, int stride, TermOf term_of) {
    const int fetched = STRETCH * WIDTH / greater(count, 32);  // more at once would stall
    for (int from = 0; from < n; from += STRETCH) {
        for (int s = warp(); s < count; s += warps()) {
            fetch_expected(fetched);
            const int lag = lags[s], offsets = every_offset ? lag : 1;
            const int steps = n / lag - 1, longer = lesser(n % lag, offsets);
            const int first = from / (2 * lag) * 2;  // even, since steps are taken in pairs
            const int last =
                from + STRETCH < n ? lesser((from + STRETCH) / (2 * lag) * 2, steps) : steps;
            if (from > 0 && first >= last) continue;

            const Walk w{nullptr, 0, 0, 0, longer, Real(weights[2 * s]), Real(weights[2 * s + 1])};
            const auto term = term_of(lag);
            double* out = curve + Offset(s) * stride + x.column;
            if (from == 0) {
                const int t = steps * lag;  // where the longer chains take their extra step
                store(out, sum_over(longer, [&](int m) {
                               return term.one(x[t + m], x[t + m + lag]);
                           }) * w.long_weight);
            }
            if (first < last) accumulate(out, walk_all(x, lag, offsets, first, last, w, term));
        }
    }
}

}  // namespace increments

KERNEL(absolute_increments, MANY_WARPS, const Real* tiles, int n, const int* lags,
       const double* weights, int count, int every_offset, double* curve, int stride) {
    increments::sum(Tile<>(tiles, n), n, lags, weights, count, every_offset, curve, stride,
                    [](int) { return increments::Absolute{}; });
}

KERNEL(squared_increments, MANY_WARPS, const Real* tiles, int n, const int* lags,
       const double* weights, int count, double* curve, int stride) {
    increments::sum(Tile<>(tiles, n), n, lags, weights, count, true, curve, stride,
                    [](int) { return increments::Squared<false>{}; });
}

KERNEL(centred_increments, MANY_WARPS, const Real* tiles, int n, const int* lags,
       const double* weights, int count, double* curve, int stride) {
    const Tile<> x(tiles, n);
    increments::sum(x, n, lags, weights, count, true, curve, stride, [&](int lag) {
        // The increments telescope, so their mean needs only the two ends of the window.
        const int ends = lesser(lag, n - lag);
        const Lane mean =
            sum_over(ends, [&](int m) { return x[n - ends + m] - x[m]; }) / Real(n - lag);
        return increments::Squared<true>{mean};
    });
}

// Any other power. It is summed in double, whose range holds high powers of small increments.
KERNEL(powered_increments, MANY_WARPS, const Real* tiles, int n, const int* lags, int count,
       double power, double* curve, int stride) {
    const Tile<Double> x(tiles, n);
    const int whole = int(power);
    const double fraction = power - whole;
    for (int s = warp(); s < count; s += warps()) {
        const int lag = lags[s];
        Double sum{};
        for (int t = 0; t + lag < n; ++t) {
            const Double size = magnitude(x[t + lag] - x[t]);
            Double term = fraction > 0 ? exponential(fraction * logarithm(size)) : splat<Double>(1);
            for (int p = 0; p < whole; ++p) term *= size;
            sum += term;
        }
        store(curve + Offset(s) * stride + x.column, sum / double(n - lag));
    }
}
