// The RMS of pieces of a window after each loses its least-squares polynomial: RSE and DFA.
//
// Running sums of y², y, t·y, ... are kept at the ends of the pieces, so that a piece costs the
// same at any length. Their differences cancel badly where a piece is nearly a polynomial, so each
// residual is compared with the rounding that the sums can hold, and redone from the samples if
// it is too close.

namespace detrend {

// The columns of `shapes`, one row per length. _statistics/detrend.py fills them.
enum Shape { INVERSE_NORMS = 0, EVEN_TERM = 4, ODD_TERM, ROUNDING, AVERAGING, SHAPE_SIZE };

// The columns of `pieces`. A mark is a point where the running sums are kept, given as their place
// in the scratch memory.
enum Piece { FROM_MARK, TO_MARK, SCALE_INDEX, START, PIECE_SIZE };

constexpr int AT_ONCE = DOUBLES < 32 ? 32 : 1;  // pieces, so that a CPU has many loads under way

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
DEVICE Double squares_from_samples(const Tile<Double>& x, int start, int length,
                                   const double* shape) {
    const Double origin = x[start];
    const auto visit = [&](auto use) {
        Double y{};
        double basis[ORDER + 1] = {1}, u = -0.5 * (length - 1);
        for (int i = 0; i < length; ++i, u += 1) {
            y = CUMULATE ? y + (x[start + i] - origin) : x[start + i] - origin;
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

template <int ORDER, bool CUMULATE> struct RunningSums {
    static constexpr int SUMS = ORDER + 2;
    Double running[SUMS] = {}, level{};

    // Each warp takes a slice. Where there are several, they first add up their slices, to tell the
    // later ones where to start from. They then take the window in one stage.
    DEVICE void keep(const Tile<Double>& x, int n, int first, int end, Double mean,
                     const int* marks, double* sums) {
        const Offset size = end - first;
        const int from = first + size * warp() / warps(),
                  to = first + size * (warp() + 1) / warps();
        const auto walk = [&](auto after_each) {
            Double y = level, u = splat<Double>(from - 0.5 * n);
            for (int t = from; t < to; ++t, u += 1.0) {
                y = CUMULATE ? y + (x[t] - mean) : x[t] - mean;
                Double term = y;
                UNROLL for (int p = 0; p <= ORDER; ++p, term *= u) running[p] += term;
                running[ORDER + 1] += y * y;
                after_each(t);
            }
        };
        if (warps() > 1) {
            if (CUMULATE) {
                for (int t = from; t < to; ++t) level += x[t] - mean;
                level = of_earlier_warps(level);
            }
            walk([](int) {});
            UNROLL for (int p = 0; p < SUMS; ++p) running[p] = of_earlier_warps(running[p]);
        }
        if (first == 0 && warp() == 0)
            UNROLL for (int p = 0; p < SUMS; ++p) store(sums + p * DOUBLES, Double{});
        // Marks are read ahead, since a CPU may hold back loads until it knows where stores go.
        int next = marks[from], second = marks[from + 1], third = marks[from + 2];
        walk([&](int t) {
            const int own = next;
            next = second, second = third, third = marks[t + 3];
            // On a CPU, samples between two marks overwrite one another, to save a branch.
            if (warps() > 1 && t + 1 < n && own == next) return;
            double* mark = sums + own;
            UNROLL for (int p = 0; p < SUMS; ++p) store(mark + p * DOUBLES, running[p]);
        });
        sync();
    }
};

// RSE: the mean of the pieces' RMS. Each scale's total comes before the marks in `scratch`.
template <int ORDER>
DEVICE void mean_rms(const Tile<Double>& x, int n, Double mean, const Plan& plan, double* scratch,
                     double* curve, int stride) {
    Real* totals = reinterpret_cast<Real*>(scratch);
    double* sums = scratch + plan.scales * DOUBLES;
    for (int s = warp(); s < plan.scales; s += warps()) store(totals + s * DOUBLES, Double{});
    const double most_rounding = plan.shapes[ROUNDING];  // that of the shortest length
    RunningSums<ORDER, false> running;
    const int* list = plan.firsts + warp();
    for (int first = 0; first < n; first += plan.stage, list += warps()) {
        const int end = lesser(first + plan.stage, n);
        running.keep(x, n, first, end, mean, plan.marks, sums);
        const Double all_squares =
            load<Double>(sums + plan.marks[end - 1] + (ORDER + 1) * DOUBLES);
        for (int some = list[0], last = list[1]; some < last; some += AT_ONCE) {
            const int* pieces = plan.pieces + Offset(some) * PIECE_SIZE;
            const int count = lesser(AT_ONCE, last - some);
            const auto scale = [&](int i) { return pieces[i * PIECE_SIZE + SCALE_INDEX]; };
            const auto shape = [&](int i) { return plan.shapes + scale(i) * SHAPE_SIZE; };
            Double squares[AT_ONCE], least = all_squares;
            for (int i = 0; i < count; ++i) {
                squares[i] = squares_from_sums<ORDER>(sums, pieces + i * PIECE_SIZE,
                                                      plan.middles[some + i], shape(i));
                least = lesser(least, squares[i]);
            }
            for (int i = 0; any_lane(least < most_rounding * all_squares) && i < count; ++i) {
                const auto doubtful = squares[i] < shape(i)[ROUNDING] * all_squares;
                if (!any_lane(doubtful)) continue;
                const Double careful = squares_from_samples<ORDER, false>(
                    x, pieces[i * PIECE_SIZE + START], plan.lengths[scale(i)], shape(i));
                squares[i] = doubtful ? careful : squares[i];
            }
            for (int i = 0, next = scale(0); i < count; ++i) {
                Real* total = totals + next * DOUBLES;
                next = scale(i + 1);
                accumulate_roots(total, squares[i]);
            }
        }
    }
    for (int s = warp(); s < plan.scales; s += warps())
        store(curve + Offset(s) * stride + x.column,
              load<Double>(totals + s * DOUBLES) * plan.shapes[s * SHAPE_SIZE + AVERAGING]);
}

// DFA: the root of the mean of the squares of the cumulated window, so that only their mean need
// stand clear of the rounding.
template <int ORDER>
DEVICE void pooled_rms(const Tile<Double>& x, int n, Double mean, const Plan& plan, double* sums,
                       double* curve, int stride) {
    RunningSums<ORDER, true>{}.keep(x, n, 0, n, mean, plan.marks, sums);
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
                                  ? squares_from_samples<ORDER, true>(x, start, length, shape)
                                  : squares;
                careful += squares;
            }
            total = doubtful ? careful : total;
        }
        store(curve + Offset(s) * stride + x.column, root(total / (double(last - first) * length)));
    }
}

}  // namespace detrend

