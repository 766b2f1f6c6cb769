// The moments behind multifractal DFA, and the cumulants of wavelet leaders.

namespace multifractal {

constexpr int MOST_TERMS = 4;

// The mean squared residual of a segment's running sum from its polynomial. The sum leaves out a
// constant step, which the polynomial would absorb, so that a flat segment gives exactly zero.
template <int TERMS>
DEVICE Double residual(const Tile<Double>& x, int first, int length, const double* basis) {
    const Double step = x[first + 1];
    Double parts[TERMS] = {}, sum{}, squares{};
    for (int t = 1; t < length; ++t) {
        sum += x[first + t] - step;
        UNROLL for (int k = 0; k < TERMS; ++k) parts[k] += sum * basis[t * MOST_TERMS + k];
    }
    sum = step - x[first];
    for (int t = 0; t < length; ++t) {
        sum += x[first + t] - step;
        Double left = sum;
        UNROLL for (int k = 0; k < TERMS; ++k) left -= parts[k] * basis[t * MOST_TERMS + k];
        squares += left * left;
    }
    return squares / double(length);
}

}  // namespace multifractal

// ln F for each scale and q. Scale i has the starts from edges[i] to edges[i + 1], and its own
// orthonormal polynomials in `bases`. Segments at or below `floor` of the largest are left out.
KERNEL(fluctuation_moments, MANY_WARPS, const Real* tiles, int n, const int* scales, int n_scales,
       const int* starts, const int* edges, const double* bases, int order, const double* qs,
       int n_qs, double floor, double* scratch, int max_segments, double* moments, int stride) {
    using namespace multifractal;
    const Tile<Double> x(tiles, n);
    double* logs = scratch + (slot() * warps() + warp()) * max_segments * DOUBLES;
    for (int i = 0; i < n_scales; bases += scales[i++] * MOST_TERMS) {
        if (i % warps() != warp()) continue;
        const int segments = edges[i + 1] - edges[i], *own = starts + edges[i];
        const auto at = [&](int segment) { return logs + segment * DOUBLES; };
        Double most{}, kept{};
        for (int s = 0; s < segments; ++s) {
            const Double v = order == 1 ? residual<2>(x, own[s], scales[i], bases)
                                        : residual<MOST_TERMS>(x, own[s], scales[i], bases);
            store(at(s), v);
            most = greater(most, v);
        }
        const Double high = logarithm(most);
        Double low = high;
        for (int s = 0; s < segments; ++s) {
            const Double v = load<Double>(at(s));
            const Double value = v > most * floor ? logarithm(v) : splat<Double>(not_a_number());
            store(at(s), value);
            kept = value == value ? kept + 1.0 : kept;
            low = lesser(value, low);
        }
        for (int j = 0; j < n_qs; ++j) {
            const double q = qs[j];
            const Double base = q < 0 ? low : high;  // so that no power overflows
            Double sum{};
            for (int s = 0; s < segments; ++s) {
                const Double value = load<Double>(at(s)) - base;
                sum = value == value ? sum + (q == 0 ? value : exponential(value * (q / 2))) : sum;
            }
            const Double mean = q == 0 ? sum / kept / 2.0 : logarithm(sum / kept) / q;
            store(moments + (Offset(i) * n_qs + j) * stride + x.column, base / 2.0 + mean);
        }
    }
}

// Five rows for each octave from j1 on: the mean of the p-th powers of the details' sizes, and of
// the leaders that are not zero their number, and their logarithms' mean and second and third
// central moments. A p of 0 stands for infinity, and takes maxima.
KERNEL(leader_moments, ONE_WARP, const Real* coefficients, int resident_rows, int row_size,
       const int* edges, int j1, int j2, int n_taps, double p, double gamma,
       const double* window_stats, double* scratch, double* moments, int stride) {
    const Offset window = team();
    const Real* details = coefficients + window % resident_rows * row_size;
    double *sums = scratch + slot() * 2 * edges[1], *finer = sums + edges[1];
    const auto join = [&](Double a, Double b) { return p == 0 ? greater(a, b) : a + b; };
    for (int j = 1; j <= j2; ++j) {
        const int count = edges[j] - edges[j - 1];
        const double factor = fabs(window_stats[SCALE * stride + window]) * exp2(j * (gamma - 0.5));
        Double sizes{};
        along<Double>(count, [&](int k, int lanes) {
            Double own = magnitude(load<Double>(details + edges[j - 1] + k, lanes)) * factor;
            if (p == 2) own *= own;
            else if (p != 0) own = exponential(logarithm(own) * p);
            sizes = join(sizes, own);
            const auto child = [&](int which) {
                const double* first = finer + 2 * k + n_taps / 2 - 1 + which;
                return gather<Double>([&](int l) { return first[2 * lesser(l, lanes - 1)]; });
            };
            if (j > 1) own = join(own, join(child(0), child(1)) * (p == 0 ? 1.0 : 0.5));
            store(sums + k, own, lanes);
        });
        sync();
        double* logs = finer;
        finer = sums, sums = logs;
        if (j < j1) continue;

        along<Double>(count - 2, [&](int k, int lanes) {
            const auto near = [&](int by) { return load<Double>(finer + k + by, lanes); };
            const Double leader = join(near(0), join(near(1), near(2)));
            const Double value = logarithm(leader) / (p == 0 ? 1.0 : p);
            store(logs + k, leader > 0.0 ? value : splat<Double>(not_a_number()), lanes);
        });
        double found[5] = {};
        found[0] = p == 0 ? across_lanes(sizes, Greatest{}) : across_lanes(sizes, Add{}) / count;
        UNROLL for (int power = 0; power < 4; ++power) {
            const double sum = sum_in_double(count - 2, [&](int k, int lanes) {
                const Double value = load<Double>(logs + k, lanes) - (power > 1 ? found[2] : 0.0);
                Double term = splat<Double>(1);
                for (int i = 0; i < power; ++i) term *= value;
                return value == value ? term : Double{};
            });
            found[power + 1] = power ? sum / found[1] : sum;
        }
        UNROLL for (int row = 0; row < 5; ++row)
            if (first_lane()) moments[((j - j1) * 5 + row) * Offset(stride) + window] = found[row];
        sync();
    }
}
