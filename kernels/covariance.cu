// S = D·Dᵀ / count for blocks of wavelet details, and the curve that follows from those matrices.
// Products are summed in double: EEG's eigenvalues span more decades than float has digits.

namespace covariance {

constexpr int SIDE = DOUBLES == 8 ? 5 : 3;  // AVX-512 has the registers for 25 sums
constexpr int RUN = ON_A_GPU ? DOUBLES : 64 / sizeof(Real);  // the details in a cache line

struct Block {
    const Real* details;
    Offset row_size;
    int count, channels;
    const double* gains;
    double* matrix;
    int pitch;

    // A patch that overhangs the matrix repeats its last row.
    DEVICE const Real* row(int r) const { return details + lesser(r, channels - 1) * row_size; }
};

// A patch of the matrix, so that each value loaded serves several products. Meanwhile it fetches
// two rows of the next block, which follows this one.
template <int ROWS, int COLUMNS, bool ON_DIAGONAL>
DEVICE void patch(const Block& block, int top, int left, int fetched) {
    Double sums[ROWS][COLUMNS] = {};
    double* matrix = block.matrix;
    const auto add = [&](int t, int lanes) {
        Double a[ROWS];
        const auto row = [&](int r) { return load<Double>(block.row(r) + t, lanes); };
        UNROLL for (int i = 0; i < ROWS; ++i) a[i] = row(top + i);
        UNROLL for (int j = 0; j < COLUMNS; ++j) {
            const Double b = ON_DIAGONAL ? a[j % ROWS] : row(left + j);
            UNROLL for (int i = ON_DIAGONAL ? j : 0; i < ROWS; ++i) sums[i][j] += a[i] * b;
        }
    };
    int t = 0;
    for (; t + RUN <= block.count; t += RUN) {
        UNROLL for (int i = 0; i < 2; ++i)
            prefetch_for_later(block.row(fetched + i) + block.count + t);
        UNROLL for (int i = 0; i < RUN; i += DOUBLES) add(t + i, DOUBLES);
    }
    for (; t < block.count; t += DOUBLES) add(t, block.count - t);
    UNROLL for (int j = 0; j < COLUMNS; ++j) {
        UNROLL for (int i = ON_DIAGONAL ? j : 0; i < ROWS; ++i) {
            const int row = top + i, column = left + j;
            const double mean = across_lanes(sums[i][j], Add{}) * (1.0 / block.count);
            if (first_lane() && row < block.channels)
                matrix[row * block.pitch + column] = matrix[column * block.pitch + row] =
                    mean * block.gains[row] * block.gains[column];
        }
    }
}

template <int ROWS> DEVICE void patch_at(const Block& block, int top, int left, int fetched) {
    if (left == top) patch<ROWS, ROWS, true>(block, top, left, fetched);
    else patch<ROWS, SIDE, false>(block, top, left, fetched);
}

}  // namespace covariance

// A team takes `blocks_per_team` matrices of one window. `blocks` holds each block's start in a row
// of coefficients, and its length.
KERNEL(block_covariance, MANY_WARPS, const Real* coefficients, int resident_rows, int row_size,
       int n_channels, const int* blocks, int n_blocks, int blocks_per_team,
       const double* window_stats, int stride, double* matrices, int pitch) {
    using namespace covariance;
    for (Offset index = team() * blocks_per_team; index < (team() + 1) * blocks_per_team; ++index) {
        const Offset first_row = index / n_blocks * n_channels;
        const int* own = blocks + 2 * (index % n_blocks);
        const Real* details = coefficients + first_row % resident_rows * row_size + own[0];
        const double* gains = window_stats + GAIN * stride + first_row;
        double* matrix = matrices + index * n_channels * pitch;
        const Block block{details, row_size, own[1], n_channels, gains, matrix, pitch};
        int turn = 0;
        for (int top = 0; top < n_channels; top += SIDE) {
            for (int left = 0; left <= top; left += SIDE, ++turn) {
                if (turn % warps() != warp()) continue;
                if (n_channels - top == 1) patch_at<1>(block, top, left, 2 * turn);
                else patch_at<SIDE>(block, top, left, 2 * turn);
            }
        }
    }
}

// The geometric mean, over each octave's blocks, of the first `n_entries` of every matrix.
KERNEL(pool_blocks, MANY_WARPS, const double* matrices, int n_channels, int pitch, int n_entries,
       int n_columns, const int* first_blocks, int n_octaves, double* curve, int stride) {
    const Offset first_column = own_item() * DOUBLES;
    if (first_column >= n_columns) return;
    for (int j = 0; j < n_octaves; ++j) {
        Double logs{};
        for (int block = first_blocks[j]; block < first_blocks[j + 1]; ++block) {
            logs += logarithm(magnitude(gather<Double>([&](int l) {
                const int column = lesser(int(first_column) + l, n_columns - 1),
                          entry = column % n_entries;
                const Offset matrix = Offset(column / n_entries) * first_blocks[n_octaves] + block;
                return matrices[(matrix * n_channels + entry / n_channels) * pitch + entry % n_channels];
            })));
        }
        store(curve + Offset(j) * stride + first_column,
              exponential(logs / double(first_blocks[j + 1] - first_blocks[j])));
    }
}

// One window's details, drawn again for each resample as runs of `run_length` from its own
// `run_starts`, which all channels share. A team makes one channel's row of one resample, in the
// signal's unit.
KERNEL(redraw_details, MANY_WARPS, const Real* coefficients, int row_size, int first_row,
       int n_channels, const int* run_starts, int n_runs, int run_length,
       const double* window_stats, int stride, Real* out) {
    const Offset row = first_row + team() % n_channels;
    const Real* details = coefficients + row * row_size;
    const int* own = run_starts + team() / n_channels * n_runs;
    const Real gain = window_stats[GAIN * stride + row];
    Real* drawn = out + team() * n_runs * run_length;
    along_with_team<Lane>(n_runs, [&](int r, int count) {
        scatter(Lane{}, [&](int l, Real) {
            for (int i = 0; i < run_length && l < count; ++i)
                drawn[(r + l) * run_length + i] = details[own[r + l] + i] * gain;
        });
    });
}
