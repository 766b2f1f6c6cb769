// A cascade of second-order sections run forwards and then backwards, as scipy.signal.sosfiltfilt.
//
// A recursion forgets, so a team takes `body` samples of a row, plus a `margin` on both sides that
// is long enough for the filter to have settled. It is also linear, so the team's lanes each take
// a run of those. They filter their runs from rest, add up what each run leaves to the later ones,
// and filter again from the true states.

namespace zero_phase {

constexpr int AT_ONCE = 4;  // sections; the host pads their number to a multiple
constexpr int STATES = 2 * AT_ONCE;
constexpr int MOST_LANES = 256;
enum Section { B0, B1, B2, A1, A2, STEADY1, STEADY2, SECTION_SIZE };

// Filters `count` values, `hop` apart, in place if KEEP. After a value that is not finite, the
// state is set as if the next value had always been there. Gives 0 where that happened, or else 1.
template <bool KEEP>
DEVICE Double run(double* values, Offset hop, int count, const double* sections, Double before,
                  Double* state) {
    double c[AT_ONCE][STEADY1];  // copies, which a store to `values` cannot change
    UNROLL for (int s = 0; s < AT_ONCE; ++s)
        UNROLL for (int k = 0; k < STEADY1; ++k) c[s][k] = sections[s * SECTION_SIZE + k];
    Double unbroken = splat<Double>(1);
    for (int t = 0; t < count; ++t, values += hop) {
        Double x = load<Double>(values);
        const auto fresh = before != before;
        before = x;
        if (__builtin_expect(any_lane(fresh), 0)) {
            Double level = x;
            unbroken = fresh ? Double{} : unbroken;
            UNROLL for (int s = 0; s < AT_ONCE; ++s) {
                const double* steady = sections + s * SECTION_SIZE + STEADY1;
                state[2 * s] = fresh ? steady[0] * level : state[2 * s];
                state[2 * s + 1] = fresh ? steady[1] * level : state[2 * s + 1];
                level *= c[s][B0] + steady[0];
            }
        }
        UNROLL for (int s = 0; s < AT_ONCE; ++s) {
            const Double y = c[s][B0] * x + state[2 * s];
            state[2 * s] = (c[s][B1] * x + state[2 * s + 1]) - c[s][A1] * y;
            state[2 * s + 1] = c[s][B2] * x - c[s][A2] * y;
            x = y;
        }
        if (KEEP) store(values, x);
    }
    return unbroken;
}

// One way through the team's runs. `values` is lane 0's first value that way, and the lane before
// each is `side` away. `decays` takes a state through 1, 2, 4, ... runs of silence.
DEVICE void sweep(double* values, int side, int count, const double* sections,
                  const double* decays) {
    SHARED double kept[STATES + 1][MOST_LANES];
    const int lanes = warps() * DOUBLES, own = warp() * DOUBLES;
    const Offset hop = -side * lanes;
    const auto earlier = [&](const double* row, int distance, double otherwise) {
        return gather<Double>([&](int l) {
            const int lane = own + l + side * distance;
            return lane >= 0 && lane < lanes ? row[lane] : otherwise;
        });
    };
    Double state[STATES] = {}, unbroken;
    const auto publish = [&] {
        sync();
        UNROLL for (int i = 0; i < STATES; ++i) store(kept[i] + own, state[i]);
        store(kept[STATES] + own, unbroken);
        sync();
    };

    sync();
    const Double before = earlier(values + (count - 1) * hop, 1, not_a_number());
    unbroken = run<false>(values + own, hop, count, sections, before, state);
    for (int distance = 1; distance < lanes; distance *= 2, decays += STATES * STATES) {
        publish();
        for (int j = 0; j < STATES; ++j) {
            const Double left = unbroken > 0.0 ? earlier(kept[j], distance, 0) : Double{};
            UNROLL for (int i = 0; i < STATES; ++i) state[i] += decays[j * STATES + i] * left;
        }
        unbroken *= earlier(kept[STATES], distance, 0);
    }
    publish();
    UNROLL for (int i = 0; i < STATES; ++i) state[i] = earlier(kept[i], 1, 0);
    run<true>(values + own, hop, count, sections, before, state);
}

}  // namespace zero_phase

// A team filters `span` samples of the row, which is extended by `pad` at both ends by point
// reflection. Each lane has `run_length` of them, and NaN where they run out.
KERNEL(filter_both_ways, MANY_WARPS, const Real* rows, int n, int pad, int body, int margin,
       int span, int run_length, const double* sections, int n_sections, const double* decays,
       int decay_size, double* scratch, Real* out) {
    using namespace zero_phase;
    const RowPiece piece(n, body);
    const Real* row = rows + piece.row * n;
    const int lanes = warps() * DOUBLES, own = warp() * DOUBLES;
    const int start = lesser(greater(piece.from - margin, -pad), n + pad - span);
    const int end = lesser(start + span, n);

    double* values = scratch + slot() * run_length * lanes;
    for (int i = 0; i < run_length; ++i) {
        const int first = start + own * run_length + i;
        const bool inside = first >= 0 && first + (DOUBLES - 1) * run_length < end;
        const Double x = gather<Double>([&](int l) -> double {
            const int t = first + l * run_length;
            if (inside || (t >= 0 && t < end)) return row[t];
            if (t >= start + span) return not_a_number();
            return t < 0 ? 2.0 * row[0] - row[-t] : 2.0 * row[n - 1] - row[n - 2 - (t - n)];
        });
        store(values + Offset(i) * lanes + own, x + x * 0.0);  // infinity becomes NaN
    }
    for (int side = -1; side <= 1; side += 2)
        for (int s = 0; s < n_sections; s += AT_ONCE)
            sweep(values + (side > 0) * Offset(run_length - 1) * lanes, side, run_length,
                  sections + s * SECTION_SIZE, decays + s / AT_ONCE * decay_size);

    scatter(Double{}, [&](int l, double) {
        const int first = start + (own + l) * run_length;
        const int to = lesser(first + run_length, piece.from + piece.count);
        for (int t = greater(first, piece.from); t < to; ++t)
            out[piece.row * n + t] = Real(values[Offset(t - first) * lanes + own + l]);
    });
}