KERNEL(roughness, MANY_WARPS, const Real* tiles, int n, const double* facts, int order,
       const int* lengths, const int* pieces, const int* firsts, const int* marks,
       const double* middles, const double* shapes, int scales, int stage, double* scratch,
       Offset scratch_size, double* curve, int stride) {
    const Tile<Double> x(tiles, n);
    const Double mean = load<Double>(facts + MEAN * stride + x.column);
    const detrend::Plan plan{lengths, pieces, firsts, marks, middles, shapes, scales, stage};
    scratch += slot() * scratch_size;
    if (order == 0) detrend::mean_rms<0>(x, n, mean, plan, scratch, curve, stride);
    if (order == 1) detrend::mean_rms<1>(x, n, mean, plan, scratch, curve, stride);
    if (order == 2) detrend::mean_rms<2>(x, n, mean, plan, scratch, curve, stride);
}

KERNEL(fluctuation, MANY_WARPS, const Real* tiles, int n, const double* facts, int order,
       const int* lengths, const int* pieces, const int* firsts, const int* marks,
       const double* middles, const double* shapes, int scales, int stage, double* scratch,
       Offset scratch_size, double* curve, int stride) {
    const Tile<Double> x(tiles, n);
    const Double mean = load<Double>(facts + MEAN * stride + x.column);
    const detrend::Plan plan{lengths, pieces, firsts, marks, middles, shapes, scales, stage};
    scratch += slot() * scratch_size;
    if (order == 1) detrend::pooled_rms<1>(x, n, mean, plan, scratch, curve, stride);
    if (order == 2) detrend::pooled_rms<2>(x, n, mean, plan, scratch, curve, stride);
    if (order == 3) detrend::pooled_rms<3>(x, n, mean, plan, scratch, curve, stride);
}
