// The wavelet spectrum: covariance matrices of blocks of wavelet details, and what follows.
//
//   block_covariance:
//     for start, length in blocks:
//         D = gains[:, None] * coefficients[:, start : start + length]  # (n_channels, length)
//         matrix = D @ D.T / length
//   pool_blocks:
//     for j in range(n_octaves):
//         curve[j, entry] = exp(mean(log(abs(matrix.flat[entry])) for matrix in octave j))
//   redraw_details:
//     out[resample, channel] = gain * concatenate(details[channel, s : s + run_length]
//                                                 for s in run_starts[resample])
//
// The lower triangle of a matrix is cut into square patches, which the warps take in turn. A
// patch's sums stay in registers, so each value that is loaded serves several products. The lanes
// run along time. Products are summed in double, because the eigenvalues of EEG span more decades
// than float has digits.

namespace covariance {

constexpr int PATCH_SIDE = DOUBLES >= 8 ? 5 : 3;  // AVX-512 and GPUs have registers for 25 sums
constexpr int DETAILS_PER_LINE = ON_A_GPU ? DOUBLES : 64 / sizeof(Real);  // of the cache

// One block of details in all channels, and the matrix that it gives.
struct Block {
    const Real* details;
    Offset row_size;
    int length;
    int n_channels;
    const double* gains;
    double* matrix;
    int pitch;  // of the matrix's rows

    // Returns a channel's details. A patch that overhangs the matrix repeats the last channel.
    DEVICE const Real* row(int r) const { return details + vmin(r, n_channels - 1) * row_size; }
};

// Computes the patch whose corner is (top, left), and its mirror image. Meanwhile it prefetches two
// rows of the next block, which follows this one in memory.
template <int ROWS, int COLUMNS, bool ON_DIAGONAL>
DEVICE void compute_patch(const Block& block, int top, int left, int prefetched_row) {
    Double sums[ROWS][COLUMNS] = {};
    double* matrix = block.matrix;
    const auto add_products = [&](int t, int count) {
        Double a[ROWS];
        const auto load_row = [&](int r) { return load<Double>(block.row(r) + t, count); };
        UNROLL for (int i = 0; i < ROWS; ++i) a[i] = load_row(top + i);
        UNROLL for (int j = 0; j < COLUMNS; ++j) {
            const Double b = ON_DIAGONAL ? a[j % ROWS] : load_row(left + j);
            UNROLL for (int i = ON_DIAGONAL ? j : 0; i < ROWS; ++i) sums[i][j] += a[i] * b;
        }
    };

    int t = 0;
    for (; t + DETAILS_PER_LINE <= block.length; t += DETAILS_PER_LINE) {
        UNROLL for (int i = 0; i < 2; ++i)
            prefetch_for_later(block.row(prefetched_row + i) + block.length + t);
        UNROLL for (int i = 0; i < DETAILS_PER_LINE; i += DOUBLES) add_products(t + i, DOUBLES);
    }
    for (; t < block.length; t += DOUBLES) add_products(t, block.length - t);

    UNROLL for (int j = 0; j < COLUMNS; ++j) {
        UNROLL for (int i = ON_DIAGONAL ? j : 0; i < ROWS; ++i) {
            const int row = top + i;
            const int column = left + j;
            const double mean = reduce_lanes(sums[i][j], Add{}) * (1.0 / block.length);
            if (first_lane() && row < block.n_channels) {
                const double entry = mean * block.gains[row] * block.gains[column];
                matrix[column * block.pitch + row] = entry;
                matrix[row * block.pitch + column] = entry;
            }
        }
    }
}

// Computes a patch of ROWS rows. One on the diagonal needs only its lower half.
template <int ROWS>
DEVICE void compute_patch_at(const Block& block, int top, int left, int prefetched_row) {
    if (left == top) compute_patch<ROWS, ROWS, true>(block, top, left, prefetched_row);
    else compute_patch<ROWS, PATCH_SIDE, false>(block, top, left, prefetched_row);
}

}  // namespace covariance

// Computes the matrices. A team takes `blocks_per_team` blocks of one window. `blocks` holds each
// block's start in a row of coefficients, and its length.
KERNEL(block_covariance, MANY_WARPS, const Real* coefficients, int resident_rows, int row_size,
       int n_channels, const int* blocks, int n_blocks, int blocks_per_team,
       const double* window_stats, int stride, double* matrices, int pitch) {
    using namespace covariance;
    for (Offset index = team() * blocks_per_team; index < (team() + 1) * blocks_per_team; ++index) {
        const Offset first_row = index / n_blocks * n_channels;
        const int* extent = blocks + 2 * (index % n_blocks);
        const Real* details = coefficients + first_row % resident_rows * row_size + extent[0];
        const double* gains = window_stats + GAIN * stride + first_row;
        double* matrix = matrices + index * n_channels * pitch;
        const Block block{details, row_size, extent[1], n_channels, gains, matrix, pitch};
        int patch = 0;
        for (int top = 0; top < n_channels; top += PATCH_SIDE) {
            for (int left = 0; left <= top; left += PATCH_SIDE, ++patch) {
                if (patch % warps() != warp()) continue;
                if (n_channels - top == 1) compute_patch_at<1>(block, top, left, 2 * patch);
                else compute_patch_at<PATCH_SIDE>(block, top, left, 2 * patch);
            }
        }
    }
}

// Takes the geometric mean, over each octave's blocks, of the first `n_entries` of the matrices.
// A lane takes one column of the curve, which is one entry of one window.
KERNEL(pool_blocks, MANY_WARPS, const double* matrices, int n_channels, int pitch, int n_entries,
       int n_columns, const int* first_blocks, int n_octaves, double* curve, int stride) {
    const Offset first_column = warp_item() * DOUBLES;
    if (first_column >= n_columns) return;
    for (int j = 0; j < n_octaves; ++j) {
        Double log_sum{};
        for (int block = first_blocks[j]; block < first_blocks[j + 1]; ++block) {
            const Double entries = gather<Double>([&](int l) {
                const int column = vmin(int(first_column) + l, n_columns - 1);
                const int entry = column % n_entries;
                const Offset matrix = Offset(column / n_entries) * first_blocks[n_octaves] + block;
                const Offset row = matrix * n_channels + entry / n_channels;
                return matrices[row * pitch + entry % n_channels];
            });
            log_sum += vlog(vabs(entries));
        }
        store(curve + Offset(j) * stride + first_column,
              vexp(log_sum / double(first_blocks[j + 1] - first_blocks[j])));
    }
}

// Resamples one window's details for the block bootstrap, in the signal's unit. All channels of a
// resample share its `run_starts`. A team makes one channel of one resample, and a lane one run.
KERNEL(redraw_details, MANY_WARPS, const Real* coefficients, int row_size, int first_row,
       int n_channels, const int* run_starts, int n_runs, int run_length,
       const double* window_stats, int stride, Real* out) {
    const Offset row = first_row + team() % n_channels;
    const Real* details = coefficients + row * row_size;
    const int* starts = run_starts + team() / n_channels * n_runs;
    const Real gain = window_stats[GAIN * stride + row];
    Real* resampled = out + team() * n_runs * run_length;
    for_each_vector_in_team<Lane>(n_runs, [&](int run, int count) {
        scatter(Lane{}, [&](int l, Real) {  // only to run scalar code for each lane
            for (int i = 0; i < run_length && l < count; ++i)
                resampled[(run + l) * run_length + i] = details[starts[run + l] + i] * gain;
        });
    });
}
