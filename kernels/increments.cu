// Weighted sums of |x[t + lag] - x[t]|^power: Higuchi's curve lengths, lagged moments and GM1.
//
//   for s, lag in enumerate(lags):
//       d = x[lag:] - x[:-lag]
//       w = [weights[s, 0] if t % lag < n % lag else weights[s, 1] for t in range(n - lag)]
//       absolute_increments:  curve[s] = sum(w * abs(d))  # only d[::lag] unless all_offsets
//       squared_increments:   curve[s] = sum(w * d ** 2)
//       centred_increments:   curve[s] = sum(w * (d - mean(d)) ** 2)
//       powered_increments:   curve[s] = mean(abs(d) ** power)
//
// These are tile kernels, and the warps share out the lags. The increments of one lag form `lag`
// *chains*, one from each offset: x[offset], x[offset + lag], and so on. The first n % lag chains
// are one increment longer than the rest, and Higuchi weights the two kinds differently. Walking a
// chain needs one load for each increment, and several side by side keep the adders busy.

namespace increments {

// All lags visit one block of the tile's samples before the next, so that it stays in the
// first-level cache. Each block's sum is added in double.
constexpr int BLOCK = WIDTH * sizeof(Real) > 32 ? 384 : 768;

// A GPU copies each block into shared memory, which has room for this many samples of the tile.
constexpr int SHARED_SAMPLES = 32768 / (WIDTH * sizeof(Real));

// How many chains are walked side by side.
constexpr int MIN_CHAINS = 4;
constexpr int MAX_CHAINS = 6;

// The weights of a lag's chains, of which the first `n_long` are long.
struct Weights {
    int n_long;
    Real long_chain;
    Real short_chain;
};

// A *term* says what is summed. Given consecutive samples a, b and c of a chain, it has:
//   value(a, b)                the term of one increment
//   add_two(sum, a, b, c)      the sum with two more increments, in a form that `finish` completes
//   finish(sum, first, last)   the true sum, given the chain's first and last samples

// The term |b - a|.
struct Absolute {
    Lane one = opaque_one();
    DEVICE Lane value(Lane a, Lane b) const { return vabs(b - a); }
    // |b - a| + |c - b| = 2·(max(a, b) - min(b, c)) + (c - a), and the last term telescopes along a
    // chain. That saves a third of the operations, and still subtracts only neighbours.
    DEVICE Lane add_two(Lane sum, Lane a, Lane b, Lane c) const {
        if (HAS_ABS_DIFF) return sum + (value(a, b) + value(b, c));
        return (vmax(a, b) * one - vmin(b, c)) * one + sum;
    }
    DEVICE Lane finish(Lane sum, Lane first, Lane last) const {
        return HAS_ABS_DIFF ? sum : Real(2) * sum + (last - first);
    }
};

// The term (b - a)², or if CENTRED (b - a - mean)².
template <bool CENTRED> struct Squared {
    Lane mean;
    DEVICE Lane increment(Lane a, Lane b) const { return CENTRED ? (b - a) - mean : b - a; }
    DEVICE Lane value(Lane a, Lane b) const { return increment(a, b) * increment(a, b); }
    DEVICE Lane add_two(Lane sum, Lane a, Lane b, Lane c) const {
        return sum + value(a, b) + value(b, c);
    }
    DEVICE Lane finish(Lane sum, Lane, Lane) const { return sum; }
};

// Sets sums[c] to the sum of `n_steps` terms along chain c. The chains start `spacing` apart in
// memory, and each goes on by `hop`.
template <int CHAINS, class Term>
DEVICE void walk(const Real* first, Offset spacing, Offset hop, int n_steps, Term term,
                 Lane* sums) {
    const auto at = [&](const Real* p, int chain) { return load<Lane>(p + chain * spacing); };
    Lane previous[CHAINS];
    const Real* p = first;
    UNROLL for (int c = 0; c < CHAINS; ++c) {
        previous[c] = at(p, c);
        sums[c] = Lane{};
    }
    for (int pair = 0; pair < n_steps / 2; ++pair, p += 2 * hop) {
        UNROLL for (int c = 0; c < CHAINS; ++c) {
            const Lane current = at(p + 2 * hop, c);
            sums[c] = term.add_two(sums[c], previous[c], in_register(at(p + hop, c)), current);
            previous[c] = current;
        }
    }
    UNROLL for (int c = 0; c < CHAINS; ++c)
        sums[c] = term.finish(sums[c], at(first, c), previous[c]);
    if (n_steps % 2) {
        UNROLL for (int c = 0; c < CHAINS; ++c) sums[c] += term.value(previous[c], at(p + hop, c));
    }
}

// Returns the weighted total of several chains' sums. in_register keeps each product from being
// fused with the next addition, which a compiler might do for a Tile and not for a Row.
template <int CHAINS> DEVICE Lane weigh(Lane* sums, Weights w) {
    if (w.n_long > 0 && w.n_long < CHAINS) {
        Lane total{};
        UNROLL for (int c = 0; c < CHAINS; ++c)
            total += in_register(sums[c] * (c < w.n_long ? w.long_chain : w.short_chain));
        return total;
    }
    UNROLL for (int c = 1; c < CHAINS; ++c) sums[0] += sums[c];
    return in_register(sums[0] * (w.n_long > 0 ? w.long_chain : w.short_chain));
}

// Returns whether this many chains cannot be put in groups of 4 to 6. Each chain is then cut into
// MIN_CHAINS pieces, which are walked side by side.
DEVICE bool must_cut(int n_chains) { return n_chains < MIN_CHAINS || n_chains == 7; }

// Returns the weighted total of a lag's chains. The two functions fill an array of sums:
//   sum_pieces(offset, sums)   with those of one chain's pieces, and then of its remainder
//   sum_group(offset, sums)    with those of as many chains from `offset` on as the array holds
template <class F, class G>
DEVICE Lane add_chains(int n_chains, Weights w, F sum_pieces, G sum_group) {
    Lane total{};
    if (must_cut(n_chains)) {
        for (int offset = 0; offset < n_chains; ++offset) {
            const Weights uniform{0, 0, offset < w.n_long ? w.long_chain : w.short_chain};
            Lane sums[MIN_CHAINS + 1];
            sum_pieces(offset, sums);
            total += weigh<MIN_CHAINS>(sums, uniform);
            total += weigh<1>(sums + MIN_CHAINS, uniform);
        }
        return total;
    }
    int offset = 0;
    for (int groups = (n_chains + MAX_CHAINS - 1) / MAX_CHAINS; groups > 0; --groups) {
        const int remaining = n_chains - offset;
        const int group_size = remaining >= 6 * groups ? 6 : remaining >= 5 * groups ? 5 : 4;
        Lane six[6];
        Lane five[5];
        Lane four[4];
        Lane sum;
        if (group_size == 6) {
            sum_group(offset, six);
            sum = weigh<6>(six, w);
        } else if (group_size == 5) {
            sum_group(offset, five);
            sum = weigh<5>(five, w);
        } else {
            sum_group(offset, four);
            sum = weigh<4>(four, w);
        }
        total += sum;
        offset += group_size;
        w.n_long -= group_size;
    }
    return total;
}

// Returns the weighted total of `n_steps` terms along each of a lag's chains, from sample t on.
template <class Term>
DEVICE Lane walk_all(const Tile<>& x, int t, int lag, int n_chains, int n_steps, Weights w,
                     Term term) {
    const Offset hop = Offset(lag) * WIDTH;
    const int piece_steps = n_steps / MIN_CHAINS;
    const int cut_steps = piece_steps * MIN_CHAINS;
    const auto sum_pieces = [&](int offset, Lane* sums) {
        const Real* chain = x.at(t + offset);
        walk<MIN_CHAINS>(chain, piece_steps * hop, hop, piece_steps, term, sums);
        walk<1>(chain + cut_steps * hop, 0, hop, n_steps - cut_steps, term, sums + MIN_CHAINS);
    };
    const auto sum_group = [&](int offset, auto& sums) {
        walk<sizeof(sums) / sizeof(Lane)>(x.at(t + offset), WIDTH, hop, n_steps, term, sums);
    };
    return add_chains(n_chains, w, sum_pieces, sum_group);
}

// Returns the longest of the lags that a GPU serves from shared memory, or 0. A block's chains
// start up to two lags before it, and end up to one after it. That may take half of the room.
DEVICE int find_longest_shared_lag(const int* lags, int n_lags) {
    int longest = 0;
    for (int s = 0; ON_A_GPU && s < n_lags; ++s)
        if (3 * lags[s] <= SHARED_SAMPLES / 2) longest = vmax(longest, lags[s]);
    return longest;
}

// Copies a tile's samples from `first` to before `end`, when all warps have read the last copy.
DEVICE void copy_samples(const Real* tile, int first, int end, Real* copy) {
    sync();
    for (int t = first + warp(); t < end; t += warps())
        store(copy + (t - first) * WIDTH, load<Lane>(tile + Offset(t) * WIDTH));
    sync();
}

// Writes each lag's weighted sum of the term that make_term(lag) gives. `x` is a Tile, or the Row
// of cpu/one_series.cu.
template <class Source, class MakeTerm>
DEVICE void compute_curve(const Source& x, int n, const int* lags, const double* weights,
                          int n_lags, bool all_offsets, double* curve, int stride,
                          MakeTerm make_term) {
    const int n_prefetched = BLOCK * WIDTH / vmax(n_lags, 32);  // more at once would stall
    const int shared_lag = find_longest_shared_lag(lags, n_lags);
    const int block = shared_lag ? SHARED_SAMPLES - 3 * shared_lag : BLOCK;
    for (int start = 0; start < n; start += block) {
        Source near = x;  // the samples from `near_start` on, for the lags up to `shared_lag`
        const int near_start = vmax(start - 2 * shared_lag, 0);
        if constexpr (ON_A_GPU) {
            SHARED Real copy[SHARED_SAMPLES * WIDTH];
            const int near_end = vmin(start + block + shared_lag, n);
            if (shared_lag) copy_samples(x.data, near_start, near_end, copy);
            near.data = copy;
        }
        for (int s = warp(); s < n_lags; s += warps()) {
            prefetch_from_range(n_prefetched);
            const int lag = lags[s];
            const int n_chains = all_offsets ? lag : 1;
            const int n_steps = n / lag - 1;  // in a short chain
            const int n_long = vmin(n % lag, n_chains);
            // This block's steps start at an even one, since they are taken in pairs.
            const int first_step = start / (2 * lag) * 2;
            const int end_step =
                start + block < n ? vmin((start + block) / (2 * lag) * 2, n_steps) : n_steps;
            if (start > 0 && first_step >= end_step) continue;

            const Weights w{n_long, Real(weights[2 * s]), Real(weights[2 * s + 1])};
            const auto term = make_term(lag);
            double* out = curve + Offset(s) * stride + x.column;
            if (start == 0) {  // the total starts with the long chains' extra step
                const int t = n_steps * lag;
                const Lane extra = compensated_sum(
                    n_long, [&](int c) { return term.value(x[t + c], x[t + c + lag]); });
                store(out, extra * w.long_chain);
            }
            if (first_step < end_step) {
                const bool is_near = ON_A_GPU && lag <= shared_lag;
                const int t = first_step * lag - (is_near ? near_start : 0);
                const Source source = is_near ? near : x;
                accumulate(out, walk_all(source, t, lag, n_chains, end_step - first_step, w, term));
            }
        }
    }
}

}  // namespace increments

