// The moments behind multifractal DFA, and the cumulants of wavelet leaders.
//
//   fluctuation_moments:
//     for i, scale in enumerate(scales):
//         v = [mean(detrend(cumsum(x[t : t + scale]), order) ** 2) for t in starts[i]]
//         for j, q in enumerate(qs):
//             moments[i, j] = log(mean(v ** (q / 2))) / q  # or mean(log(v)) / 2 if q == 0
//   leader_moments:
//     for j in range(1, j2 + 1):
//         size = (abs(details[j]) * 2 ** (j * (gamma - 0.5))) ** p
//         tree[j][k] = size[k] + (sum of its two children in tree[j - 1]) / 2
//         leader[k] = (tree[j][k] + tree[j][k + 1] + tree[j][k + 2]) ** (1 / p)
//         moments[j] = mean(size), and the count, mean and central moments of log(leader)
//
// fluctuation_moments is a tile kernel, and the warps share out the scales. It detrends each
// segment once and saves its logarithm, so that each q costs only one exponential for each segment.
// leader_moments is a row kernel with one warp for each window. It goes up the octaves, and needs
// only the sums of the octave below.

namespace multifractal {

constexpr int MAX_TERMS = 4;  // of a polynomial

// Returns the mean squared residual of a segment's running sum from its polynomial. `basis` has the
// orthonormal polynomials, as (length, MAX_TERMS). The sum leaves out a constant step, which the
// polynomial would absorb, so that a flat segment gives exactly zero.
template <int TERMS>
DEVICE Double residual_variance(const Tile<Double>& x, int first, int length, const double* basis) {
    const Double step = x[first + 1];
    Double weights[TERMS] = {};
    Double sum{};
    Double squares{};
    for (int t = 1; t < length; ++t) {
        sum += x[first + t] - step;
        UNROLL for (int k = 0; k < TERMS; ++k) weights[k] += sum * basis[t * MAX_TERMS + k];
    }
    sum = step - x[first];  // so that it is 0 at t = 0, as above
    for (int t = 0; t < length; ++t) {
        sum += x[first + t] - step;
        Double residual = sum;
        UNROLL for (int k = 0; k < TERMS; ++k) residual -= weights[k] * basis[t * MAX_TERMS + k];
        squares += residual * residual;
    }
    return squares / double(length);
}

// The rows that leader_moments writes for each octave. The last four are of the leaders that are
// not zero: their number, and their logarithms' mean and second and third central moments.
enum LeaderRow { MEAN_SIZE, N_LEADERS, LOG_MEAN, LOG_VARIANCE, LOG_THIRD_MOMENT, LEADER_ROWS };

}  // namespace multifractal

// Computes ln F for each scale and q. Scale i has the `starts` from edges[i] to edges[i + 1], and
// its polynomials follow those of the scale before in `bases`. Segments whose variance is at or
// below `floor` times the largest are left out.
KERNEL(fluctuation_moments, MANY_WARPS, const Real* tiles, int n, const int* scales, int n_scales,
       const int* starts, const int* edges, const double* bases, int order, const double* qs,
       int n_qs, double floor, double* scratch, int max_segments, double* moments, int stride) {
    using namespace multifractal;
    const Tile<Double> x(tiles, n);
    double* saved = scratch + (slot() * warps() + warp()) * max_segments * DOUBLES;
    for (int i = 0; i < n_scales; bases += scales[i] * MAX_TERMS, ++i) {
        if (i % warps() != warp()) continue;
        const int n_segments = edges[i + 1] - edges[i];
        const int* segment_starts = starts + edges[i];
        const auto saved_at = [&](int segment) { return saved + segment * DOUBLES; };

        Double largest{};
        Double n_used{};
        for (int s = 0; s < n_segments; ++s) {
            const Double variance =
                order == 1 ? residual_variance<2>(x, segment_starts[s], scales[i], bases)
                           : residual_variance<MAX_TERMS>(x, segment_starts[s], scales[i], bases);
            store(saved_at(s), variance);
            largest = vmax(largest, variance);
        }

        // Replace the variances with their logarithms, or with NaN to leave them out.
        const Double max_log = vlog(largest);
        Double min_log = max_log;
        for (int s = 0; s < n_segments; ++s) {
            const Double variance = load<Double>(saved_at(s));
            const Double value =
                variance > largest * floor ? vlog(variance) : splat<Double>(not_a_number());
            store(saved_at(s), value);
            n_used = is_number(value) ? n_used + 1.0 : n_used;
            min_log = vmin(value, min_log);
        }

        for (int j = 0; j < n_qs; ++j) {
            const double q = qs[j];
            const Double base = q < 0 ? min_log : max_log;  // so that no power overflows
            Double sum{};
            for (int s = 0; s < n_segments; ++s) {
                const Double value = load<Double>(saved_at(s)) - base;
                sum = is_number(value) ? sum + (q == 0 ? value : vexp(value * (q / 2))) : sum;
            }
            const Double mean = q == 0 ? sum / n_used / 2.0 : vlog(sum / n_used) / q;
            store(moments + (Offset(i) * n_qs + j) * stride + x.column, base / 2.0 + mean);
        }
    }
}

