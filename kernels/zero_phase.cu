// A cascade of second-order sections run forwards and then backwards, as scipy.signal.sosfiltfilt.
//
//   filter_both_ways:
//     x = the row, extended by `pad` samples at both ends by point reflection
//     for direction in (forwards, backwards):
//         x *= gain
//         for b1, b2, a1, a2 in sections:   # whose b0 are all in the gain
//             z1, z2 = the steady state for the first value
//             for t in direction:
//                 y = x[t] + z1
//                 z1 = b1 * x[t] + z2 - a1 * y
//                 z2 = b2 * x[t] - a2 * y
//                 x[t] = y
//
// Each step needs the one before, but two things let the work be divided. The filter forgets, so a
// team takes `body` samples of a row, plus a `margin` on both sides that is long enough for it to
// settle. It is also linear, so each of the team's lanes takes a *run* of those samples. The lanes
// filter their runs from rest, add up by a parallel scan what each run leaves to the later ones,
// and filter again from the true states. That fills a GPU. A CPU uses cpu/filter_pieces.cu, unless
// the margins are very long.

namespace zero_phase {

constexpr int SECTIONS_PER_PASS = 4;  // the host pads their number to a multiple
constexpr int MAX_PASSES = 3;         // for a band-pass of order 12
constexpr int STATES = 2 * SECTIONS_PER_PASS;
constexpr int MAX_LANES = 256;  // in a team

// The columns of `sections`. STEADY1 and STEADY2 are the state after a constant input of 1.
enum Section { B1, B2, A1, A2, STEADY1, STEADY2, SECTION_SIZE };

// Returns sample t of a row that is extended beyond its ends by point reflection.
DEVICE double read_extended(const Real* row, int n, int t) {
    if (t < 0) return 2.0 * row[0] - row[-t];
    return t < n ? row[t] : 2.0 * row[n - 1] - row[n - 2 - (t - n)];
}

DEVICE Double infinity_to_nan(Double x) { return x + x * 0.0; }

// Filters each lane's run of values, which lie `hop` apart, and updates `state`. With WRITE, the
// output replaces the values. `previous` is the value before the run. After a NaN, the filter
// restarts as if the next value had always been there. Returns 0 where that happened, or else 1.
// With USUAL it gives the same bits twice as fast, if no value is NaN and each b2 is 1, as for
// an even order.
template <bool WRITE, bool USUAL = false>
DEVICE Double filter_run(double* values, Offset hop, int run_length, const double* sections,
                         Double previous, Double* state) {
    double c[SECTIONS_PER_PASS][STEADY1];  // the coefficients, as copies that no store can change
    UNROLL for (int s = 0; s < SECTIONS_PER_PASS; ++s) {
        UNROLL for (int k = 0; k < STEADY1; ++k) c[s][k] = sections[s * SECTION_SIZE + k];
    }
    Double unbroken = splat<Double>(1);
    for (int t = 0; t < run_length; ++t, values += hop) {
        Double x = load<Double>(values);
        // This tests for NaN. With is_nan, NVRTC would unroll the loop and make more code.
        const auto restarts = previous != previous;
        previous = x;
        if (!USUAL && __builtin_expect(any_lane(restarts), 0)) {
            Double level = x;  // of the constant input to section s
            unbroken = restarts ? Double{} : unbroken;
            UNROLL for (int s = 0; s < SECTIONS_PER_PASS; ++s) {
                const double* steady = sections + s * SECTION_SIZE + STEADY1;
                state[2 * s] = restarts ? steady[0] * level : state[2 * s];
                state[2 * s + 1] = restarts ? steady[1] * level : state[2 * s + 1];
                level *= 1 + steady[0];
            }
        }
        UNROLL for (int s = 0; s < SECTIONS_PER_PASS; ++s) {
            const Double y = x + state[2 * s];
            state[2 * s] = (c[s][B1] * x + state[2 * s + 1]) - c[s][A1] * y;
            state[2 * s + 1] = (USUAL ? x : in_register(c[s][B2] * x)) - c[s][A2] * y;
            x = y;
        }
        if (WRITE) store(values, x);
    }
    return unbroken;
}

// Filters all of the team's runs in one direction. `upstream` is -1 to go forwards and 1 to go
// backwards: the step from a lane to the one whose run comes before. `values` points to lane 0's
// first value in that direction. `decays` has the matrices that take a state through 1, 2, 4, ...
// runs of silence.
DEVICE void filter_one_way(double* values, int upstream, int run_length, const double* sections,
                           const double* decays) {
    SHARED double published[STATES + 1][MAX_LANES];  // each lane's state, and its `unbroken`
    const int n_lanes = warps() * DOUBLES;
    const int warp_start = warp() * DOUBLES;  // this warp's first lane in the team
    const Offset hop = -upstream * n_lanes;
    // Returns a row's values from the lanes `distance` runs earlier, or `fill` where there is none.
    const auto read_earlier = [&](const double* row, int distance, double fill) {
        return gather<Double>([&](int l) {
            const int lane = warp_start + l + upstream * distance;
            return lane >= 0 && lane < n_lanes ? row[lane] : fill;
        });
    };
    Double state[STATES] = {};
    Double unbroken;
    const auto publish = [&] {
        sync();
        UNROLL for (int i = 0; i < STATES; ++i) store(published[i] + warp_start, state[i]);
        store(published[STATES] + warp_start, unbroken);
        sync();
    };

    // Find the state in which each run ends if it starts from rest.
    sync();
    const Double previous = read_earlier(values + (run_length - 1) * hop, 1, not_a_number());
    unbroken = filter_run<false>(values + warp_start, hop, run_length, sections, previous, state);

    // Add what the earlier runs leave, from twice as far in each round. Nothing passes a restart.
    for (int distance = 1; distance < n_lanes; distance *= 2, decays += STATES * STATES) {
        publish();
        for (int j = 0; j < STATES; ++j) {
            const Double carried =
                unbroken > 0.0 ? read_earlier(published[j], distance, 0) : Double{};
            UNROLL for (int i = 0; i < STATES; ++i) state[i] += decays[j * STATES + i] * carried;
        }
        unbroken *= read_earlier(published[STATES], distance, 0);
    }

    // Filter each run from the state in which the one before truly ends.
    publish();
    UNROLL for (int i = 0; i < STATES; ++i) state[i] = read_earlier(published[i], 1, 0);
    filter_run<true>(values + warp_start, hop, run_length, sections, previous, state);
}

}  // namespace zero_phase

