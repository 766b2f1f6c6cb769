// Preprocessing in which each output is computed independently of the others.
//
//   separate_channels:  out[row] = concatenate(record[places[row] :][:samples_per_record]
//                                              for record in records)[skip : skip + n]
//   calibrate:          out[row, t] = (x[t] - zero[row]) * gain[row]
//   moving_average:     out[t] = mean(x[t - reach : t + reach + 1])
//   envelope:           h = sum(taps[i] * (x[t - 2*i - 1] - x[t + 2*i + 1]) for i in range(n_taps))
//                       out[t] = hypot(x[t], h)
//   unmix:              out[:, t] = matrix @ (rows[:, t] - means)
//   subtract_mean:      out[:, t] = rows[:, t] - mean(rows[averaged, t])
//   resample:           out[t] = sum(taps[t * down + reach - i * up] * x[i] for each i)
//
// These are row kernels, with one output in each lane. A team takes `piece` samples of one row, so
// that a few long rows can fill a device. Filters mirror the signal at its ends, and only the
// vectors near an end pay for that.

// Pulls channels apart. A row has `samples_per_record` samples in each record, from its place there
// on. A team takes `records_per_team` records, and its warps share out the rows.
KERNEL(separate_channels, MANY_WARPS, const Sample* records, int record_size, const int* places,
       int n_rows, int samples_per_record, int skip, int n, int records_per_team, Sample* out) {
    for (Offset record = team() * records_per_team; record < (team() + 1) * records_per_team;
         ++record) {
        const Offset record_start = record * samples_per_record - skip;  // in a row of the output
        const Offset start = vmax(record_start, 0LL);
        const Offset end = vmin(record_start + samples_per_record, Offset(n));
        for (int row = warp(); row < n_rows && start < end; row += warps()) {
            const Sample* x = records + record * record_size + places[row] + (start - record_start);
            Sample* target = out + Offset(row) * n + start;
            for_each_vector_overlapping<Packed>(end - start, [&](int t, int count, auto is_new) {
                if constexpr (ON_A_GPU) {
                    if (!is_new) return;  // two threads' stores would race
                }
                prefetch_for_later(target + t + 256);  // or each store would wait for its memory
                store(target + t, load<Packed>(x + t, count), count);
            });
        }
    }
}

// Converts samples to their physical unit. `zeros_and_gains` has a pair for each row. The rows of
// `out` are `pitch` apart, and are written from `first_column` on.
KERNEL(calibrate, MANY_WARPS, const Sample* samples, const Offset* starts,
       const double* zeros_and_gains, int n, int piece, Real* out, Offset pitch,
       Offset first_column) {
    const RowPiece part(n, piece);
    const Sample* x = samples + starts[part.row] + part.start;
    const Real zero = zeros_and_gains[2 * part.row];
    const Real gain = zeros_and_gains[2 * part.row + 1];
    for_each_vector_in_team<Lane>(part.length, [&](int t, int count) {
        const Lane values = (load<Lane>(x + t, count) - zero) * gain;
        store(out + part.row * pitch + first_column + part.start + t, values, count);
    });
}

// Averages the 2 · reach + 1 samples around each. It sums their differences from the central one,
// so that an offset costs no precision.
KERNEL(moving_average, MANY_WARPS, const Real* rows, int n, int piece, int reach, Real* out) {
    const RowPiece part(n, piece);
    const Real* x = rows + part.row * n;
    for_each_vector_in_team<Lane>(part.length, [&](int offset, int count) {
        const int t = part.start + offset;
        const bool is_inside = t >= reach && t + WIDTH + reach <= n;
        const Lane centre = load<Lane>(x + t, count);
        const auto read_inside = [&](int i) { return load<Lane>(x + t - reach + i) - centre; };
        const auto read_mirrored = [&](int i) {
            const auto sample = [&](int l) { return x[mirror_index(t - reach + i + l, n)]; };
            return gather<Lane>(sample) - centre;
        };
        const Lane sum = is_inside ? compensated_sum(2 * reach + 1, read_inside)
                                   : compensated_sum(2 * reach + 1, read_mirrored);
        store(out + part.row * n + t, centre + sum / Real(2 * reach + 1), count);
    });
}