// Writes the rows of multifractal::LeaderRow for each octave from j1 to j2. A p of 0 stands for
// infinity, and takes maxima in place of sums and means.
KERNEL(leader_moments, ONE_WARP, const Real* coefficients, int resident_rows, int row_size,
       const int* edges, int j1, int j2, int n_taps, double p, double gamma,
       const double* window_stats, double* scratch, double* moments, int stride) {
    using namespace multifractal;
    const Offset window = team();
    const Real* details = coefficients + window % resident_rows * row_size;
    double* tree = scratch + slot() * 2 * edges[1];
    double* finer_tree = tree + edges[1];
    const auto combine = [&](Double a, Double b) { return p == 0 ? vmax(a, b) : a + b; };
    for (int j = 1; j <= j2; ++j) {
        const int n_details = edges[j] - edges[j - 1];
        const double factor = fabs(window_stats[SCALE * stride + window]) * exp2(j * (gamma - 0.5));
        Double total_size{};
        for_each_vector<Double>(n_details, [&](int k, int count) {
            Double size = vabs(load<Double>(details + edges[j - 1] + k, count)) * factor;
            if (p == 2) size *= size;
            else if (p != 0) size = vexp(vlog(size) * p);
            total_size = combine(total_size, size);
            const auto child = [&](int which) {
                const double* first = finer_tree + 2 * k + n_taps / 2 - 1 + which;
                return gather<Double>([&](int l) { return first[2 * vmin(l, count - 1)]; });
            };
            if (j > 1) size = combine(size, combine(child(0), child(1)) * (p == 0 ? 1.0 : 0.5));
            store(tree + k, size, count);
        });
        sync();
        // The two rows change places. The one that is free holds the logarithms meanwhile.
        double* logs = finer_tree;
        finer_tree = tree;
        tree = logs;
        if (j < j1) continue;

        for_each_vector<Double>(n_details - 2, [&](int k, int count) {
            const auto neighbour = [&](int i) { return load<Double>(finer_tree + k + i, count); };
            const Double leader = combine(neighbour(0), combine(neighbour(1), neighbour(2)));
            const Double value = vlog(leader) / (p == 0 ? 1.0 : p);
            store(logs + k, leader > 0.0 ? value : splat<Double>(not_a_number()), count);
        });

        double results[LEADER_ROWS] = {};
        results[MEAN_SIZE] =
            p == 0 ? reduce_lanes(total_size, Max{}) : reduce_lanes(total_size, Add{}) / n_details;
        UNROLL for (int power = 0; power < 4; ++power) {
            const double sum = sum_row_in_double(n_details - 2, [&](int k, int count) {
                const Double value =
                    load<Double>(logs + k, count) - (power > 1 ? results[LOG_MEAN] : 0.0);
                Double term = splat<Double>(1);
                for (int i = 0; i < power; ++i) term *= value;
                return is_number(value) ? term : Double{};
            });
            results[N_LEADERS + power] = power ? sum / results[N_LEADERS] : sum;
        }
        UNROLL for (int row = 0; row < LEADER_ROWS; ++row) {
            if (first_lane())
                moments[((j - j1) * LEADER_ROWS + row) * Offset(stride) + window] = results[row];
        }
        sync();
    }
}
