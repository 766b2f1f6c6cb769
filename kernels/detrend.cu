// The RMS of pieces of a window after each loses its least-squares polynomial: RSE and DFA.
//
// Running sums of y², y, t·y, ... are kept at the ends of the pieces, so that a piece costs the
// same at any length. Their differences cancel badly where a piece is nearly a polynomial, so each
// residual is compared with the rounding that the sums can hold, and redone from the samples if
// it is too close.

namespace detrend {

// The columns of `shapes`, one row per length. _ops/detrend_plan.py fills them.
enum Shape { INVERSE_NORMS = 0, EVEN_TERM = 4, ODD_TERM, ROUNDING, AVERAGING, SHAPE_SIZE };

// The columns of `pieces`. A mark is a point where the running sums are kept, given as their place
// in the scratch memory.
enum Piece { FROM_MARK, TO_MARK, SCALE_INDEX, START, PIECE_SIZE };

// Time passes in stages of `stage` samples, and a piece is worked out in the stage where it ends.
// Most marks can then be written over in the next stage, and stay in a CPU's first-level cache.
struct Plan {
    const int *lengths, *pieces;
    const int* firsts;      // of each list of pieces: for RSE a stage and warp, for DFA a scale
    const int* marks;       // for each sample, the first mark that follows it
    const double* middles;  // of each piece, counted from n / 2
    const double* shapes;
    int scales, stage;
};

// Turns sums of u^p·y, with u counted from the piece's middle, into sums against the discrete
// orthogonal polynomials 1, u, u² - a and u³ - b·u. Applied to the powers of u, it gives those.
template <int ORDER, class V> DEVICE void orthogonalize(V* m, const double* shape) {
    if constexpr (ORDER >= 2) m[2] -= shape[EVEN_TERM] * m[0];
    if constexpr (ORDER >= 3) m[3] -= shape[ODD_TERM] * m[1];
}

template <int ORDER, bool CUMULATE>
DEVICE Double squares_from_samples(const Real* samples, int length, const double* shape) {
    const Double origin = load<Double>(samples);
    const auto visit = [&](auto use) {
        Double y{};
        double basis[ORDER + 1] = {1}, u = -0.5 * (length - 1);
        for (int i = 0; i < length; ++i, u += 1) {
            const Double sample = load<Double>(samples + Offset(i) * WIDTH) - origin;
            y = CUMULATE ? y + sample : sample;
            UNROLL for (int p = 1; p <= ORDER; ++p) basis[p] = basis[p - 1] * u;
            orthogonalize<ORDER>(basis, shape);
            use(y, basis);
        }
    };
    Double weight[ORDER + 1] = {}, squares{};
    visit([&](Double y, const double* basis) {
        UNROLL for (int p = 0; p <= ORDER; ++p) weight[p] += y * basis[p];
    });
    UNROLL for (int p = 0; p <= ORDER; ++p) weight[p] *= shape[INVERSE_NORMS + p];
    visit([&](Double y, const double* basis) {
        UNROLL for (int p = 0; p <= ORDER; ++p) y -= weight[p] * basis[p];
        squares += y * y;
    });
    return squares;
}

template <int ORDER>
DEVICE Double squares_from_sums(const double* sums, const int* piece, double middle,
                                const double* shape) {
    const double *from = sums + piece[FROM_MARK], *to = sums + piece[TO_MARK];
    Double m[ORDER + 2];
    UNROLL for (int p = 0; p < ORDER + 2; ++p)
        m[p] = load<Double>(to + p * DOUBLES) - load<Double>(from + p * DOUBLES);
    UNROLL for (int round = 0; round < ORDER; ++round)
        UNROLL for (int p = ORDER; p > round; --p) m[p] -= middle * m[p - 1];
    orthogonalize<ORDER>(m, shape);
    UNROLL for (int p = 0; p <= ORDER; ++p) m[ORDER + 1] -= m[p] * shape[INVERSE_NORMS + p] * m[p];
    return m[ORDER + 1];
}

// Of SIDES Doubles of windows, which lie side by side in the tile and in each mark.
template <int ORDER, bool CUMULATE, int SIDES> struct RunningSums {
    static constexpr int SUMS = ORDER + 2;
    Double running[SIDES][SUMS] = {}, level[SIDES] = {};

    DEVICE void put(double* mark) const {
        UNROLL for (int s = 0; s < SIDES; ++s)
            UNROLL for (int p = 0; p < SUMS; ++p) store(mark + (s * SUMS + p) * DOUBLES, running[s][p]);
    }

    // Each warp takes a slice. Where there are several, they first add up their slices, to tell the
    // later ones where to start from. They then take the window in one stage.
    DEVICE void keep(const Real* tile, int n, int first, int end, const double* means,
                     const int* marks, double* sums) {
        const Offset size = end - first;
        const int from = first + size * warp() / warps(),
                  to = first + size * (warp() + 1) / warps();
        Double mean[SIDES];
        UNROLL for (int s = 0; s < SIDES; ++s) mean[s] = load<Double>(means + s * DOUBLES);
        const auto centred = [&](Offset t, int s) {
            return load<Double>(tile + t * WIDTH + s * DOUBLES) - mean[s];
        };
        const auto walk = [&](auto after_each) {
            Double y[SIDES], u = splat<Double>(from - 0.5 * n);
            UNROLL for (int s = 0; s < SIDES; ++s) y[s] = level[s];
            for (Offset t = from; t < to; ++t, u += 1.0) {
                UNROLL for (int s = 0; s < SIDES; ++s) {
                    Double term = y[s] = CUMULATE ? y[s] + centred(t, s) : centred(t, s);
                    UNROLL for (int p = 0; p <= ORDER; ++p, term *= u) running[s][p] += term;
                    running[s][ORDER + 1] += y[s] * y[s];
                }
                after_each(t);
            }
        };
        if (first == 0 && warp() == 0) put(sums);
        if (warps() > 1) {  // a GPU, which has one side
            if (CUMULATE) {
                for (int t = from; t < to; ++t) level[0] += centred(t, 0);
                level[0] = of_earlier_warps(level[0]);
            }
            walk([](Offset) {});
            UNROLL for (int p = 0; p < SUMS; ++p) running[0][p] = of_earlier_warps(running[0][p]);
        }
        // Marks are read ahead, since a CPU may hold back loads until it knows where stores go.
        int next = marks[from];
        walk([&](Offset t) {
            const int own = next;
            next = marks[t + 1];
            // On a CPU, samples between two marks overwrite one another, to save a branch.
            if (warps() == 1 || t + 1 == n || own != next) put(sums + own);
        });
        sync();
    }
};

// RSE: the mean of the pieces' RMS. Each scale's total comes before the marks in `scratch`.
// Finding a piece costs as much as its arithmetic, so that is done once for a whole tile.
template <int ORDER>
DEVICE void mean_rms(const Tile<>& x, int n, const double* means, const Plan& plan, double* scratch,
                     double* curve, int stride) {
    constexpr int SIDES = WIDTH / DOUBLES, SIDE = (ORDER + 2) * DOUBLES;
    Real* totals = reinterpret_cast<Real*>(scratch);
    double* sums = scratch + plan.scales * WIDTH;
    for (int s = warp(); s < plan.scales; s += warps()) store(totals + s * WIDTH, Lane{});
    RunningSums<ORDER, false, SIDES> running;
    const int* list = plan.firsts + warp();
    for (int first = 0; first < n; first += plan.stage, list += warps()) {
        const int end = lesser(first + plan.stage, n);
        running.keep(x.first, n, first, end, means, plan.marks, sums);
        const Lane all_squares = side_by_side([&](int side) {
            return load<Double>(sums + plan.marks[end - 1] + side * SIDE + (ORDER + 1) * DOUBLES);
        });
        for (Offset i = list[0], last = list[1]; i < last; ++i) {
            const int* piece = plan.pieces + i * PIECE_SIZE;
            const Offset scale = piece[SCALE_INDEX];
            const double* shape = plan.shapes + scale * SHAPE_SIZE;
            Lane squares = side_by_side([&](int side) {
                return squares_from_sums<ORDER>(sums + side * SIDE, piece, plan.middles[i], shape);
            });
            const auto doubtful = squares < Real(shape[ROUNDING]) * all_squares;
            if (__builtin_expect(any_lane(doubtful), false)) {
                const Lane careful = side_by_side([&](int side) {
                    const Real* samples = x.at(piece[START]) + side * DOUBLES;
                    return squares_from_samples<ORDER, false>(samples, plan.lengths[scale], shape);
                });
                squares = doubtful ? careful : squares;
            }
            store(totals + scale * WIDTH, load<Lane>(totals + scale * WIDTH) + root(squares));
        }
    }
    for (int s = warp(); s < plan.scales; s += warps())
        for (int at = 0; at < WIDTH; at += DOUBLES)
            store(curve + Offset(s) * stride + x.column + at,
                  load<Double>(totals + s * WIDTH + at) * plan.shapes[s * SHAPE_SIZE + AVERAGING]);
}

// DFA: the root of the mean of the squares of the cumulated window, so that only their mean need
// stand clear of the rounding.
template <int ORDER>
DEVICE void pooled_rms(const Tile<Double>& x, int n, const double* means, const Plan& plan,
                       double* sums, double* curve, int stride) {
    RunningSums<ORDER, true, 1>{}.keep(x.first, n, 0, n, means, plan.marks, sums);
    const Double all_squares = load<Double>(sums + plan.marks[n - 1] + (ORDER + 1) * DOUBLES);
    for (int s = warp(); s < plan.scales; s += warps()) {
        const int length = plan.lengths[s], first = plan.firsts[s], last = plan.firsts[s + 1];
        const double* shape = plan.shapes + s * SHAPE_SIZE;
        const auto squares_of = [&](Offset i) {
            const int* piece = plan.pieces + i * PIECE_SIZE;
            return squares_from_sums<ORDER>(sums, piece, plan.middles[i], shape);
        };
        const Double rounding = shape[ROUNDING] * all_squares;
        Double total{};
        for (int i = first; i < last; ++i) total += squares_of(i);
        const auto doubtful = total / double(last - first) < rounding;
        if (any_lane(doubtful)) {
            Double careful{};
            for (int i = first; i < last; ++i) {
                Double squares = squares_of(i);
                const int start = (i - first) * length;
                if (any_lane(squares < rounding))
                    squares = squares < rounding
                                  ? squares_from_samples<ORDER, true>(x.at(start), length, shape)
                                  : squares;
                careful += squares;
            }
            total = doubtful ? careful : total;
        }
        store(curve + Offset(s) * stride + x.column, root(total / (double(last - first) * length)));
    }
}

}  // namespace detrend

