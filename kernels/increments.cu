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

// The first `longer` chains take the longer chains' weight.
struct Weights {
    int longer;
    Real of_long, of_short;
};

// A term adds increments to a sum one or two at a time, and closes a sum of pairs.
struct Absolute {
    Lane unit = opaque_one();
    DEVICE Lane one(Lane a, Lane b) const { return magnitude(b - a); }
    // |b - a| + |c - b| = 2·(max(a, b) - min(b, c)) + (c - a), and the last term telescopes along a
    // chain. That saves a third of the operations, and still subtracts only neighbours.
    DEVICE Lane add_two(Lane sum, Lane a, Lane b, Lane c) const {
        if (HAS_DISTANCE) return sum + (one(a, b) + one(b, c));
        return (greater(a, b) * unit - lesser(b, c)) * unit + sum;
    }
    DEVICE Lane close(Lane sum, Lane first, Lane last) const {
        return HAS_DISTANCE ? sum : Real(2) * sum + (last - first);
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

// The sum along each of several chains, which start `apart` and go on by `hop`.
template <int CHAINS, class Term>
DEVICE void walk(const Real* first, Offset apart, Offset hop, int steps, Term term, Lane* sum) {
    const auto at = [&](const Real* p, int chain) { return load<Lane>(p + chain * apart); };
    Lane before[CHAINS];
    const Real* p = first;
    UNROLL for (int c = 0; c < CHAINS; ++c) before[c] = at(p, c), sum[c] = Lane{};
    for (int pair = 0; pair < steps / 2; ++pair, p += 2 * hop) {
        UNROLL for (int c = 0; c < CHAINS; ++c) {
            const Lane now = at(p + 2 * hop, c);
            sum[c] = term.add_two(sum[c], before[c], in_register(at(p + hop, c)), now);
            before[c] = now;
        }
    }
    UNROLL for (int c = 0; c < CHAINS; ++c) sum[c] = term.close(sum[c], at(first, c), before[c]);
    if (steps % 2)
        UNROLL for (int c = 0; c < CHAINS; ++c) sum[c] += term.one(before[c], at(p + hop, c));
}

// No product is fused with the next addition, which a compiler might do for a tile and not a Row.
template <int CHAINS> DEVICE Lane weighed(Lane* sum, Weights w) {
    if (w.longer > 0 && w.longer < CHAINS) {
        Lane total{};
        UNROLL for (int c = 0; c < CHAINS; ++c)
            total += in_register(sum[c] * (c < w.longer ? w.of_long : w.of_short));
        return total;
    }
    UNROLL for (int c = 1; c < CHAINS; ++c) sum[0] += sum[c];
    return in_register(sum[0] * (w.longer > 0 ? w.of_long : w.of_short));
}

// Chains too few to share out are each cut into pieces, which are walked side by side.
DEVICE bool are_few(int offsets) { return offsets < FEWEST_CHAINS || offsets == 7; }

// The weighted sum of a lag's chains. `in_pieces` gives one chain's pieces and then its remainder,
// and `several` as many chains from an offset on as its array holds.
template <class F, class G> DEVICE Lane add_up(int offsets, Weights w, F in_pieces, G several) {
    Lane total{};
    if (are_few(offsets)) {
        for (int offset = 0; offset < offsets; ++offset) {
            const Weights own{0, 0, offset < w.longer ? w.of_long : w.of_short};
            Lane sum[FEWEST_CHAINS + 1];
            in_pieces(offset, sum);
            total += weighed<FEWEST_CHAINS>(sum, own);
            total += weighed<1>(sum + FEWEST_CHAINS, own);
        }
        return total;
    }
    for (int groups = (offsets + MOST_CHAINS - 1) / MOST_CHAINS, done = 0; groups > 0; --groups) {
        const int left = offsets - done, chains = left >= 6 * groups ? 6 : left >= 5 * groups ? 5 : 4;
        Lane six[6], five[5], four[4];
        const Lane sum = chains == 6   ? (several(done, six), weighed<6>(six, w))
                         : chains == 5 ? (several(done, five), weighed<5>(five, w))
                                       : (several(done, four), weighed<4>(four, w));
        total += sum;
        done += chains, w.longer -= chains;
    }
    return total;
}

// This many steps, from the sample `t` on, of the first `offsets` chains of a lag.
template <class Term>
DEVICE Lane walk_all(const Tile<>& x, int t, int lag, int offsets, int steps, Weights w, Term term) {
    const Offset hop = Offset(lag) * WIDTH;
    const int piece = steps / FEWEST_CHAINS, cut = piece * FEWEST_CHAINS;
    const auto in_pieces = [&](int offset, Lane* sum) {
        walk<FEWEST_CHAINS>(x.at(t + offset), piece * hop, hop, piece, term, sum);
        walk<1>(x.at(t + offset) + cut * hop, 0, hop, steps - cut, term, sum + FEWEST_CHAINS);
    };
    return add_up(offsets, w, in_pieces, [&](int offset, auto& sum) {
        walk<sizeof(sum) / sizeof(Lane)>(x.at(t + offset), WIDTH, hop, steps, term, sum);
    });
}

// The source is a Tile, or the Row of cpu/one_series.cu.
template <class Source, class TermOf>
DEVICE void sum(const Source& x, int n, const int* lags, const double* weights, int count,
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

            const Weights w{longer, Real(weights[2 * s]), Real(weights[2 * s + 1])};
            const auto term = term_of(lag);
            double* out = curve + Offset(s) * stride + x.column;
            if (from == 0) {
                const int t = steps * lag;  // where the longer chains take their extra step
                store(out, sum_over(longer, [&](int m) {
                               return term.one(x[t + m], x[t + m + lag]);
                           }) * w.of_long);
            }
            if (first < last)
                accumulate(out, walk_all(x, first * lag, lag, offsets, last - first, w, term));
        }
    }
}

}  // namespace increments

KERNEL(absolute_increments, MANY_WARPS, const Real* tiles, int n, const int* lags,
       const double* weights, int n_lags, int all_offsets, double* curve, int stride) {
    increments::sum(Tile<>(tiles, n), n, lags, weights, n_lags, all_offsets, curve, stride,
                    [](int) { return increments::Absolute{}; });
}

KERNEL(squared_increments, MANY_WARPS, const Real* tiles, int n, const int* lags,
       const double* weights, int n_lags, double* curve, int stride) {
    increments::sum(Tile<>(tiles, n), n, lags, weights, n_lags, true, curve, stride,
                    [](int) { return increments::Squared<false>{}; });
}

KERNEL(centred_increments, MANY_WARPS, const Real* tiles, int n, const int* lags,
       const double* weights, int n_lags, double* curve, int stride) {
    const Tile<> x(tiles, n);
    increments::sum(x, n, lags, weights, n_lags, true, curve, stride, [&](int lag) {
        // The increments telescope, so their mean needs only the two ends of the window.
        const int ends = lesser(lag, n - lag);
        const Lane mean =
            sum_over(ends, [&](int m) { return x[n - ends + m] - x[m]; }) / Real(n - lag);
        return increments::Squared<true>{mean};
    });
}

// Any other power. It is summed in double, whose range holds high powers of small increments.
KERNEL(powered_increments, MANY_WARPS, const Real* tiles, int n, const int* lags, int n_lags,
       double power, double* curve, int stride) {
    const Tile<Double> x(tiles, n);
    const int whole = int(power);
    const double fraction = power - whole;
    for (int s = warp(); s < n_lags; s += warps()) {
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
