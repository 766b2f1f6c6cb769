// Statistics of squares and products: Hjorth's variances and the Gram matrix.
//
//   difference_variances:  variances = var(x), var(diff(x)), var(diff(x, 2))
//   gram_matrix:           matrix[a, b] = sum(x[t + a * delay] * x[t + b * delay] for t in ...)
//
// These are row kernels. A warp takes one window, with its lanes along time.

// Computes the variances of the scaled window, and of its first and second differences.
KERNEL(difference_variances, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows,
       int n, const double* window_stats, double* variances, int stride) {
    const Offset window = warp_item();
    if (window >= n_windows) return;
    const Sample* x = samples + starts[window];
    const Real scale = window_stats[SCALE * stride + window];
    const Real origin = x[0];
    const auto height = [&](int t, int count) { return load<Lane>(x + t, count) - origin; };
    const auto first_difference = [&](int t, int count) {
        return load<Lane>(x + t + 1, count) - load<Lane>(x + t, count);
    };
    const auto second_difference = [&](int t, int count) {
        return first_difference(t + 1, count) - first_difference(t, count);
    };
    const auto variance = [&](int n_terms, Real mean, auto value) {
        const double squares = sum_row(n_terms, [&](int t, int count) {
            const Lane centred = value(t, count) * scale - mean;
            return centred * centred;
        });
        return squares / n_terms;
    };

    // The differences telescope, so their sums need only the window's ends.
    const double first_sum = double(x[n - 1]) - x[0];
    const double second_sum = (double(x[n - 1]) - x[n - 2]) - (double(x[1]) - x[0]);
    const Real mean = window_stats[MEAN * stride + window] - double(origin) * scale;
    const double of_signal = variance(n, mean, height);
    const double of_first = variance(n - 1, first_sum * scale / (n - 1), first_difference);
    const double of_second = variance(n - 2, second_sum * scale / (n - 2), second_difference);
    if (!first_lane()) return;
    variances[window] = of_signal;
    variances[stride + window] = of_first;
    variances[2 * stride + window] = of_second;
}

// Computes the products of the m columns of the matrix of embedding vectors, with no mean removed.
// `zeros` has the sample that stands for zero in each window.
KERNEL(gram_matrix, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows, int n,
       int m, int delay, const double* zeros, const double* window_stats, int stride,
       double* matrices, int pitch) {
    const Offset window = warp_item();
    if (window >= n_windows) return;
    const Sample* x = samples + starts[window];
    const double scale = window_stats[SCALE * stride + window];
    const double zero = zeros[window];
    double* matrix = matrices + window * m * pitch;
    for (int a = 0; a < m; ++a) {
        for (int b = 0; b <= a; ++b) {
            const double sum = sum_row_in_double(n - (m - 1) * delay, [&](int t, int count) {
                return (load<Double>(x + t + a * delay, count) - zero) * scale *
                       ((load<Double>(x + t + b * delay, count) - zero) * scale);
            });
            if (first_lane()) matrix[a * pitch + b] = matrix[b * pitch + a] = sum;
        }
    }
}
