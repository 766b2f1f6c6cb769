// The power spectra of tapered segments, with a segment in each lane. It does the work of
// taper_segments, an FFT and square_transforms (../welch.cu) while the segments are in the cache.
//
//   transform_segments:
//     transform = rfft((segment - mean(segment)) * taper)[:n_bins]
//     size = sum(abs(transform.real) + abs(transform.imag)) / 4
//     segment_power = abs(transform / size) ** 2
//
// The even and odd samples are the real and imaginary parts of a series z of half the length. Its
// FFT is Gentleman and Sande's (1966), in place, in stages of radix 2, 3, 4 or 5. That leaves the
// frequencies out of order, so the host says where each one lies.
//
// The mean and the taper cost least after the transform. The mean is all in bin 0, and a Hann taper
// makes each bin half of itself, less a quarter of each neighbour.

namespace fft {

struct Complex {
    Lane real;
    Lane imaginary;
};

DEVICE Complex operator+(Complex a, Complex b) {
    return {a.real + b.real, a.imaginary + b.imaginary};
}
DEVICE Complex operator-(Complex a, Complex b) {
    return {a.real - b.real, a.imaginary - b.imaginary};
}
DEVICE Complex operator*(Complex a, Real b) { return {a.real * b, a.imaginary * b}; }
DEVICE Complex conjugate(Complex a) { return {a.real, -a.imaginary}; }
DEVICE Complex times_minus_i(Complex a) { return {a.imaginary, -a.real}; }

// Multiplies by one complex number, given as its two parts.
DEVICE Complex rotate(Complex a, const Real* by) {
    return {a.real * by[0] - a.imaginary * by[1], a.real * by[1] + a.imaginary * by[0]};
}

DEVICE Complex read(const Real* z, Offset i) {
    return {load<Lane>(z + 2 * i * WIDTH), load<Lane>(z + (2 * i + 1) * WIDTH)};
}

DEVICE void write(Real* z, Offset i, Complex value) {
    store(z + 2 * i * WIDTH, value.real);
    store(z + (2 * i + 1) * WIDTH, value.imaginary);
}

// Replaces RADIX values by their Fourier transform. roots[k] is exp(-2 pi i k / RADIX).
template <int RADIX> DEVICE void butterfly(Complex* a, const Real (*roots)[2]) {
    if constexpr (RADIX == 2) {
        const Complex sum = a[0] + a[1];
        a[1] = a[0] - a[1];
        a[0] = sum;
    } else if constexpr (RADIX == 4) {
        const Complex even_sum = a[0] + a[2];
        const Complex even_difference = a[0] - a[2];
        const Complex odd_sum = a[1] + a[3];
        const Complex odd_difference = times_minus_i(a[1] - a[3]);
        a[0] = even_sum + odd_sum;
        a[1] = even_difference + odd_difference;
        a[2] = even_sum - odd_sum;
        a[3] = even_difference - odd_difference;
    } else {
        // For an odd radix, the values j and RADIX - j meet the same cosines and opposite sines.
        constexpr int HALF = RADIX / 2;
        const Complex first = a[0];
        Complex sums[HALF + 1];
        Complex differences[HALF + 1];
        UNROLL for (int j = 1; j <= HALF; ++j) {
            sums[j] = a[j] + a[RADIX - j];
            differences[j] = times_minus_i(a[j] - a[RADIX - j]);
            a[0] = a[0] + sums[j];
        }
        UNROLL for (int k = 1; k <= HALF; ++k) {
            Complex cosines = first + sums[1] * roots[k][0];
            Complex sines = differences[1] * roots[k][1];
            UNROLL for (int j = 2; j <= HALF; ++j) {
                cosines = cosines + sums[j] * roots[j * k % RADIX][0];
                sines = sines + differences[j] * roots[j * k % RADIX][1];
            }
            a[k] = cosines - sines;
            a[RADIX - k] = cosines + sines;
        }
    }
}

// Splits the transform of each block of z, which has n values, into RADIX shorter ones.
// `twiddles` holds exp(-2 pi i k / (2 n)) for each k below 2 n, as pairs.
template <int RADIX> DEVICE void run_stage(Real* z, int n, int block, const Real* twiddles) {
    const int part = block / RADIX;
    const int twiddle_step = 2 * n / block;
    Real roots[RADIX][2];  // copies, which no store can change
    UNROLL for (int k = 0; k < RADIX; ++k)
        std::memcpy(roots[k], twiddles + 2 * (k * part * twiddle_step), sizeof roots[k]);
    for (int first = 0; first < n; first += block) {
        for (int j = 0; j < part; ++j) {
            Real* values = z + 2 * (first + j) * WIDTH;
            Complex a[RADIX];
            UNROLL for (int k = 0; k < RADIX; ++k) a[k] = read(values, k * part);
            butterfly<RADIX>(a, roots);
            write(values, 0, a[0]);
            UNROLL for (int k = 1; k < RADIX; ++k) {
                const Real* turn = twiddles + Offset(2) * k * j * twiddle_step;
                write(values, k * part, j > 0 ? rotate(a[k], turn) : a[k]);
            }
        }
    }
}

// Returns twice the transform of the real series at one frequency. `at` is the transform of z
// there, and `mirrored` is that at the opposite frequency.
DEVICE Complex untangle(Complex at, Complex mirrored, const Real* twiddle) {
    return (at + conjugate(mirrored)) + rotate(times_minus_i(at - conjugate(mirrored)), twiddle);
}

}  // namespace fft

