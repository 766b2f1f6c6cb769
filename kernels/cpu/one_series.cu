// The sums of absolute increments for a single window, on a CPU.
//
//   absolute_increments_of_one:
//     for s, lag in enumerate(lags):
//         curve[s] = sum(weight(s, offset) * sum(abs(diff(x[offset::lag])))
//                        for offset in range(lag if all_offsets else 1))
//
// In a tile, a single window would leave all lanes but one idle. Here the lanes walk the chains of
// neighbouring offsets instead (see increments.cu). The chains' sums are then added up in the same
// order as a tile's, and so give the same bits.

namespace increments {

constexpr int PIECE_PITCH = 32;  // room for one piece's sum from each chain, in whole Lanes

// One window, scaled and padded, which stands in for a Tile. x[t] has sample t in all lanes.
struct Row {
    static constexpr Offset column = 0;
    const Real* samples;
    Real* chain_sums;  // scratch memory
    DEVICE Lane operator[](int t) const { return splat<Lane>(samples[t]); }
};

// Returns the weighted total of `n_steps` terms along each of a lag's chains, from sample t on.
template <class Term>
DEVICE Lane walk_all(const Row& x, int t, int lag, int n_chains, int n_steps, Weights w,
                     Term term) {
    const int piece_steps = n_steps / MIN_CHAINS;
    const int cut_steps = piece_steps * MIN_CHAINS;
    Lane sums[MIN_CHAINS + 1];
    if (must_cut(n_chains)) {
        for (int offset = 0; offset < n_chains; offset += WIDTH) {
            const Real* chains = x.samples + t + offset;
            walk<MIN_CHAINS>(chains, piece_steps * lag, lag, piece_steps, term, sums);
            walk<1>(chains + cut_steps * lag, 0, lag, n_steps - cut_steps, term, sums + MIN_CHAINS);
            UNROLL for (int piece = 0; piece <= MIN_CHAINS; ++piece)
                store(x.chain_sums + piece * PIECE_PITCH + offset, sums[piece]);
        }
    } else {
        for (int offset = 0; offset < n_chains; offset += 2 * WIDTH) {
            walk<2>(x.samples + t + offset, WIDTH, lag, n_steps, term, sums);
            store(x.chain_sums + offset, sums[0]);
            store(x.chain_sums + offset + WIDTH, sums[1]);
        }
    }

    const auto read_pieces = [&](int offset, Lane* out) {
        UNROLL for (int piece = 0; piece <= MIN_CHAINS; ++piece)
            out[piece] = splat<Lane>(x.chain_sums[piece * PIECE_PITCH + offset]);
    };
    const auto read_group = [&](int offset, auto& out) {
        UNROLL for (unsigned c = 0; c < sizeof(out) / sizeof(Lane); ++c)
            out[c] = splat<Lane>(x.chain_sums[offset + c]);
    };
    return add_chains(n_chains, w, read_pieces, read_group);
}

}  // namespace increments

// `scratch` has room for n + 2 · WIDTH samples, and then for 5 · PIECE_PITCH plus the largest lag.
KERNEL(absolute_increments_of_one, ONE_WARP, const Sample* samples, const Offset* starts, int n,
       const double* window_stats, Real* scratch, const int* lags, const double* weights,
       int n_lags, int all_offsets, double* curve, int stride) {
    const Real scale = window_stats[SCALE * stride];
    copy_scaled(samples + starts[0], n, scale, scratch, n + 2 * WIDTH);
    const increments::Row x{scratch, scratch + n + 2 * WIDTH};
    increments::compute_curve(x, n, lags, weights, n_lags, all_offsets, curve, stride,
                              [](int) { return increments::Absolute{}; });
}
