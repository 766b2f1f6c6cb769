// The RMS of pieces of a window after each loses its least-squares polynomial: RSE and DFA.
//
// Running sums of y², y, t·y, ... are kept at the ends of the pieces, so that a piece costs the
// same at any length. Their differences cancel badly where a piece is nearly a polynomial, so each
// residual is compared with the rounding that the sums can hold, and redone from the samples if
// it is too close.

namespace detrend {

// The columns of `shapes`, one row per length. _statistics/detrend.py fills them.
enum Shape { INVERSE_NORMS = 0, EVEN_TERM = 4, ODD_TERM, ROUNDING, SHAPE_SIZE };

// A mark is a point where the running sums are kept, given as the index of the first of them.
struct Pieces {
    const int *lengths, *firsts;  // the pieces of length s are firsts[s] up to firsts[s + 1]
    const int* bounds;            // for each piece, the marks at its two ends
    const int* marks;             // for each sample, the first mark that follows it
    const double* middles;        // of each piece, counted from n / 2
    const double* shapes;
    int count;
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

template <int ORDER, bool CUMULATE>
DEVICE void keep_running_sums(const Tile<Double>& x, int n, Double mean, const int* marks,
                              double* sums) {
    constexpr int SUMS = ORDER + 2;
    Double running[SUMS] = {}, y{}, u = splat<Double>(-0.5 * n);
    UNROLL for (int p = 0; p < SUMS; ++p) store(sums + p * DOUBLES, Double{});
    for (int t = 0; t < n; ++t, u += 1.0) {
        y = CUMULATE ? y + (x[t] - mean) : x[t] - mean;
        Double term = y;
        UNROLL for (int p = 0; p <= ORDER; ++p, term *= u) running[p] += term;
        running[ORDER + 1] += y * y;
        // Samples between two marks overwrite one another, which is cheaper than a branch.
        double* mark = sums + Offset(marks[t]) * DOUBLES;
        UNROLL for (int p = 0; p < SUMS; ++p) store(mark + p * DOUBLES, running[p]);
    }
}

// RSE averages the pieces' RMS. DFA cumulates the window first, and averages their squares.
template <int ORDER, bool CUMULATE>
DEVICE void sweep(const Tile<Double>& x, int n, Double mean, const Pieces& pieces, double* sums,
                  double* curve, int stride) {
    constexpr int SUMS = ORDER + 2;
    if (part() == 0) keep_running_sums<ORDER, CUMULATE>(x, n, mean, pieces.marks, sums);
    sync();
    const Double all_squares =
        load<Double>(sums + Offset(pieces.marks[n - 1] + ORDER + 1) * DOUBLES);

    for (int s = part(); s < pieces.count; s += parts()) {
        const int length = pieces.lengths[s], first = pieces.firsts[s], last = pieces.firsts[s + 1];
        const double* shape = pieces.shapes + s * SHAPE_SIZE;
        const auto squares_from_sums = [&](Offset i) {
            const double *from = sums + Offset(pieces.bounds[2 * i]) * DOUBLES,
                         *to = sums + Offset(pieces.bounds[2 * i + 1]) * DOUBLES;
            Double m[SUMS];
            UNROLL for (int p = 0; p < SUMS; ++p)
                m[p] = load<Double>(to + p * DOUBLES) - load<Double>(from + p * DOUBLES);
            UNROLL for (int round = 0; round < ORDER; ++round)
                UNROLL for (int p = ORDER; p > round; --p) m[p] -= pieces.middles[i] * m[p - 1];
            orthogonalize<ORDER>(m, shape);
            UNROLL for (int p = 0; p <= ORDER; ++p)
                m[ORDER + 1] -= m[p] * shape[INVERSE_NORMS + p] * m[p];
            return m[ORDER + 1];
        };
        const Double rounding = shape[ROUNDING] * all_squares;
        Double total{}, least = all_squares;
        for (int i = first; i < last; ++i) {
            const Double squares = squares_from_sums(i);
            least = lesser(least, squares);
            total += CUMULATE ? squares : root_as_real(squares);
        }
        // Where squares are added, only their mean need stand clear of the rounding.
        const auto doubtful = (CUMULATE ? total / double(last - first) : least) < rounding;
        if (any_lane(doubtful)) {
            Double careful{};
            for (int i = first; i < last; ++i) {
                const int start = int(pieces.middles[i] + 0.5 * (n + 1 - length));
                Double squares = squares_from_sums(i);
                if (any_lane(squares < rounding))
                    squares = squares < rounding
                                  ? squares_from_samples<ORDER, CUMULATE>(x, start, length, shape)
                                  : squares;
                careful += CUMULATE ? squares : root(squares);
            }
            total = doubtful ? careful : total;
        }
        total /= double(last - first);
        store(curve + Offset(s) * stride + x.column,
              CUMULATE ? root(total / double(length)) : total / root(splat<Double>(length)));
    }
}

}  // namespace detrend

KERNEL(roughness, const Real* tiles, int n, const double* facts, int order, const int* lengths,
       const int* firsts, const int* bounds, const int* marks, const double* middles,
       const double* shapes, int count, double* scratch, Offset scratch_size, double* curve,
       int stride) {
    const Tile<Double> x(tiles, n);
    const Double mean = load<Double>(facts + MEAN * stride + x.column);
    const detrend::Pieces pieces{lengths, firsts, bounds, marks, middles, shapes, count};
    double* sums = scratch + slot() * scratch_size;
    if (order == 0) detrend::sweep<0, false>(x, n, mean, pieces, sums, curve, stride);
    if (order == 1) detrend::sweep<1, false>(x, n, mean, pieces, sums, curve, stride);
    if (order == 2) detrend::sweep<2, false>(x, n, mean, pieces, sums, curve, stride);
}

KERNEL(fluctuation, const Real* tiles, int n, const double* facts, int order, const int* lengths,
       const int* firsts, const int* bounds, const int* marks, const double* middles,
       const double* shapes, int count, double* scratch, Offset scratch_size, double* curve,
       int stride) {
    const Tile<Double> x(tiles, n);
    const Double mean = load<Double>(facts + MEAN * stride + x.column);
    const detrend::Pieces pieces{lengths, firsts, bounds, marks, middles, shapes, count};
    double* sums = scratch + slot() * scratch_size;
    if (order == 1) detrend::sweep<1, true>(x, n, mean, pieces, sums, curve, stride);
    if (order == 2) detrend::sweep<2, true>(x, n, mean, pieces, sums, curve, stride);
    if (order == 3) detrend::sweep<3, true>(x, n, mean, pieces, sums, curve, stride);
}
