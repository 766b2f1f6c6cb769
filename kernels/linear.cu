// Preprocessing that works sample by sample. Each team takes `piece` samples of one row.

// Pulls channels apart. A row has `size` samples in every record, from its place in it on, and n
// of those are wanted, after the first `skip`. A team takes `piece` records.
KERNEL(separate_channels, const Sample* records, int record_size, const int* places, int rows,
       int size, int skip, int n, int piece, Sample* out) {
    for (Offset record = team() * piece; record < (team() + 1) * piece; ++record) {
        const Offset first = record * size - skip;
        const Offset from = greater(first, 0LL), to = lesser(first + size, Offset(n));
        for (int row = warp(); row < rows && from < to; row += warps())
            copy_along(out + Offset(row) * n + from,
                       records + record * record_size + places[row] + (from - first), to - from);
    }
}

// Rows of samples times their gains, written from column `at` of rows that are `pitch` apart.
KERNEL(calibrate, const Sample* samples, const Offset* starts, const double* gains, int n,
       int piece, Real* out, Offset pitch, Offset at) {
    const RowPiece own(n, piece);
    const Sample* x = samples + starts[own.row] + own.from;
    const Real gain = gains[own.row];
    along_with_team<Lane>(own.count, [&](int t, int count) {
        store(out + own.row * pitch + at + own.from + t, load<Lane>(x + t, count) * gain, count);
    });
}

// The mean of the 2·reach + 1 samples around each, mirrored at the ends.
KERNEL(moving_average, const Real* rows, int n, int piece, int reach, Real* out) {
    const RowPiece own(n, piece);
    const Real* x = rows + own.row * n;
    along_with_team<Lane>(own.count, [&](int within, int count) {
        const int t = own.from + within;
        const bool inside = t >= reach && t + WIDTH + reach <= n;
        const Lane centre = load<Lane>(x + t, count);
        const Lane sum = sum_over(2 * reach + 1, [&](int i) {
            if (inside) return load<Lane>(x + t - reach + i) - centre;
            return gather<Lane>([&](int l) { return x[mirrored(t - reach + i + l, n)]; }) - centre;
        });
        store(out + own.row * n + t, centre + sum / Real(2 * reach + 1), count);
    });
}

// matrix · (rows - means), in double, since unmixing takes small differences of large channels.
KERNEL(unmix, const Real* rows, int n, int piece, const double* matrix, const double* means,
       int channels, Real* out) {
    const RowPiece own(n, piece);
    along_with_team<Double>(own.count, [&](int t, int count) {
        Double sum{};
        for (int c = 0; c < channels; ++c)
            sum += matrix[own.row * channels + c] *
                   (load<Double>(rows + Offset(c) * n + own.from + t, count) - means[c]);
        store(out + own.row * n + own.from + t, sum, count);
    });
}