// Computes the size of the analytic signal. `taps` are a Hilbert transformer's, at the distances 1,
// 3, 5 and so on.
KERNEL(envelope, MANY_WARPS, const Real* rows, int n, int piece, const double* taps, int n_taps,
       Real* out) {
    const RowPiece part(n, piece);
    const Real* x = rows + part.row * n;
    for_each_vector_in_team<Double>(part.length, [&](int offset, int count) {
        const int t = part.start + offset;
        const auto hilbert = [&](auto read) {
            Double sum{};
            for (int i = 0; i < n_taps; ++i)
                sum += taps[i] * (read(t - 2 * i - 1) - read(t + 2 * i + 1));
            return sum;
        };
        const auto read_inside = [&](int start) { return load<Double>(x + start); };
        const auto read_mirrored = [&](int start) {
            return gather<Double>([&](int l) { return x[mirror_index(start + l, n)]; });
        };
        const bool is_inside = t >= 2 * n_taps && t + DOUBLES + 2 * n_taps <= n;
        const Double real = load<Double>(x + t, count);
        const Double imaginary = is_inside ? hilbert(read_inside) : hilbert(read_mirrored);
        store(out + part.row * n + t, vsqrt(real * real + imaginary * imaginary), count);
    });
}

// Mixes the channels by a matrix. It works in double, since unmixing takes small differences of
// large channels.
KERNEL(unmix, MANY_WARPS, const Real* rows, int n, int piece, const double* matrix,
       const double* means, int n_channels, Real* out) {
    const RowPiece part(n, piece);
    for_each_vector_in_team<Double>(part.length, [&](int t, int count) {
        Double sum{};
        for (int c = 0; c < n_channels; ++c) {
            sum += matrix[part.row * n_channels + c] *
                   (load<Double>(rows + Offset(c) * n + part.start + t, count) - means[c]);
        }
        store(out + part.row * n + part.start + t, sum, count);
    });
}

// Subtracts the mean of the `averaged` channels from every channel. A team takes a piece of time.
KERNEL(subtract_mean, MANY_WARPS, const Real* rows, int n, int piece, int n_channels,
       const int* averaged, int n_averaged, Real* out) {
    const RowPiece part(n, piece);
    for_each_vector_in_team<Double>(part.length, [&](int t, int count) {
        const auto index = [&](int c) { return Offset(c) * n + part.start + t; };
        Double sum{};
        for (int i = 0; i < n_averaged; ++i) sum += load<Double>(rows + index(averaged[i]), count);
        for (int c = 0; c < n_channels; ++c) {
            const Double values = load<Double>(rows + index(c), count);
            store(out + index(c), values - sum / double(n_averaged), count);
        }
    });
}

// Resamples by up / down: puts up - 1 zeros after each sample, filters with 2 · reach + 1 taps, and
// keeps one value in `down`. Only the taps that meet a sample are visited. The first and the last
// sample go on beyond the ends.
KERNEL(resample, MANY_WARPS, const Real* rows, int n, int n_out, int piece, const double* taps,
       int reach, int up, int down, Real* out) {
    const RowPiece part(n_out, piece);
    const Real* x = rows + part.row * n;
    for_each_vector_in_team<Double>(part.length, [&](int t, int count) {
        const Double values = gather<Double>([&](int l) {
            // The last position under the filter, in the signal with the zeros.
            const Offset last = Offset(part.start + t + l) * down + reach;
            Offset sample = last / up;
            double sum = 0;
            for (int tap = last % up; tap <= 2 * reach; tap += up, --sample)
                sum += taps[tap] * x[vmin(vmax(sample, 0LL), n - 1LL)];
            return sum;
        });
        store(out + part.row * n_out + part.start + t, values, count);
    });
}
