// The RMS of pieces of a window after each loses its least-squares polynomial: RSE and DFA.
//
//   def squares(piece): return sum((piece - polynomial_fit(piece, order)) ** 2)
//
//   roughness (RSE):
//     for s, length in enumerate(lengths):
//         curve[s] = mean(sqrt(squares(x[t : t + length]) / length) for t in starts[s])
//   fluctuation (DFA):
//     y = cumsum(x - mean(x))
//     for s, length in enumerate(lengths):
//         curve[s] = sqrt(mean(squares(y[t : t + length]) / length for t in starts[s]))
//
// These are tile kernels. No piece is fitted sample by sample.
// One pass keeps running sums of y, u·y, u²·y, ... and y², where u is time, and saves them at the
// *marks*, which are the points where pieces start or end. A piece's squares follow from the
// differences between two marks, so a piece costs the same at any length.
//
// Those differences cancel badly where a piece is nearly a polynomial. So each result is compared
// with the rounding that the sums can hold, and computed again from the samples if it is too close.

namespace detrend {

// The columns of `shapes`, which has one row for each length. _ops/detrend_plan.py fills them.
enum Shape {
    INVERSE_NORMS = 0,  // four columns: 1 over the sum of squares of each orthogonal polynomial
    EVEN_TERM = 4,      // a in the polynomial u² - a
    ODD_TERM,           // b in the polynomial u³ - b·u
    ROUNDING,           // squares below this share of the running sum of y² cannot be trusted
    AVERAGING,          // takes the sum of the roots of the pieces' squares to their mean RMS
    SHAPE_SIZE
};

// The columns of `pieces`. A mark is named by its place in the scratch memory.
enum Piece { FROM_MARK, TO_MARK, SCALE_INDEX, START, PIECE_SIZE };

// The tables that lead DFA, and RSE on a CPU (cpu/roughness.cu), through the pieces.
struct Plan {
    const int* lengths;
    const int* pieces;
    const int* first_pieces;  // of each list: RSE has one for each stage, and DFA for each scale
    const int* marks;         // for each sample, the first mark that follows it
    const double* middles;    // of each piece, counted from n / 2
    const double* shapes;
    int n_scales;
    int stage_length;
};

// Turns sums of u^p·y, with u counted from the piece's middle, into sums against the discrete
// orthogonal polynomials 1, u, u² - a and u³ - b·u. Applied to the powers of u, it gives those.
template <int ORDER, class V> DEVICE void orthogonalize(V* moments, const double* shape) {
    if constexpr (ORDER >= 2) moments[2] -= shape[EVEN_TERM] * moments[0];
    if constexpr (ORDER >= 3) moments[3] -= shape[ODD_TERM] * moments[1];
}

// Returns a piece's sum of squared residuals in the slow and accurate way: one pass fits the
// polynomial, and a second subtracts it. With CUMULATE, the piece is the samples' running sum.
template <int ORDER, bool CUMULATE>
DEVICE Double squares_from_samples(const Real* samples, int length, const double* shape) {
    const Double origin = load<Double>(samples);
    // Calls visit(y, the polynomials' values) at each point of the piece.
    const auto for_each_point = [&](auto visit) {
        Double y{};
        double basis[ORDER + 1] = {1};
        double u = -0.5 * (length - 1);
        for (int i = 0; i < length; ++i, u += 1) {
            const Double sample = load<Double>(samples + Offset(i) * WIDTH) - origin;
            y = CUMULATE ? y + sample : sample;
            UNROLL for (int p = 1; p <= ORDER; ++p) basis[p] = basis[p - 1] * u;
            orthogonalize<ORDER>(basis, shape);
            visit(y, basis);
        }
    };
    Double weights[ORDER + 1] = {};
    Double squares{};
    for_each_point([&](Double y, const double* basis) {
        UNROLL for (int p = 0; p <= ORDER; ++p) weights[p] += y * basis[p];
    });
    UNROLL for (int p = 0; p <= ORDER; ++p) weights[p] *= shape[INVERSE_NORMS + p];
    for_each_point([&](Double y, const double* basis) {
        UNROLL for (int p = 0; p <= ORDER; ++p) y -= weights[p] * basis[p];
        squares += y * y;
    });
    return squares;
}

// Returns a piece's sum of squared residuals from its sums of u^p·y, and last that of y². Those are
// changed.
template <int ORDER>
DEVICE Double squares_from_moments(Double* moments, double middle, const double* shape) {
    // Move the origin of u to the piece's middle.
    UNROLL for (int round = 0; round < ORDER; ++round) {
        UNROLL for (int p = ORDER; p > round; --p) moments[p] -= middle * moments[p - 1];
    }
    orthogonalize<ORDER>(moments, shape);
    // Subtract from the squares what each polynomial explains.
    UNROLL for (int p = 0; p <= ORDER; ++p)
        moments[ORDER + 1] -= moments[p] * shape[INVERSE_NORMS + p] * moments[p];
    return moments[ORDER + 1];
}

// Returns the same from the running sums at a piece's two marks.
template <int ORDER>
DEVICE Double squares_from_sums(const double* sums, const int* piece, double middle,
                                const double* shape) {
    const double* from = sums + piece[FROM_MARK];
    const double* to = sums + piece[TO_MARK];
    Double moments[ORDER + 2];
    UNROLL for (int p = 0; p < ORDER + 2; ++p)
        moments[p] = load<Double>(to + p * DOUBLES) - load<Double>(from + p * DOUBLES);
    return squares_from_moments<ORDER>(moments, middle, shape);
}

// The running sums of u^p·y and of y². On a CPU a Lane of floats has as many windows as two
// Doubles. Those are its PARTS, which lie side by side in the tile and in each mark.
template <int ORDER, bool CUMULATE, int PARTS> struct RunningSums {
    static constexpr int N_SUMS = ORDER + 2;
    Double running[PARTS][N_SUMS] = {};
    Double level[PARTS] = {};  // with CUMULATE, the value of y before this warp's slice

    // Adds the value y at the time u to one part's sums.
    DEVICE void add(int part, Double y, Double u) {
        Double term = y;
        UNROLL for (int p = 0; p <= ORDER; ++p, term *= u) running[part][p] += term;
        running[part][ORDER + 1] += y * y;
    }

    // Writes the sums to a mark.
    DEVICE void save(double* mark) const {
        UNROLL for (int part = 0; part < PARTS; ++part) {
            UNROLL for (int p = 0; p < N_SUMS; ++p)
                store(mark + (part * N_SUMS + p) * DOUBLES, running[part][p]);
        }
    }

    // Adds the samples from `first` to before `end`, and saves the sums at each mark. Each warp
    // takes a slice. Several warps first add up their slices, to tell the later ones where to start
    // from, and must take the window in one stage.
    DEVICE void advance(const Real* tile, int n, int first, int end, const double* means,
                        const int* marks, double* sums) {
        const Offset length = end - first;
        const int from = first + length * warp() / warps();
        const int to = first + length * (warp() + 1) / warps();
        Double mean[PARTS];
        UNROLL for (int part = 0; part < PARTS; ++part)
            mean[part] = load<Double>(means + part * DOUBLES);
        const auto centred = [&](Offset t, int part) {
            return load<Double>(tile + t * WIDTH + part * DOUBLES) - mean[part];
        };
        const auto add_slice = [&](auto after_sample) {
            Double y[PARTS];
            Double u = splat<Double>(from - 0.5 * n);
            UNROLL for (int part = 0; part < PARTS; ++part) y[part] = level[part];
            for (Offset t = from; t < to; ++t, u += 1.0) {
                UNROLL for (int part = 0; part < PARTS; ++part) {
                    y[part] = CUMULATE ? y[part] + centred(t, part) : centred(t, part);
                    add(part, y[part], u);
                }
                after_sample(t);
            }
        };

        if (first == 0 && warp() == 0) save(sums);
        if (warps() > 1) {  // a GPU, which has one part
            if (CUMULATE) {
                for (int t = from; t < to; ++t) level[0] += centred(t, 0);
                level[0] = sum_earlier_warps(level[0]);
            }
            add_slice([](Offset) {});
            UNROLL for (int p = 0; p < N_SUMS; ++p)
                running[0][p] = sum_earlier_warps(running[0][p]);
        }
        // Marks are read ahead, since a CPU may hold back loads until it knows where stores go.
        int next_mark = marks[from];
        add_slice([&](Offset t) {
            const int mark = next_mark;
            next_mark = marks[t + 1];
            // On a CPU, samples between two marks overwrite one another, to save a branch.
            if (warps() == 1 || t + 1 == n || mark != next_mark) save(sums + mark);
        });
        sync();
    }
};

// One of RSE's pieces, as a warp meets it at its end. It is aligned, to be read in two loads.
struct alignas(16) EndingPiece {
    int start;
    int end;
    int from_mark;
    int from_slice;  // the one that it starts in
    int scale_index;
    int place;  // among `all_squares`, which lie scale by scale
    int unused[2];
};

// The tables for RSE in slices. Warp w takes the samples from n·w / warps() on.
struct SlicePlan {
    const EndingPiece* pieces;  // in order of their ends, and then one that never ends
    const int* first_pieces;    // of each slice
    const int* start_marks;     // for each sample, the mark just before it, or -1 if none is needed
    const double* shapes;
    int n_scales;
    int n_segments;
};

// Computes RSE's curve: the mean of the pieces' RMS. Each warp goes through a slice of time twice.
// The first pass saves the slice's own sums where pieces start. The second works out each piece at
// its end, while the running sums are in registers. So a piece reads one mark and not two.
template <int ORDER>
DEVICE void mean_rms_in_slices(const Tile<Double>& x, int n, Double mean, const SlicePlan& plan,
                               double* sums, Real* all_squares, double* curve, int stride) {
    constexpr int N_SUMS = ORDER + 2;
    SHARED double before_slice[MANY_WARPS][N_SUMS][DOUBLES];
    const int from = Offset(n) * warp() / warps();
    const int to = Offset(n) * (warp() + 1) / warps();
    RunningSums<ORDER, false, 1> running_sums;
    Double* running = running_sums.running[0];

    Double u = splat<Double>(from - 0.5 * n);
    for (int t = from; t < to; ++t, u += 1.0) {
        if (plan.start_marks[t] >= 0) running_sums.save(sums + plan.start_marks[t]);
        running_sums.add(0, x[t] - mean, u);
    }
    UNROLL for (int p = 0; p < N_SUMS; ++p) {
        running[p] = sum_earlier_warps(running[p]);
        store(before_slice[warp()][p], running[p]);
    }
    sync();

    const EndingPiece* next = plan.pieces + plan.first_pieces[warp()];
    EndingPiece piece = *next;
    u = splat<Double>(from - 0.5 * n);
    for (int t = from; t < to; ++t, u += 1.0) {
        running_sums.add(0, x[t] - mean, u);
        for (; piece.end == t + 1; piece = *++next) {
            const double* shape = plan.shapes + piece.scale_index * SHAPE_SIZE;
            Double moments[N_SUMS];
            UNROLL for (int p = 0; p < N_SUMS; ++p) {
                moments[p] = (running[p] - load<Double>(before_slice[piece.from_slice][p])) -
                             load<Double>(sums + piece.from_mark + p * DOUBLES);
            }
            const double middle = 0.5 * (piece.start + t - n);
            Double squares = squares_from_moments<ORDER>(moments, middle, shape);
            const auto is_inexact = squares < shape[ROUNDING] * running[ORDER + 1];
            if (__builtin_expect(any_lane(is_inexact), false)) {
                const int length = piece.end - piece.start;
                squares = is_inexact
                              ? squares_from_samples<ORDER, false>(x.at(piece.start), length, shape)
                              : squares;
            }
            store(all_squares + Offset(piece.place) * DOUBLES, squares);
        }
    }
    sync();

    for (int s = warp(); s < plan.n_scales; s += warps()) {
        const Real* of_scale = all_squares + Offset(s) * plan.n_segments * DOUBLES;
        const Lane total = compensated_sum(plan.n_segments, [&](Offset i) {
            return vsqrt(load<Lane>(of_scale + i * DOUBLES, DOUBLES));
        });
        const Lane rms = total * Real(plan.shapes[s * SHAPE_SIZE + AVERAGING]);
        store(curve + Offset(s) * stride + x.column, rms, DOUBLES);
    }
}

// Computes DFA's curve: the RMS over all pieces of the window's running sum. The squares are pooled
// before the root is taken, so only their mean need stand clear of the rounding.
template <int ORDER>
DEVICE void pooled_rms(const Tile<Double>& x, int n, const double* means, const Plan& plan,
                       double* sums, double* curve, int stride) {
    RunningSums<ORDER, true, 1>{}.advance(x.data, n, 0, n, means, plan.marks, sums);
    const Double all_squares = load<Double>(sums + plan.marks[n - 1] + (ORDER + 1) * DOUBLES);
    for (int s = warp(); s < plan.n_scales; s += warps()) {
        const int length = plan.lengths[s];
        const int first = plan.first_pieces[s];
        const int end = plan.first_pieces[s + 1];
        const double* shape = plan.shapes + s * SHAPE_SIZE;
        const auto squares_of = [&](Offset i) {
            const int* piece = plan.pieces + i * PIECE_SIZE;
            return squares_from_sums<ORDER>(sums, piece, plan.middles[i], shape);
        };
        const Double rounding = shape[ROUNDING] * all_squares;
        Double total{};
        for (int i = first; i < end; ++i) total += squares_of(i);

        const auto is_inexact = total / double(end - first) < rounding;
        if (any_lane(is_inexact)) {
            Double recomputed{};
            for (int i = first; i < end; ++i) {
                Double squares = squares_of(i);
                const int start = (i - first) * length;
                if (any_lane(squares < rounding)) {
                    squares = squares < rounding
                                  ? squares_from_samples<ORDER, true>(x.at(start), length, shape)
                                  : squares;
                }
                recomputed += squares;
            }
            total = is_inexact ? recomputed : total;
        }
        store(curve + Offset(s) * stride + x.column, vsqrt(total / (double(end - first) * length)));
    }
}

}  // namespace detrend

