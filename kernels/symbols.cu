// Statistics of a window that is first turned into symbols: rank patterns, classes, or signs.

namespace symbols {

// A team's scratch memory: two rows as long as the window, and a total for each pattern.
struct Scratch {
    Real *codes, *weights;
    double* totals;
    int patterns;

    DEVICE Scratch(Real* rows, int n, double* all_totals, int patterns)
        : codes(rows + slot() * 2 * n), weights(codes + n),
          totals(all_totals + slot() * patterns), patterns(patterns) {
        along<Double>(patterns, [&](int at, int lanes) { store(totals + at, Double{}, lanes); });
    }

    // In nats.
    DEVICE double entropy() const {
        sync();
        const auto at = [&](int code, int lanes) { return load<Double>(totals + code, lanes); };
        const double total = sum_in_double(patterns, at);
        return sum_in_double(
            patterns, [&](int code, int lanes) { return entropy_term(at(code, lanes) / total); });
    }
};

}  // namespace symbols

// The entropy of the rank patterns of m samples, `delay` apart. If `weighted`, each template counts
// by its variance.
KERNEL(rank_patterns, ONE_WARP, const Sample* samples, const Offset* starts, int n, int m,
       int delay, int weighted, int n_patterns, const double* window_stats, Real* rows,
       double* totals, double* entropy, int stride) {
    const Offset window = team();
    const Sample* x = samples + starts[window];
    const Real scale = window_stats[SCALE * stride + window];
    const int count = n - (m - 1) * delay;
    const symbols::Scratch own(rows, n, totals, n_patterns);

    // A pattern's number has a digit for each sample: how many of the later ones are lower.
    const auto encode = [&](int m) {
        along<Lane>(count, [&](int t, int lanes) {
            const auto at = [&](int k) { return load<Lane>(x + t + k * delay, lanes) * scale; };
            Lane code{};
            for (int a = 0; a < m - 1; ++a) {
                code *= Real(m - a);
                for (int b = a + 1; b < m; ++b) code = at(b) < at(a) ? code + Real(1) : code;
            }
            store(own.codes + t, code, lanes);
            if (!weighted) return;
            Lane sum{}, squares{};  // from the first sample, so that no offset cancels
            for (int k = 1; k < m; ++k) {
                const Lane rise = at(k) - at(0);
                sum += rise, squares += rise * rise;
            }
            store(own.weights + t, squares - sum * sum * (Real(1) / m), lanes);
        });
    };
    if (m == 3) encode(3);  // so that the compiler unrolls the usual case
    else encode(m);
    sync();
    const auto code_of = [&](int t) { return int(own.codes[t]); };
    if (weighted) add_by_key(own.totals, count, code_of, own.weights);
    else if (m > 3) tally(own.totals, n_patterns, count, code_of, [](int, double) {});
    else {
        for (int code = 0; code < n_patterns; ++code) {
            Counter<Lane> found{};
            along_overlapping<Lane>(count, [&](int t, int lanes, auto is_new) {
                found += one_if((load<Lane>(own.codes + t, lanes) == Real(code)) & is_new);
            });
            const int total = count_of(found);
            if (first_lane()) own.totals[code] = total;
        }
    }
    const double nats = own.entropy();
    if (first_lane()) entropy[window] = nats + 0 * scale;
}

// The entropy of the patterns of m samples' classes. A sample's class is how many of the `edges` it
// reaches. They count from the mean in `moments`, by the SD in `whole_moments`.
KERNEL(class_patterns, ONE_WARP, const Sample* samples, const Offset* starts, int n, int m,
       int delay, int n_classes, const double* edges, const double* moments,
       const double* whole_moments, int n_patterns, const double* window_stats, Real* rows,
       double* totals, double* entropy, int stride) {
    const Offset window = team();
    const Sample* x = samples + starts[window];
    const double origin = x[0], scale = window_stats[SCALE * stride + window], mean = moments[window];
    const double deviation = whole_moments[stride + window] / fabs(window_stats[UNIT * stride + window]);
    const symbols::Scratch own(rows, n, totals, n_patterns);

    along<Double>(n, [&](int t, int lanes) {
        const Double centred = (load<Double>(x + t, lanes) - origin) * scale - mean;
        Double reached{};
        for (int edge = 0; edge < n_classes - 1; ++edge)
            reached = centred >= edges[edge] * deviation ? reached + 1.0 : reached;
        store(own.codes + t, reached, lanes);
    });
    sync();
    const auto code_of = [&](int t) {
        int code = 0;
        for (int k = 0; k < m; ++k) code = code * n_classes + int(own.codes[t + k * delay]);
        return code;
    };
    tally(own.totals, n_patterns, n - (m - 1) * delay, code_of, [](int, double) {});
    const double nats = own.entropy();
    if (first_lane()) entropy[window] = nats + 0 * scale;
}

// How often the signal's sign changes. `zeros` has the count that stands for zero in each window.
KERNEL(sign_changes, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows, int n,
       const double* zeros, const double* window_stats, double* changes, int stride) {
    const Offset window = own_item();
    if (window >= n_windows) return;
    const Sample* x = samples + starts[window];
    const double scale = window_stats[SCALE * stride + window], zero = zeros[window];
    // 16-bit counts are whole, so a whole level parts them as the zero does, and float holds it.
    const Real level = sizeof(Sample) > 2 ? zero : scale < 0 ? floor(zero) : ceil(zero);
    Counter<Lane> changed{};
    const auto count_with = [&](auto is_negative) {
        along_overlapping<Lane>(n - 1, [&](int t, int count, auto is_new) {
            const Lane before = load<Lane>(x + t, count), now = load<Lane>(x + t + 1, count);
            changed += one_if((is_negative(before) != is_negative(now)) & is_new);
        });
    };
    if (scale < 0) count_with([&](Lane v) { return v > level; });
    else count_with([&](Lane v) { return v < level; });
    const int total = count_of(changed);
    if (first_lane()) changes[window] = total + 0 * scale;
}
