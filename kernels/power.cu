// Statistics of squares and products: Hjorth's variances, the Gram matrix, and the power spectrum.
//
//   difference_variances:  variances = var(x), var(diff(x)), var(diff(x, 2))
//   gram_matrix:           matrix[a, b] = sum(x[t + a * delay] * x[t + b * delay] for t in ...)
//   taper_segments:        segment = x[i * hop : i * hop + length]
//                          out[i] = (segment - mean(segment)) * taper
//
//   The host then has the segments Fourier transformed. With
//   power = sum(abs(transform) ** 2 for transform in a window's), one-sided:
//
//   power_entropy:         p = power / sum(power)
//                          entropy = -sum(p * log(p))
//   power_in_bands:        sums[band] = sum(power[first:end])
//
// These are row kernels. A warp takes one window or segment, with its lanes along time or
// frequency. The power is never stored, but computed from the transforms wherever it is needed.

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

// Writes the segments of the windows from `first_window` on, less their means and tapered. An item
// is one segment of one window.
KERNEL(taper_segments, MANY_WARPS, const Sample* samples, const Offset* starts, int first_window,
       int n_items, int n_segments, int length, int hop, const Real* taper,
       const double* window_stats, int stride, Real* out) {
    const Offset item = warp_item();
    const Offset window = first_window + item / n_segments;
    if (item >= n_items) return;
    const Sample* x = samples + starts[window] + item % n_segments * hop;
    const Real scale = window_stats[SCALE * stride + window];
    const Real origin = x[0];
    const auto at = [&](int t, int count) { return (load<Lane>(x + t, count) - origin) * scale; };
    const Real mean = sum_row(length, at) / length;
    for_each_vector<Lane>(length, [&](int t, int count) {
        store(out + item * length + t, (at(t, count) - mean) * load<Lane>(taper + t, count), count);
    });
}

// One window's one-sided power spectrum, summed over its segments.
struct PowerSpectrum {
    const Real* transforms;  // (n_segments, length / 2 + 1) pairs of real and imaginary parts
    int n_segments;
    int length;  // of a segment

    DEVICE PowerSpectrum(const Real* all_transforms, Offset window, int n_segments, int length)
        : transforms(all_transforms + 2 * window * n_segments * (length / 2 + 1)),
          n_segments(n_segments), length(length) {}

    // Returns the power in `count` bins from `bin` on.
    DEVICE Lane operator()(int bin, int count) const {
        const Lane sum = compensated_sum(n_segments, [&](Offset segment) {
            const Real* parts = transforms + 2 * (segment * (length / 2 + 1) + bin);
            Lane real;
            Lane imaginary;
            if (count == WIDTH) {
                load_pairs(parts, real, imaginary);
            } else {
                real = gather<Lane>([&](int l) { return l < count ? parts[2 * l] : 0; });
                imaginary = gather<Lane>([&](int l) { return l < count ? parts[2 * l + 1] : 0; });
            }
            return real * real + imaginary * imaginary;
        });
        // All bins but those of 0 Hz and the Nyquist frequency also stand for a negative one.
        const Lane twice_bin = (lane_indices<Lane>() + Real(bin)) * Real(2);
        return ((twice_bin > Real(0)) & (twice_bin < Real(length))) ? sum + sum : sum;
    }
};

// Computes the entropy of each window's power spectrum, in nats.
KERNEL(power_entropy, MANY_WARPS, const Real* transforms, int first_window, int n_windows,
       int n_segments, int length, double* entropy) {
    const Offset item = warp_item();
    if (item >= n_windows) return;
    const int n_bins = length / 2 + 1;
    const PowerSpectrum power(transforms, item, n_segments, length);
    const Real per_total = 1 / sum_row(n_bins, power);
    const double nats = sum_row(
        n_bins, [&](int bin, int count) { return entropy_term(power(bin, count) * per_total); });
    if (first_lane()) entropy[first_window + item] = nats;
}

// Sums the power in each band. `edges` has each band's first bin, and the bin after its last.
KERNEL(power_in_bands, MANY_WARPS, const Real* transforms, int first_window, int n_windows,
       int n_segments, int length, const int* edges, int n_bands, double* sums, int stride) {
    const Offset item = warp_item();
    if (item >= n_windows) return;
    const PowerSpectrum power(transforms, item, n_segments, length);
    for (int band = 0; band < n_bands; ++band) {
        const int first = edges[2 * band];
        const double sum = sum_row(edges[2 * band + 1] - first,
                                   [&](int bin, int count) { return power(first + bin, count); });
        if (first_lane()) sums[Offset(band) * stride + first_window + item] = sum;
    }
}