// A team takes WIDTH segments. The product of the `radices` is length / 2. Frequency k of z ends at
// places[k], for k up to length / 2. `scratch` has room for length + 2 n_bins vectors, and the
// outputs have room for whole teams.
KERNEL(transform_segments, ONE_WARP, const Sample* samples, const Offset* starts, int n_segments,
       int length, int hann, const int* radices, int n_stages, const Real* twiddles,
       const int* places, int n_bins, Real* scratch, Real* segment_power, double* sizes) {
    using namespace fft;
    const Offset first_segment = team() * WIDTH;
    const Sample* segments[WIDTH];  // spare lanes repeat the last
    Real origins[WIDTH];            // subtracted first, so that an offset costs no precision
    for (int l = 0; l < WIDTH; ++l) {
        segments[l] = samples + starts[vmin(first_segment + l, Offset(n_segments - 1))];
        origins[l] = segments[l][0];
    }
    Real* z = scratch;
    transpose_into(z, length, [&](int l, int t, int count) {
        return load<Lane>(segments[l] + t, count) - origins[l];
    });

    // If the next team's segments lie together, they arrive while these are transformed.
    const Offset next_start = starts[vmin(first_segment + WIDTH, Offset(n_segments - 1))];
    const Offset next_last = vmin(first_segment + 2 * WIDTH, Offset(n_segments)) - 1;
    const Offset next_end = starts[next_last] + length;
    const int n_ahead = vmin(vmax(next_end - next_start, 0LL), Offset(length) * WIDTH);
    set_prefetch_range(samples + next_start, samples + next_start + n_ahead);

    const int n = length / 2;
    int block = n;
    for (int stage = 0; stage < n_stages; block /= radices[stage++]) {
        prefetch_from_range(n_ahead / n_stages + 1);
        if (radices[stage] == 2) run_stage<2>(z, n, block, twiddles);
        else if (radices[stage] == 3) run_stage<3>(z, n, block, twiddles);
        else if (radices[stage] == 4) run_stage<4>(z, n, block, twiddles);
        else run_stage<5>(z, n, block, twiddles);
    }

    // Move along the bins with each one's neighbours. They mirror at 0 Hz and at half the rate.
    const auto bin = [&](int k) {
        return untangle(read(z, places[k]), read(z, places[n - k]), twiddles + 2 * k);
    };
    const Real own_weight = hann ? 0.25 : 0.5;  // both are halved, since `untangle` doubles
    const Real neighbour_weight = hann ? -0.125 : 0;
    Real* transform = scratch + length * WIDTH;
    Complex next = bin(1);
    Complex current{};
    Complex previous = conjugate(next);
    Lane size{};
    for (int k = 0; k < n_bins; ++k) {
        next = k < n ? bin(k + 1) : conjugate(previous);
        const Complex tapered = current * own_weight + (previous + next) * neighbour_weight;
        write(transform, k, tapered);
        size += vabs(tapered.real) + vabs(tapered.imaginary);
        previous = current;
        current = next;
    }
    size *= SIZE_SHARE;
    store(sizes + first_segment, size);

    const Lane scale = size > Real(0) ? Real(1) / size : Lane{};
    Real* power = z;
    for (int k = 0; k < n_bins; ++k) {
        const Complex value = read(transform, k);
        const Lane real = value.real * scale;
        const Lane imaginary = value.imaginary * scale;
        store(power + k * WIDTH, real * real + imaginary * imaginary);
    }
    transpose_from(power, n_bins, [&](int l, int bin, Lane values, int count) {
        store(segment_power + (first_segment + l) * n_bins + bin, values, count);
    });
}
