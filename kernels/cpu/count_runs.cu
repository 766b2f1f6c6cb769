// RSE of order 1 of 16-bit counts, with each lane on a run of windows that overlap.
//
// Running sums of counts are exact in double. So the windows of a run can share them, no value
// depends on where its run began, and no piece has to be done again from its samples.

namespace count_runs {

using namespace detrend;

constexpr int SIDES = WIDTH / DOUBLES, SIDE = 3 * DOUBLES;
constexpr int STAGE = 32;  // as in _ops/detrend_plan.py

// The columns of `terms`, with a row for each scale of each window of a run.
enum Term { LENGTH, SLOPE_WEIGHT, TERM_SIZE };

// A piece's squares times its length, in which the level of the counts cancels exactly.
DEVICE Double squares_of(const double* from, const double* to, double middle, const double* term) {
    const auto sum = [&](int p) {
        return load<Double>(to + p * DOUBLES) - load<Double>(from + p * DOUBLES);
    };
    const Double level = sum(0), slope = sum(1) - middle * level;
    return (sum(2) * term[LENGTH] - level * level) - slope * term[SLOPE_WEIGHT] * slope;
}

// Adds the root of each piece's squares to its total. Those steps take longer than a CPU looks
// ahead, so each call takes three earlier pieces one step further.
struct Roots {
    static constexpr int DELAY = 3;
    Lane least;  // squares below this are rounding
    Real* totals[DELAY];
    Double newest[SIDES] = {};
    Lane squares{}, rooted{};

    template <class F> DEVICE void add(Real* total, F squares_of_side) {
        store(totals[2], load<Lane>(totals[2]) + rooted);
        rooted = root(squares > least ? squares : Lane{});
        squares = side_by_side([&](int side) { return newest[side]; });
        UNROLL for (int side = 0; side < SIDES; ++side) newest[side] = squares_of_side(side);
        totals[2] = totals[1], totals[1] = totals[0], totals[0] = total;
    }
};

}  // namespace count_runs

// `run_windows` has the numbers of each run's `windows_per_run` windows, which span n samples. The
// plan and `scratch` are as in mean_rms, with scales of its own for each of those windows.
KERNEL(roughness_of_runs, ONE_WARP, const short* samples, const Offset* starts,
       const int* run_windows, int windows_per_run, int n, const int* pieces,
       const int* first_pieces, const int* marks, const double* middles, const double* terms,
       int n_scales, int n_segments, double* scratch, const double* window_stats, double* curve,
       int stride) {
    using namespace count_runs;
    run_windows += team() * WIDTH * windows_per_run;
    const short* runs[WIDTH];
    for (int l = 0; l < WIDTH; ++l) runs[l] = samples + starts[run_windows[l * windows_per_run]];
    Real* totals = reinterpret_cast<Real*>(scratch);
    double* sums = scratch + windows_per_run * n_scales * WIDTH;
    std::memset(totals, 0, windows_per_run * n_scales * sizeof(Lane));

    // Whole numbers that are not on a line leave squares of at least 1/6.
    Roots roots{splat<Lane>(terms[LENGTH] / 12), {totals, totals, totals}};
    RunningSums<1, false, SIDES> kept;
    kept.put(sums);
    Double u = splat<Double>(-0.5 * n);
    for (int first = 0; first < n; first += STAGE, ++first_pieces) {
        const int count = lesser(STAGE, n - first);
        Real tile[STAGE * WIDTH];
        UNROLL for (int l = 0; l < WIDTH; ++l) prefetch_for_later(runs[l] + first + 4 * STAGE);
        transpose_into(tile, count, [&](int l, int t, int lanes) {
            return load<Lane>(runs[l] + first + t, lanes);
        });
        for (Offset t = 0; t < count; ++t, u += 1.0) {
            UNROLL for (int side = 0; side < SIDES; ++side) {
                const Double y = load<Double>(tile + t * WIDTH + side * DOUBLES);
                Double* running = kept.running[side];
                running[0] += y, running[1] += y * u, running[2] += y * y;
            }
            kept.put(sums + marks[first + t]);
        }
        for (Offset i = first_pieces[0], last = first_pieces[1]; i < last; ++i) {
            const int* piece = pieces + i * PIECE_SIZE;
            const Offset scale = piece[SCALE_INDEX];
            const double *from = sums + piece[FROM_MARK], *to = sums + piece[TO_MARK];
            const double* term = terms + scale * TERM_SIZE;
            roots.add(totals + scale * WIDTH, [&](int side) {
                return squares_of(from + side * SIDE, to + side * SIDE, middles[i], term);
            });
        }
    }
    for (int i = 0; i < Roots::DELAY; ++i) roots.add(totals, [](int) { return Double{}; });

    for (Offset s = 0; s < n_scales; ++s) {
        const double averaging = 1 / (n_segments * terms[s * TERM_SIZE + LENGTH]);
        for (int w = 0; w < windows_per_run; ++w) {
            scatter(load<Lane>(totals + (w * n_scales + s) * WIDTH), [&](int l, double total) {
                const Offset window = run_windows[l * windows_per_run + w];
                const double scale = std::fabs(window_stats[SCALE * stride + window]);
                curve[s * stride + window] = total * averaging * scale;
            });
        }
    }
}
