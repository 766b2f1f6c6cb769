// RSE of order 1 of 16-bit counts, on a CPU.
//
//   roughness_of_runs:
//     for window in run:
//         for s, length in enumerate(lengths):
//             pieces = [window[t : t + length] for t in starts[s]]
//             curve[s] = mean(rms(piece - line_fit(piece)) for piece in pieces)
//
// This is the method of `roughness` in detrend.cu, but each lane takes a *run* of windows that
// overlap. Running sums of counts are exact in double. So the windows of a run can share them, no
// value depends on where its run began, and no piece has to be computed again from its samples.

namespace count_runs {

using namespace detrend;

constexpr int PARTS = WIDTH / DOUBLES;  // the Doubles in a Lane
constexpr int PART_SIZE = 3 * DOUBLES;  // doubles in a mark: the sums of y, u·y and y²
constexpr int STAGE = 32;               // as in _ops/detrend_plan.py

// The columns of `terms`, which has a row for each scale of each window of a run.
enum Term { LENGTH, SLOPE_WEIGHT, TERM_SIZE };

// Returns a piece's sum of squared residuals times its length, from the sums at its two marks. In
// that product the level of the counts cancels exactly.
DEVICE Double squares_of(const double* from, const double* to, double middle, const double* term) {
    const auto sum = [&](int p) {
        return load<Double>(to + p * DOUBLES) - load<Double>(from + p * DOUBLES);
    };
    const Double level = sum(0);
    const Double slope = sum(1) - middle * level;
    return (sum(2) * term[LENGTH] - level * level) - slope * term[SLOPE_WEIGHT] * slope;
}

// A software pipeline that adds the root of each piece's squares to its total. Those steps take
// longer than a CPU looks ahead, so each call takes three earlier pieces one step further.
struct RootPipeline {
    static constexpr int DELAY = 3;
    Lane min_squares;     // smaller ones are rounding
    Real* totals[DELAY];  // where the pieces under way belong, the newest first
    Double newest[PARTS] = {};
    Lane squares{};
    Lane roots{};

    // Starts a piece, and finishes the one that was started DELAY calls ago.
    template <class F> DEVICE void push(Real* total, F squares_of_part) {
        store(totals[2], load<Lane>(totals[2]) + roots);
        roots = vsqrt(squares > min_squares ? squares : Lane{});
        squares = join_doubles([&](int part) { return newest[part]; });
        UNROLL for (int part = 0; part < PARTS; ++part) newest[part] = squares_of_part(part);
        totals[2] = totals[1];
        totals[1] = totals[0];
        totals[0] = total;
    }
};

}  // namespace count_runs

// `run_windows` has the indices of each run's `windows_per_run` windows, which span n samples. The
// tables and `scratch` are as in detrend::mean_rms, with separate scales for each of those windows.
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
    RootPipeline pipeline{splat<Lane>(terms[LENGTH] / 12), {totals, totals, totals}};
    RunningSums<1, false, PARTS> running_sums;
    running_sums.save(sums);
    Double u = splat<Double>(-0.5 * n);
    for (int first = 0; first < n; first += STAGE, ++first_pieces) {
        // Pack this stage's samples into a small tile.
        const int stage_length = vmin(STAGE, n - first);
        Real tile[STAGE * WIDTH];
        UNROLL for (int l = 0; l < WIDTH; ++l) prefetch_for_later(runs[l] + first + 4 * STAGE);
        transpose_into(tile, stage_length, [&](int l, int t, int count) {
            return load<Lane>(runs[l] + first + t, count);
        });

        for (Offset t = 0; t < stage_length; ++t, u += 1.0) {
            UNROLL for (int part = 0; part < PARTS; ++part) {
                const Double y = load<Double>(tile + t * WIDTH + part * DOUBLES);
                Double* running = running_sums.running[part];
                running[0] += y;
                running[1] += y * u;
                running[2] += y * y;
            }
            running_sums.save(sums + marks[first + t]);
        }

        // Work out the pieces that end in this stage.
        const Offset first_piece = first_pieces[0];
        const Offset end_piece = first_pieces[1];
        for (Offset i = first_piece; i < end_piece; ++i) {
            const int* piece = pieces + i * PIECE_SIZE;
            const Offset scale = piece[SCALE_INDEX];
            const double* from = sums + piece[FROM_MARK];
            const double* to = sums + piece[TO_MARK];
            const double* term = terms + scale * TERM_SIZE;
            pipeline.push(totals + scale * WIDTH, [&](int part) {
                return squares_of(from + part * PART_SIZE, to + part * PART_SIZE, middles[i], term);
            });
        }
    }
    // Empty pieces push the last real ones through.
    for (int i = 0; i < RootPipeline::DELAY; ++i)
        pipeline.push(totals, [](int) { return Double{}; });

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