// Sums the increments' sizes, from all offsets or from offset 0 alone.
KERNEL(absolute_increments, MANY_WARPS, const Real* tiles, int n, const int* lags,
       const double* weights, int n_lags, int all_offsets, double* curve, int stride) {
    increments::compute_curve(Tile<>(tiles, n), n, lags, weights, n_lags, all_offsets, curve,
                              stride, [](int) { return increments::Absolute{}; });
}

// Sums the increments' squares.
KERNEL(squared_increments, MANY_WARPS, const Real* tiles, int n, const int* lags,
       const double* weights, int n_lags, double* curve, int stride) {
    increments::compute_curve(Tile<>(tiles, n), n, lags, weights, n_lags, true, curve, stride,
                              [](int) { return increments::Squared<false>{}; });
}

// Sums the squares of the increments' deviations from their mean.
KERNEL(centred_increments, MANY_WARPS, const Real* tiles, int n, const int* lags,
       const double* weights, int n_lags, double* curve, int stride) {
    const Tile<> x(tiles, n);
    increments::compute_curve(x, n, lags, weights, n_lags, true, curve, stride, [&](int lag) {
        // The increments telescope, so their mean needs only the two ends of the window.
        const int n_ends = vmin(lag, n - lag);
        const Lane sum = compensated_sum(n_ends, [&](int t) { return x[n - n_ends + t] - x[t]; });
        const Lane mean = sum / Real(n - lag);
        return increments::Squared<true>{mean};
    });
}

// Averages any other power. It works in double, whose range holds high powers of small increments.
KERNEL(powered_increments, MANY_WARPS, const Real* tiles, int n, const int* lags, int n_lags,
       double power, double* curve, int stride) {
    const Tile<Double> x(tiles, n);
    const int whole_power = int(power);
    const double fraction = power - whole_power;
    for (int s = warp(); s < n_lags; s += warps()) {
        const int lag = lags[s];
        Double sum{};
        for (int t = 0; t + lag < n; ++t) {
            const Double size = vabs(x[t + lag] - x[t]);
            Double term = fraction > 0 ? vexp(fraction * vlog(size)) : splat<Double>(1);
            for (int p = 0; p < whole_power; ++p) term *= size;
            sum += term;
        }
        store(curve + Offset(s) * stride + x.column, sum / double(n - lag));
    }
}