// A team filters `span` samples of the extended row, and writes `body` of them. Each lane has
// `run_length` of those samples, and NaN where they run out.
KERNEL(filter_both_ways, MANY_WARPS, const Real* rows, int n, int pad, int body, int margin,
       int span, int run_length, double gain, const double* sections, int n_sections,
       const double* decays, int decay_size, double* scratch, Real* out) {
    using namespace zero_phase;
    const RowPiece part(n, body);
    const Real* row = rows + part.row * n;
    const int n_lanes = warps() * DOUBLES;
    const int warp_start = warp() * DOUBLES;
    const int start = vmin(vmax(part.start - margin, -pad), n + pad - span);

    // Copy the runs into the scratch memory, as (run_length, n_lanes).
    double* values = scratch + slot() * run_length * n_lanes;
    for (int i = 0; i < run_length; ++i) {
        const int first = start + warp_start * run_length + i;
        const Double x = gather<Double>([&](int l) {
            const int t = first + l * run_length;
            return t < start + span ? read_extended(row, n, t) : not_a_number();
        });
        store(values + Offset(i) * n_lanes + warp_start, infinity_to_nan(x * gain));
    }

    for (int upstream = -1; upstream <= 1; upstream += 2) {  // forwards, and then backwards
        for (int s = 0; s < n_sections; s += SECTIONS_PER_PASS) {
            filter_one_way(values + (upstream > 0) * Offset(run_length - 1) * n_lanes, upstream,
                           run_length, sections + s * SECTION_SIZE,
                           decays + s / SECTIONS_PER_PASS * decay_size);
        }
    }

    // Each lane copies out what its run has of the body.
    scatter(Double{}, [&](int l, double) {
        const int run_start = start + (warp_start + l) * run_length;
        const int copy_end = vmin(run_start + run_length, part.start + part.length);
        for (int t = vmax(run_start, part.start); t < copy_end; ++t) {
            const double value = values[Offset(t - run_start) * n_lanes + warp_start + l];
            out[part.row * n + t] = Real(value * gain);
        }
    });
}
