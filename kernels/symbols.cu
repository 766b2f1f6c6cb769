// Statistics of a window that is first turned into symbols: rank patterns, classes or signs.
//
//   rank_patterns (permutation entropy):
//     for t in range(n - (m - 1) * delay):
//         template = x[t : t + m * delay : delay]
//         totals[argsort(template)] += var(template) if weighted else 1
//     entropy = shannon_entropy(totals)
//   class_patterns (dispersion entropy):
//     classes = searchsorted(edges * sd, x - mean, side="right")
//     for t in range(n - (m - 1) * delay):
//         totals[classes[t : t + m * delay : delay]] += 1
//     entropy = shannon_entropy(totals)
//   sign_changes:
//     changes = count((x[:-1] < 0) != (x[1:] < 0))
//
// These are row kernels, with one warp for each window. The entropies first write a row of codes
// with all lanes at work, and then make a histogram of it. A rank pattern's code comes from
// comparisons alone, with no sort.

namespace symbols {

// A team's scratch memory: one or two rows as long as the window, and a total for each pattern.
struct Scratch {
    Real* codes;
    Real* weights;  // usable only if there are two rows
    double* totals;
    int n_patterns;

    // Finds this team's memory, and sets the totals to zero.
    DEVICE Scratch(Real* rows, int n_rows, int n, double* all_totals, int n_patterns)
        : codes(rows + slot() * n_rows * n), weights(codes + n),
          totals(all_totals + slot() * n_patterns), n_patterns(n_patterns) {
        for_each_vector<Double>(
            n_patterns, [&](int code, int count) { store(totals + code, Double{}, count); });
    }

    // Returns the entropy of the totals, in nats.
    DEVICE double entropy() const {
        sync();
        const auto at = [&](int code, int count) { return load<Double>(totals + code, count); };
        const double total = sum_row_in_double(n_patterns, at);
        return sum_row_in_double(
            n_patterns, [&](int code, int count) { return entropy_term(at(code, count) / total); });
    }
};

}  // namespace symbols

// Computes the entropy of the rank patterns of m samples, `delay` apart. If `weighted`, each
// template counts by its variance, and a team needs two of the `rows` in place of one.
KERNEL(rank_patterns, ONE_WARP, const Sample* samples, const Offset* starts, int n, int m,
       int delay, int weighted, int n_patterns, const double* window_stats, Real* rows,
       double* totals, double* entropy, int stride) {
    const Offset window = team();
    const Sample* x = samples + starts[window];
    const Real scale = window_stats[SCALE * stride + window];
    const int n_templates = n - (m - 1) * delay;
    const symbols::Scratch scratch(rows, weighted ? 2 : 1, n, totals, n_patterns);

    // A pattern's Lehmer code has a digit for each sample: how many of the later ones are lower.
    const auto encode = [&](int m) {
        for_each_vector<Lane>(n_templates, [&](int t, int count) {
            const auto at = [&](int k) { return load<Lane>(x + t + k * delay, count) * scale; };
            Lane code{};
            for (int a = 0; a < m - 1; ++a) {
                code *= Real(m - a);
                for (int b = a + 1; b < m; ++b) code = at(b) < at(a) ? code + Real(1) : code;
            }
            store(scratch.codes + t, code, count);
            if (!weighted) return;

            // The sums count from the template's first sample, so that no offset has to cancel.
            Lane sum{};
            Lane squares{};
            for (int k = 1; k < m; ++k) {
                const Lane rise = at(k) - at(0);
                sum += rise;
                squares += rise * rise;
            }
            store(scratch.weights + t, squares - sum * sum * (Real(1) / m), count);
        });
    };
    if (m == 3) encode(3);  // so that the compiler unrolls the usual case
    else encode(m);
    sync();

    const auto code_of = [&](int t) { return int(scratch.codes[t]); };
    if (weighted) {
        add_by_key(scratch.totals, n_templates, code_of, scratch.weights);
    } else if (m > 3) {
        count_by_key(scratch.totals, n_patterns, n_templates, code_of, [](int, double) {});
    } else {
        // With at most six patterns, a pass of all lanes for each is faster.
        for (int code = 0; code < n_patterns; ++code) {
            Counter<Lane> counter{};
            for_each_vector_overlapping<Lane>(n_templates, [&](int t, int count, auto is_new) {
                counter += one_if((load<Lane>(scratch.codes + t, count) == Real(code)) & is_new);
            });
            const int total = sum_counter(counter);
            if (first_lane()) scratch.totals[code] = total;
        }
    }
    const double nats = scratch.entropy();
    if (first_lane()) entropy[window] = nats + 0 * scale;  // NaN if the scale is
}

// Computes the entropy of the patterns of m samples' classes. A sample's class is how many of the
// `edges` it reaches. They count from the mean in `moments`, in units of the SD in `whole_moments`.
KERNEL(class_patterns, ONE_WARP, const Sample* samples, const Offset* starts, int n, int m,
       int delay, int n_classes, const double* edges, const double* moments,
       const double* whole_moments, int n_patterns, const double* window_stats, Real* rows,
       double* totals, double* entropy, int stride) {
    const Offset window = team();
    const Sample* x = samples + starts[window];
    const double origin = x[0];
    const double scale = window_stats[SCALE * stride + window];
    const double mean = moments[window];
    const double deviation =
        to_scaled_unit(whole_moments[stride + window], window_stats, stride, window);
    const symbols::Scratch scratch(rows, 1, n, totals, n_patterns);

    for_each_vector<Double>(n, [&](int t, int count) {
        const Double centred = (load<Double>(x + t, count) - origin) * scale - mean;
        Double n_reached{};
        for (int edge = 0; edge < n_classes - 1; ++edge)
            n_reached = centred >= edges[edge] * deviation ? n_reached + 1.0 : n_reached;
        store(scratch.codes + t, n_reached, count);
    });
    sync();

    const auto code_of = [&](int t) {
        int code = 0;
        for (int k = 0; k < m; ++k) code = code * n_classes + int(scratch.codes[t + k * delay]);
        return code;
    };
    count_by_key(scratch.totals, n_patterns, n - (m - 1) * delay, code_of, [](int, double) {});
    const double nats = scratch.entropy();
    if (first_lane()) entropy[window] = nats + 0 * scale;  // NaN if the scale is
}

// Counts how often the signal's sign changes. `zeros` has the sample that stands for zero in each
// window.
KERNEL(sign_changes, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows, int n,
       const double* zeros, const double* window_stats, double* changes, int stride) {
    const Offset window = warp_item();
    if (window >= n_windows) return;
    const Sample* x = samples + starts[window];
    const double scale = window_stats[SCALE * stride + window];
    const double zero = zeros[window];
    // 16-bit counts are whole, so a whole level parts them as the zero does, and float holds it.
    const Real level = sizeof(Sample) > 2 ? zero : scale < 0 ? floor(zero) : ceil(zero);
    Counter<Lane> counter{};
    const auto count_changes = [&](auto is_negative) {
        for_each_vector_overlapping<Lane>(n - 1, [&](int t, int count, auto is_new) {
            const Lane previous = load<Lane>(x + t, count);
            const Lane current = load<Lane>(x + t + 1, count);
            counter += one_if((is_negative(previous) != is_negative(current)) & is_new);
        });
    };
    if (scale < 0) count_changes([&](Lane v) { return v > level; });  // the gain inverts the signal
    else count_changes([&](Lane v) { return v < level; });
    const int total = sum_counter(counter);
    if (first_lane()) changes[window] = total + 0 * scale;  // NaN if the scale is
}
