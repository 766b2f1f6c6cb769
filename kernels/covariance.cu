// S = D·Dᵀ / count for blocks of wavelet details, and the curve that follows from those matrices.
// Products are summed in double: EEG's eigenvalues span more decades than float has digits.

namespace covariance {

// One square of the matrix, so that each value loaded serves SIDE products.
template <int SIDE>
DEVICE void square(const Real* details, Offset row_size, int count, int channels, int top, int left,
                   const double* gains, double* matrix, int pitch) {
    const Real *rows[SIDE], *columns[SIDE];
    UNROLL for (int i = 0; i < SIDE; ++i) {
        rows[i] = details + lesser(top + i, channels - 1) * row_size;
        columns[i] = details + lesser(left + i, channels - 1) * row_size;
    }
    Double sums[SIDE][SIDE] = {};
    along<Double>(count, [&](int t, int lanes) {
        Double a[SIDE];
        UNROLL for (int i = 0; i < SIDE; ++i) a[i] = load<Double>(rows[i] + t, lanes);
        UNROLL for (int j = 0; j < SIDE; ++j) {
            const Double b = load<Double>(columns[j] + t, lanes);
            UNROLL for (int i = 0; i < SIDE; ++i) sums[i][j] += a[i] * b;
        }
    });
    UNROLL for (int i = 0; i < SIDE; ++i) {
        UNROLL for (int j = 0; j < SIDE; ++j) {
            const double sum = across_lanes(sums[i][j], Add{});
            const int row = top + i, column = left + j;
            if (first_lane() && row < channels && column <= row)
                matrix[row * pitch + column] = matrix[column * pitch + row] = sum / count * gains[row] * gains[column];
        }
    }
}

}  // namespace covariance

// One team per matrix. `blocks` holds each block's start in a row of coefficients, and its length.
KERNEL(block_covariance, const Real* coefficients, int row_size, int channels, const int* blocks,
       int block_count, const double* facts, int stride, double* matrices, int pitch) {
    constexpr int SIDE = 3;
    const Offset first_row = team() / block_count * channels;
    const int* block = blocks + 2 * (team() % block_count);
    const Real* details = coefficients + first_row * row_size + block[0];
    const double* gains = facts + GAIN * stride + first_row;
    double* matrix = matrices + team() * channels * pitch;
    if (channels == 1) {
        if (part() == 0) covariance::square<1>(details, row_size, block[1], 1, 0, 0, gains, matrix, pitch);
        return;
    }
    int turn = 0;
    for (int top = 0; top < channels; top += SIDE)
        for (int left = 0; left <= top; left += SIDE)
            if (turn++ % parts() == part())
                covariance::square<SIDE>(details, row_size, block[1], channels, top, left, gains, matrix, pitch);
}

// The geometric mean, over each octave's blocks, of the first `entries` of every matrix.
KERNEL(pool_blocks, const double* matrices, int channels, int pitch, int entries, int columns,
       const int* firsts, int octaves, double* curve, int stride) {
    const Offset first_column = own_item() * DOUBLES;
    if (first_column >= stride) return;
    for (int j = 0; j < octaves; ++j) {
        Double logs{};
        for (int block = firsts[j]; block < firsts[j + 1]; ++block) {
            logs += logarithm(magnitude(gather<Double>([&](int l) {
                const int column = lesser(int(first_column) + l, columns - 1), entry = column % entries;
                const Offset matrix = Offset(column / entries) * firsts[octaves] + block;
                return matrices[(matrix * channels + entry / channels) * pitch + entry % channels];
            })));
        }
        store(curve + Offset(j) * stride + first_column, exponential(logs / double(firsts[j + 1] - firsts[j])));
    }
}
