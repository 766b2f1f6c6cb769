// Statistics of squares and products: Hjorth's variances, the Gram matrix, and the power spectrum.

// The variances of the scaled window, and of its first and second differences.
KERNEL(difference_variances, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows,
       int n, const double* window_stats, double* variances, int stride) {
    const Offset window = own_item();
    if (window >= n_windows) return;
    const Sample* x = samples + starts[window];
    const Real scale = window_stats[SCALE * stride + window], origin = x[0];
    const auto step = [&](int t, int count) {
        return load<Lane>(x + t + 1, count) - load<Lane>(x + t, count);
    };
    const auto variance = [&](int terms, Real mean, auto value) {
        return sum_along(terms, [&](int t, int count) {
            const Lane centred = value(t, count) * scale - mean;
            return centred * centred;
        }) / terms;
    };
    // The differences' sums need only the window's ends.
    const double rise = double(x[n - 1]) - x[0];
    const double bend = (double(x[n - 1]) - x[n - 2]) - (double(x[1]) - x[0]);
    const Real mean = window_stats[MEAN * stride + window] - double(origin) * scale;
    const double level =
        variance(n, mean, [&](int t, int count) { return load<Lane>(x + t, count) - origin; });
    const double first = variance(n - 1, rise * scale / (n - 1), step);
    const double second = variance(n - 2, bend * scale / (n - 2), [&](int t, int count) {
        return step(t + 1, count) - step(t, count);
    });
    if (!first_lane()) return;
    variances[window] = level;
    variances[stride + window] = first;
    variances[2 * stride + window] = second;
}

// The products of the m columns of the matrix of templates, with no mean removed.
KERNEL(gram_matrix, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows, int n,
       int m, int delay, const double* zeros, const double* window_stats, int stride,
       double* matrices, int pitch) {
    const Offset window = own_item();
    if (window >= n_windows) return;
    const Sample* x = samples + starts[window];
    const double scale = window_stats[SCALE * stride + window], zero = zeros[window];
    double* matrix = matrices + window * m * pitch;
    for (int a = 0; a < m; ++a) {
        for (int b = 0; b <= a; ++b) {
            const double sum = sum_in_double(n - (m - 1) * delay, [&](int t, int count) {
                return (load<Double>(x + t + a * delay, count) - zero) * scale *
                       ((load<Double>(x + t + b * delay, count) - zero) * scale);
            });
            if (first_lane()) matrix[a * pitch + b] = matrix[b * pitch + a] = sum;
        }
    }
}

// Each window's segments, less their means and tapered, for the windows from `first_window` on.
KERNEL(taper_segments, MANY_WARPS, const Sample* samples, const Offset* starts, int first_window,
       int n_items, int n_segments, int length, int hop, const Real* taper,
       const double* window_stats, int stride, Real* out) {
    const Offset item = own_item(), window = first_window + item / n_segments;
    if (item >= n_items) return;
    const Sample* x = samples + starts[window] + item % n_segments * hop;
    const Real scale = window_stats[SCALE * stride + window], origin = x[0];
    const auto at = [&](int t, int count) { return (load<Lane>(x + t, count) - origin) * scale; };
    const Real mean = sum_along(length, at) / length;
    along<Lane>(length, [&](int t, int count) {
        store(out + item * length + t, (at(t, count) - mean) * load<Lane>(taper + t, count), count);
    });
}

// One window's one-sided power, summed over its segments' transforms, which are given as pairs.
struct Power {
    const Real* transforms;
    int segments, length;

    DEVICE Power(const Real* all, Offset window, int segments, int length)
        : transforms(all + 2 * window * segments * (length / 2 + 1)), segments(segments),
          length(length) {}

    DEVICE Lane operator()(int bin, int count) const {
        const Lane sum = sum_over(segments, [&](Offset segment) {
            const Real* own = transforms + 2 * (segment * (length / 2 + 1) + bin);
            Lane real, imaginary;
            if (count == WIDTH) load_pairs(own, real, imaginary);
            else {
                real = gather<Lane>([&](int l) { return l < count ? own[2 * l] : 0; });
                imaginary = gather<Lane>([&](int l) { return l < count ? own[2 * l + 1] : 0; });
            }
            return real * real + imaginary * imaginary;
        });
        const Lane twice = (lane_numbers<Lane>() + Real(bin)) * Real(2);
        return ((twice > Real(0)) & (twice < Real(length))) ? sum + sum : sum;
    }
};

// The entropy of that power, in nats.
KERNEL(power_entropy, MANY_WARPS, const Real* transforms, int first_window, int n_windows,
       int n_segments, int length, double* entropy) {
    const Offset item = own_item();
    if (item >= n_windows) return;
    const int bins = length / 2 + 1;
    const Power power(transforms, item, n_segments, length);
    const Real per_total = 1 / sum_along(bins, power);
    const double sum = sum_along(
        bins, [&](int bin, int count) { return entropy_term(power(bin, count) * per_total); });
    if (first_lane()) entropy[first_window + item] = sum;
}

// Its sum in each band. `edges` has each one's first bin, and the bin after its last.
KERNEL(power_in_bands, MANY_WARPS, const Real* transforms, int first_window, int n_windows,
       int n_segments, int length, const int* edges, int n_bands, double* sums, int stride) {
    const Offset item = own_item();
    if (item >= n_windows) return;
    const Power power(transforms, item, n_segments, length);
    for (int band = 0; band < n_bands; ++band) {
        const int from = edges[2 * band];
        const double sum = sum_along(edges[2 * band + 1] - from,
                                     [&](int bin, int count) { return power(from + bin, count); });
        if (first_lane()) sums[Offset(band) * stride + first_window + item] = sum;
    }
}
