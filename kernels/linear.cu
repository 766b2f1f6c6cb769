// Preprocessing that works sample by sample. Each team takes `piece` samples of one row.

// Pulls channels apart. A row has `samples_per_record` samples in every record, from its place in
// it on, and n of those are wanted, after the first `skip`. A team takes `records_per_team`
// records.
KERNEL(separate_channels, MANY_WARPS, const Sample* records, int record_size, const int* places,
       int n_rows, int samples_per_record, int skip, int n, int records_per_team, Sample* out) {
    for (Offset record = team() * records_per_team; record < (team() + 1) * records_per_team; ++record) {
        const Offset first = record * samples_per_record - skip;
        const Offset from = greater(first, 0LL), to = lesser(first + samples_per_record, Offset(n));
        for (int row = warp(); row < n_rows && from < to; row += warps()) {
            const Sample* x = records + record * record_size + places[row] + (from - first);
            Sample* own = out + Offset(row) * n + from;
            along_overlapping<Packed>(to - from, [&](int t, int count, auto is_new) {
                if constexpr (ON_A_GPU) if (!is_new) return;  // two threads' stores would race
                prefetch_for_later(own + t + 256);  // or each store would wait for its memory
                store(own + t, load<Packed>(x + t, count), count);
            });
        }
    }
}

// Rows of samples less their zeros and times their gains, which come in pairs. They are written
// from column `first_column` of rows that are `pitch` apart.
KERNEL(calibrate, MANY_WARPS, const Sample* samples, const Offset* starts,
       const double* zeros_and_gains, int n, int piece, Real* out, Offset pitch,
       Offset first_column) {
    const RowPiece own(n, piece);
    const Sample* x = samples + starts[own.row] + own.from;
    const Real zero = zeros_and_gains[2 * own.row], gain = zeros_and_gains[2 * own.row + 1];
    along_with_team<Lane>(own.count, [&](int t, int count) {
        const Lane values = (load<Lane>(x + t, count) - zero) * gain;
        store(out + own.row * pitch + first_column + own.from + t, values, count);
    });
}

// The mean of the 2·reach + 1 samples around each, mirrored at the ends.
KERNEL(moving_average, MANY_WARPS, const Real* rows, int n, int piece, int reach, Real* out) {
    const RowPiece own(n, piece);
    const Real* x = rows + own.row * n;
    along_with_team<Lane>(own.count, [&](int within, int count) {
        const int t = own.from + within;
        const bool inside = t >= reach && t + WIDTH + reach <= n;
        const Lane centre = load<Lane>(x + t, count);
        const auto near = [&](int i) { return load<Lane>(x + t - reach + i) - centre; };
        const auto near_an_end = [&](int i) {
            return gather<Lane>([&](int l) { return x[mirrored(t - reach + i + l, n)]; }) - centre;
        };
        const Lane sum =
            inside ? sum_over(2 * reach + 1, near) : sum_over(2 * reach + 1, near_an_end);
        store(out + own.row * n + t, centre + sum / Real(2 * reach + 1), count);
    });
}

// The size of the analytic signal. `taps` are a Hilbert transformer's, at distances 1, 3, 5...
KERNEL(envelope, MANY_WARPS, const Real* rows, int n, int piece, const double* taps, int n_taps,
       Real* out) {
    const RowPiece own(n, piece);
    const Real* x = rows + own.row * n;
    along_with_team<Double>(own.count, [&](int within, int lanes) {
        const int t = own.from + within;
        const auto transform = [&](auto at) {
            Double sum{};
            for (int i = 0; i < n_taps; ++i) sum += taps[i] * (at(t - 2 * i - 1) - at(t + 2 * i + 1));
            return sum;
        };
        const auto inside = [&](int at) { return load<Double>(x + at); };
        const auto near_an_end = [&](int at) {
            return gather<Double>([&](int l) { return x[mirrored(at + l, n)]; });
        };
        const bool is_inside = t >= 2 * n_taps && t + DOUBLES + 2 * n_taps <= n;
        const Double real = load<Double>(x + t, lanes),
                     imaginary = is_inside ? transform(inside) : transform(near_an_end);
        store(out + own.row * n + t, root(real * real + imaginary * imaginary), lanes);
    });
}

// matrix · (rows - means), in double, since unmixing takes small differences of large channels.
KERNEL(unmix, MANY_WARPS, const Real* rows, int n, int piece, const double* matrix,
       const double* means, int n_channels, Real* out) {
    const RowPiece own(n, piece);
    along_with_team<Double>(own.count, [&](int t, int count) {
        Double sum{};
        for (int c = 0; c < n_channels; ++c)
            sum += matrix[own.row * n_channels + c] *
                   (load<Double>(rows + Offset(c) * n + own.from + t, count) - means[c]);
        store(out + own.row * n + own.from + t, sum, count);
    });
}

// Each channel less the mean of all. A team takes a piece of time, in every channel.
KERNEL(subtract_mean, MANY_WARPS, const Real* rows, int n, int piece, int n_channels, Real* out) {
    const RowPiece own(n, piece);
    along_with_team<Double>(own.count, [&](int t, int count) {
        const auto at = [&](int c) { return Offset(c) * n + own.from + t; };
        Double sum{};
        for (int c = 0; c < n_channels; ++c) sum += load<Double>(rows + at(c), count);
        for (int c = 0; c < n_channels; ++c)
            store(out + at(c), load<Double>(rows + at(c), count) - sum / double(n_channels), count);
    });
}

// Rows of n samples, with up - 1 zeros after each, filtered by 2·reach + 1 taps, of which every
// down-th is kept: m in all. Only the taps that meet a sample are visited.
KERNEL(resample, MANY_WARPS, const Real* rows, int n, int n_out, int piece, const double* taps,
       int reach, int up, int down, Real* out) {
    const RowPiece own(n_out, piece);
    const Real* x = rows + own.row * n;
    along_with_team<Double>(own.count, [&](int t, int count) {
        const Double values = gather<Double>([&](int l) {
            const Offset last = Offset(own.from + t + l) * down + reach;
            Offset sample = lesser(last / up, n - 1LL);
            double sum = 0;
            for (Offset tap = last - sample * up; tap <= 2 * reach && sample >= 0; tap += up)
                sum += taps[tap] * x[sample--];
            return sum;
        });
        store(out + own.row * n_out + own.from + t, values, count);
    });
}
