// The sums of increments.cu for a lone window, which in a tile would leave all lanes but one idle.

namespace increments {

constexpr int ROOM = 32;  // for the sums of a few chains, in whole Lanes

// The window, scaled and padded.
struct Row {
    static constexpr Offset column = 0;
    const Real* samples;
    Real* sums;  // room for each offset's
    DEVICE Lane operator[](int t) const { return splat<Lane>(samples[t]); }
};

// Here the lanes walk the chains of neighbouring offsets. Their sums are then added up as a tile's
// are, and so give the same bits.
template <class Term>
DEVICE Lane walk_all(const Row& x, int t, int lag, int offsets, int steps, Weights w, Term term) {
    const int piece = steps / FEWEST_CHAINS, cut = piece * FEWEST_CHAINS;
    Lane sum[FEWEST_CHAINS + 1];
    for (int at = 0; are_few(offsets) && at < offsets; at += WIDTH) {
        walk<FEWEST_CHAINS>(x.samples + t + at, piece * lag, lag, piece, term, sum);
        walk<1>(x.samples + t + at + cut * lag, 0, lag, steps - cut, term, sum + FEWEST_CHAINS);
        UNROLL for (int c = 0; c <= FEWEST_CHAINS; ++c) store(x.sums + c * ROOM + at, sum[c]);
    }
    for (int at = 0; !are_few(offsets) && at < offsets; at += 2 * WIDTH) {
        walk<2>(x.samples + t + at, WIDTH, lag, steps, term, sum);
        store(x.sums + at, sum[0]), store(x.sums + at + WIDTH, sum[1]);
    }
    const auto in_pieces = [&](int offset, Lane* own) {
        UNROLL for (int c = 0; c <= FEWEST_CHAINS; ++c)
            own[c] = splat<Lane>(x.sums[c * ROOM + offset]);
    };
    return add_up(offsets, w, in_pieces, [&](int offset, auto& own) {
        UNROLL for (unsigned c = 0; c < sizeof(own) / sizeof(Lane); ++c)
            own[c] = splat<Lane>(x.sums[offset + c]);
    });
}

}  // namespace increments

// `scratch` has room for n + 2 · WIDTH samples, and then for 5 · ROOM and the largest lag.
KERNEL(absolute_increments_of_one, ONE_WARP, const Sample* samples, const Offset* starts, int n,
       const double* window_stats, Real* scratch, const int* lags, const double* weights,
       int n_lags, int all_offsets, double* curve, int stride) {
    const Real scale = window_stats[SCALE * stride];
    along<Lane>(n + 2 * WIDTH, [&](int t, int lanes) {
        store(scratch + t, load<Lane>(samples + starts[0] + lesser(t, n), n - t) * scale, lanes);
    });
    const increments::Row x{scratch, scratch + n + 2 * WIDTH};
    increments::sum(x, n, lags, weights, n_lags, all_offsets, curve, stride,
                    [](int) { return increments::Absolute{}; });
}
