// Welch's power spectrum, and what is computed from it.
//
//   taper_segments:     size = sum(abs(segment - segment[0])) / 4
//                       out = (segment - mean(segment)) / size * taper
//   The host then has the segments Fourier transformed.
//   square_transforms:  segment_power = abs(transform) ** 2
//
//   With power = sum((size * scale) ** 2 * segment_power for a window's segments), one-sided:
//   window_spectra:     spectra[window] = power
//   power_entropy:      p = power / sum(power)
//                       entropy = -sum(p * log(p))
//
//   power_in_bands:     sums[band] = sum(spectra[window, first:end])
//
// Overlapping windows share segments, so each segment is transformed once. It is divided by a size
// of its own, which keeps its squares within float's range whatever the windows around it hold.
// These are row kernels. A warp takes one window or segment, with its lanes along time or
// frequency. cpu/fft.cu does the first three steps at once, for the common lengths.

// The inverse of the largest floats would be flushed to 0, and that of a quarter of them is not.
constexpr Real SIZE_SHARE = 0.25;

// Writes each segment less its mean, divided by its size, and tapered. A flat one has the size 0.
KERNEL(taper_segments, MANY_WARPS, const Sample* samples, const Offset* starts, int n_segments,
       int length, const Real* taper, Real* out, double* sizes) {
    const Offset segment = warp_item();
    if (segment >= n_segments) return;
    const Sample* x = samples + starts[segment];
    const Real origin = x[0];
    const auto height = [&](int t, int count) { return load<Lane>(x + t, count) - origin; };
    const Real total = sum_row(length, [&](int t, int count) { return vabs(height(t, count)); });
    const Real size = total * SIZE_SHARE;
    const Real mean = sum_row(length, height) / length;
    const Real scale = size > 0 ? 1 / size : 0;
    for_each_vector<Lane>(length, [&](int t, int count) {
        const Lane centred = (height(t, count) - mean) * scale;
        store(out + segment * length + t, centred * load<Lane>(taper + t, count), count);
    });
    if (first_lane()) sizes[segment] = size;
}

// Writes the power in the first `n_bins` bins of each transform. A transform is length / 2 + 1
// pairs of real and imaginary parts.
KERNEL(square_transforms, MANY_WARPS, const Real* transforms, int n_segments, int length,
       int n_bins, Real* segment_power) {
    const Offset segment = warp_item();
    if (segment >= n_segments) return;
    for_each_vector<Lane>(n_bins, [&](int bin, int count) {
        const Real* parts = transforms + 2 * (segment * (length / 2 + 1) + bin);
        Lane real;
        Lane imaginary;
        if (count == WIDTH) {
            load_pairs(parts, real, imaginary);
        } else {
            real = gather<Lane>([&](int l) { return l < count ? parts[2 * l] : 0; });
            imaginary = gather<Lane>([&](int l) { return l < count ? parts[2 * l + 1] : 0; });
        }
        store(segment_power + segment * n_bins + bin, real * real + imaginary * imaginary, count);
    });
}

// One scaled window's one-sided power spectrum, summed over its segments whenever it is needed.
struct PowerSpectrum {
    const Real* segment_power;  // of the window's segments, as (n_segments, n_bins)
    const double* sizes;        // of those segments
    int n_segments;
    int length;  // of a segment
    int n_bins;
    double scale;  // of the window

    // Returns the power in `count` bins from `bin` on.
    DEVICE Lane operator()(int bin, int count) const {
        const Lane sum = compensated_sum(n_segments, [&](Offset segment) {
            const Real size = sizes[segment] * scale;
            return size * size * load<Lane>(segment_power + segment * n_bins + bin, count);
        });
        // All bins but those of 0 Hz and the Nyquist frequency also stand for a negative one.
        const Lane twice_bin = (lane_indices<Lane>() + Real(bin)) * Real(2);
        return ((twice_bin > Real(0)) & (twice_bin < Real(length))) ? sum + sum : sum;
    }
};

// Writes the spectra of the windows that are listed in `windows`, as rows of `n_bins`. Each has
// `segments_per_window` consecutive segments, from its entry in `first_segments` on.
KERNEL(window_spectra, MANY_WARPS, const Real* segment_power, const double* sizes,
       const Offset* windows, const Offset* first_segments, int n_windows, int segments_per_window,
       int length, int n_bins, const double* window_stats, int stride, Real* spectra) {
    if (warp_item() >= n_windows) return;
    const Offset window = windows[warp_item()];
    const Offset first = first_segments[warp_item()];
    const PowerSpectrum power{segment_power + first * n_bins, sizes + first, segments_per_window,
                              length, n_bins, window_stats[SCALE * stride + window]};
    for_each_vector<Lane>(n_bins, [&](int bin, int count) {
        store(spectra + window * n_bins + bin, power(bin, count), count);
    });
}

// Computes the entropy of the same windows' spectra, in nats.
KERNEL(power_entropy, MANY_WARPS, const Real* segment_power, const double* sizes,
       const Offset* windows, const Offset* first_segments, int n_windows, int segments_per_window,
       int length, int n_bins, const double* window_stats, int stride, double* entropy) {
    if (warp_item() >= n_windows) return;
    const Offset window = windows[warp_item()];
    const Offset first = first_segments[warp_item()];
    const PowerSpectrum power{segment_power + first * n_bins, sizes + first, segments_per_window,
                              length, n_bins, window_stats[SCALE * stride + window]};
    const Real per_total = 1 / sum_row(n_bins, power);
    const double nats = sum_row(
        n_bins, [&](int bin, int count) { return entropy_term(power(bin, count) * per_total); });
    if (first_lane()) entropy[window] = nats;
}

// Sums the power in each band. `edges` has each band's first bin, and the bin after its last.
KERNEL(power_in_bands, MANY_WARPS, const Real* spectra, int n_windows, int n_bins, const int* edges,
       int n_bands, double* sums, int stride) {
    const Offset window = warp_item();
    if (window >= n_windows) return;
    for (int band = 0; band < n_bands; ++band) {
        const int first = edges[2 * band];
        const Real* power = spectra + window * n_bins + first;
        const double sum = sum_row(edges[2 * band + 1] - first, [&](int bin, int count) {
            return load<Lane>(power + bin, count);
        });
        if (first_lane()) sums[Offset(band) * stride + window] = sum;
    }
}
