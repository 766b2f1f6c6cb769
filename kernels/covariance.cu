// S = D·Dᵀ / count for blocks of wavelet details, and the curve that follows from those matrices.
// Products are summed in double: EEG's eigenvalues span more decades than float has digits.

namespace covariance {

constexpr int SIDE = 3;

// A patch of the matrix, so that each value loaded serves several products.
template <int ROWS, int COLUMNS, bool ON_DIAGONAL>
DEVICE void patch(const Real* details, Offset row_size, int count, int top, int left,
                  const double* gains, double* matrix, int pitch) {
    Double sums[ROWS][COLUMNS] = {};
    along<Double>(count, [&](int t, int lanes) {
        Double a[ROWS];
        const auto row = [&](int r) { return load<Double>(details + r * row_size + t, lanes); };
        UNROLL for (int i = 0; i < ROWS; ++i) a[i] = row(top + i);
        UNROLL for (int j = 0; j < COLUMNS; ++j) {
            const Double b = ON_DIAGONAL ? a[j % ROWS] : row(left + j);
            UNROLL for (int i = ON_DIAGONAL ? j : 0; i < ROWS; ++i) sums[i][j] += a[i] * b;
        }
    });
    UNROLL for (int j = 0; j < COLUMNS; ++j) {
        UNROLL for (int i = ON_DIAGONAL ? j : 0; i < ROWS; ++i) {
            const int row = top + i, column = left + j;
            const double entry =
                across_lanes(sums[i][j], Add{}) * (1.0 / count) * gains[row] * gains[column];
            if (first_lane()) matrix[row * pitch + column] = matrix[column * pitch + row] = entry;
        }
    }
}

template <int ROWS, class... Rest>
DEVICE void patch_at(int top, int left, const Real* details, Offset row_size, int count,
                     Rest... rest) {
    if (left == top) patch<ROWS, ROWS, true>(details, row_size, count, top, left, rest...);
    else patch<ROWS, SIDE, false>(details, row_size, count, top, left, rest...);
}

}  // namespace covariance

// One team per matrix. `blocks` holds each block's start in a row of coefficients, and its length.
KERNEL(block_covariance, const Real* coefficients, int row_size, int channels, const int* blocks,
       int block_count, const double* facts, int stride, double* matrices, int pitch) {
    using namespace covariance;
    const Offset first_row = team() / block_count * channels;
    const int* block = blocks + 2 * (team() % block_count);
    const Real* details = coefficients + first_row * row_size + block[0];
    const double* gains = facts + GAIN * stride + first_row;
    double* matrix = matrices + team() * channels * pitch;
    int turn = 0;
    for (int top = 0; top < channels; top += SIDE) {
        for (int left = 0; left <= top; left += SIDE) {
            if (turn++ % parts() != part()) continue;
            const int rows = channels - top;
            if (rows == 1)
                patch_at<1>(top, left, details, row_size, block[1], gains, matrix, pitch);
            else if (rows == 2)
                patch_at<2>(top, left, details, row_size, block[1], gains, matrix, pitch);
            else patch_at<3>(top, left, details, row_size, block[1], gains, matrix, pitch);
        }
    }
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
                const int column = lesser(int(first_column) + l, columns - 1),
                          entry = column % entries;
                const Offset matrix = Offset(column / entries) * firsts[octaves] + block;
                return matrices[(matrix * channels + entry / channels) * pitch + entry % channels];
            })));
        }
        store(curve + Offset(j) * stride + first_column,
              exponential(logs / double(firsts[j + 1] - firsts[j])));
    }
}