KERNEL(roughness, MANY_WARPS, const Real* tiles, int n, const double* window_stats, int order,
       const int* lengths, const int* pieces, const int* first_pieces, const int* marks,
       const double* middles, const double* shapes, int n_scales, int stage_length, double* scratch,
       Offset scratch_size, double* curve, int stride) {
    const Tile<> x(tiles, n);
    const double* mean = window_stats + MEAN * stride + x.column;
    const detrend::Plan plan{lengths, pieces, first_pieces, marks, middles, shapes, n_scales, stage_length};
    scratch += slot() * scratch_size;
    if (order == 0) detrend::mean_rms<0>(x, n, mean, plan, scratch, curve, stride);
    if (order == 1) detrend::mean_rms<1>(x, n, mean, plan, scratch, curve, stride);
    if (order == 2) detrend::mean_rms<2>(x, n, mean, plan, scratch, curve, stride);
}

KERNEL(fluctuation, MANY_WARPS, const Real* tiles, int n, const double* window_stats, int order,
       const int* lengths, const int* pieces, const int* first_pieces, const int* marks,
       const double* middles, const double* shapes, int n_scales, int stage_length, double* scratch,
       Offset scratch_size, double* curve, int stride) {
    const Tile<Double> x(tiles, n);
    const double* mean = window_stats + MEAN * stride + x.column;
    const detrend::Plan plan{lengths, pieces, first_pieces, marks, middles, shapes, n_scales, stage_length};
    scratch += slot() * scratch_size;
    if (order == 1) detrend::pooled_rms<1>(x, n, mean, plan, scratch, curve, stride);
    if (order == 2) detrend::pooled_rms<2>(x, n, mean, plan, scratch, curve, stride);
    if (order == 3) detrend::pooled_rms<3>(x, n, mean, plan, scratch, curve, stride);
}