// Computes RSE's curve, for an order from 0 to 2. detrend::SlicePlan describes the tables. A team
// has `scratch_size` doubles for its marks, and room in `all_squares` for each piece.
KERNEL(roughness, MANY_WARPS, const Real* tiles, int n, const double* window_stats, int order,
       const int* pieces, const int* first_pieces, const int* start_marks, const double* shapes,
       int n_scales, int n_segments, double* scratch, Offset scratch_size, Real* all_squares,
       double* curve, int stride) {
    using namespace detrend;
    const Tile<Double> x(tiles, n);
    const Double mean = load<Double>(window_stats + MEAN * stride + x.column);
    const auto* ending = reinterpret_cast<const EndingPiece*>(pieces);
    const SlicePlan plan{ending, first_pieces, start_marks, shapes, n_scales, n_segments};
    scratch += slot() * scratch_size;
    all_squares += slot() * n_scales * n_segments * DOUBLES;
    if (order == 0) mean_rms_in_slices<0>(x, n, mean, plan, scratch, all_squares, curve, stride);
    if (order == 1) mean_rms_in_slices<1>(x, n, mean, plan, scratch, all_squares, curve, stride);
    if (order == 2) mean_rms_in_slices<2>(x, n, mean, plan, scratch, all_squares, curve, stride);
}

// Computes DFA's curve, for an order from 1 to 3.
KERNEL(fluctuation, MANY_WARPS, const Real* tiles, int n, const double* window_stats, int order,
       const int* lengths, const int* pieces, const int* first_pieces, const int* marks,
       const double* middles, const double* shapes, int n_scales, int stage_length, double* scratch,
       Offset scratch_size, double* curve, int stride) {
    using namespace detrend;
    const Tile<Double> x(tiles, n);
    const double* means = window_stats + MEAN * stride + x.column;
    const Plan plan{lengths, pieces, first_pieces, marks, middles, shapes, n_scales, stage_length};
    scratch += slot() * scratch_size;
    if (order == 1) pooled_rms<1>(x, n, means, plan, scratch, curve, stride);
    if (order == 2) pooled_rms<2>(x, n, means, plan, scratch, curve, stride);
    if (order == 3) pooled_rms<3>(x, n, means, plan, scratch, curve, stride);
}
