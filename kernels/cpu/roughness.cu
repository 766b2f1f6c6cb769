// RSE's curve on a CPU, from the running sums of ../detrend.cu.
//
//   roughness_in_stages:
//     for s, length in enumerate(lengths):
//         curve[s] = mean(sqrt(squares(x[t : t + length]) / length) for t in starts[s])
//
// Time passes in short stages, and a piece is worked out in the stage where it ends. Most marks can
// then be overwritten in the next stage, and so stay in the first-level cache.

namespace detrend {

// Computes RSE's curve: the mean of the pieces' RMS. `scratch` holds each scale's total, and then
// the marks. Looking up a piece costs as much as its arithmetic, so it is done once for all parts.
template <int ORDER>
DEVICE void mean_rms(const Tile<>& x, int n, const double* means, const Plan& plan, double* scratch,
                     double* curve, int stride) {
    constexpr int PARTS = WIDTH / DOUBLES;
    constexpr int PART_SIZE = (ORDER + 2) * DOUBLES;  // doubles in a mark
    Real* totals = reinterpret_cast<Real*>(scratch);
    double* sums = scratch + plan.n_scales * WIDTH;
    for (int s = 0; s < plan.n_scales; ++s) store(totals + s * WIDTH, Lane{});

    RunningSums<ORDER, false, PARTS> running;
    const int* list = plan.first_pieces;
    for (int first = 0; first < n; first += plan.stage_length, ++list) {
        const int end = vmin(first + plan.stage_length, n);
        running.advance(x.data, n, first, end, means, plan.marks, sums);
        const Lane squares_so_far = join_doubles([&](int part) {
            const double* mark = sums + plan.marks[end - 1];
            return load<Double>(mark + part * PART_SIZE + (ORDER + 1) * DOUBLES);
        });
        const Offset first_piece = list[0];
        const Offset end_piece = list[1];
        for (Offset i = first_piece; i < end_piece; ++i) {
            const int* piece = plan.pieces + i * PIECE_SIZE;
            const Offset scale = piece[SCALE_INDEX];
            const double* shape = plan.shapes + scale * SHAPE_SIZE;
            Lane squares = join_doubles([&](int part) {
                return squares_from_sums<ORDER>(sums + part * PART_SIZE, piece, plan.middles[i],
                                                shape);
            });
            const auto is_inexact = squares < Real(shape[ROUNDING]) * squares_so_far;
            if (__builtin_expect(any_lane(is_inexact), false)) {
                const Lane recomputed = join_doubles([&](int part) {
                    const Real* samples = x.at(piece[START]) + part * DOUBLES;
                    return squares_from_samples<ORDER, false>(samples, plan.lengths[scale], shape);
                });
                squares = is_inexact ? recomputed : squares;
            }
            store(totals + scale * WIDTH, load<Lane>(totals + scale * WIDTH) + vsqrt(squares));
        }
    }

    for (int s = 0; s < plan.n_scales; ++s) {
        for (int l = 0; l < WIDTH; l += DOUBLES) {
            store(curve + Offset(s) * stride + x.column + l,
                  load<Double>(totals + s * WIDTH + l) * plan.shapes[s * SHAPE_SIZE + AVERAGING]);
        }
    }
}

}  // namespace detrend

// Computes RSE's curve, for an order from 0 to 2. detrend::Plan describes the tables.
KERNEL(roughness_in_stages, ONE_WARP, const Real* tiles, int n, const double* window_stats,
       int order, const int* lengths, const int* pieces, const int* first_pieces, const int* marks,
       const double* middles, const double* shapes, int n_scales, int stage_length, double* scratch,
       Offset scratch_size, double* curve, int stride) {
    using namespace detrend;
    const Tile<> x(tiles, n);
    const double* means = window_stats + MEAN * stride + x.column;
    const Plan plan{lengths, pieces, first_pieces, marks, middles, shapes, n_scales, stage_length};
    scratch += slot() * scratch_size;
    if (order == 0) mean_rms<0>(x, n, means, plan, scratch, curve, stride);
    if (order == 1) mean_rms<1>(x, n, means, plan, scratch, curve, stride);
    if (order == 2) mean_rms<2>(x, n, means, plan, scratch, curve, stride);
}
