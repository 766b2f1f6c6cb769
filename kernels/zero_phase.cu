// A cascade of second-order sections run forwards and then backwards, as scipy.signal.sosfiltfilt.
//
// A recursion cannot be split along time exactly, but it forgets: each lane takes `body` samples of
// a row, plus a `margin` on both sides that is long enough for the filter to have settled.

namespace zero_phase {

constexpr int AT_ONCE = 4;  // sections; the host pads their number to a multiple
enum Section { B0, B1, B2, A1, A2, STEADY1, STEADY2, SECTION_SIZE };

// Filters `count` values in place, `hop` apart. At the start, and after any value that is not
// finite, the state is set as if the next value had always been there.
DEVICE void run(double* values, Offset hop, int count, const double* sections) {
    Double first[AT_ONCE] = {}, second[AT_ONCE] = {}, before = splat<Double>(not_a_number());
    for (int t = 0; t < count; ++t, values += hop) {
        Double x = load<Double>(values);
        const auto fresh = before != before;
        before = x;
        if (__builtin_expect(any_lane(fresh), 0)) {
            Double level = x;
            UNROLL for (int s = 0; s < AT_ONCE; ++s) {
                const double* c = sections + s * SECTION_SIZE;
                first[s] = fresh ? c[STEADY1] * level : first[s];
                second[s] = fresh ? c[STEADY2] * level : second[s];
                level *= c[B0] + c[STEADY1];
            }
        }
        UNROLL for (int s = 0; s < AT_ONCE; ++s) {
            const double* c = sections + s * SECTION_SIZE;
            const Double y = c[B0] * x + first[s];
            first[s] = (c[B1] * x + second[s]) - c[A1] * y;
            second[s] = c[B2] * x - c[A2] * y;
            x = y;
        }
        store(values, x);
    }
}

}  // namespace zero_phase

// Each lane filters `span` samples of the row, which is extended by `pad` at both ends by point
// reflection. A team is one part here, since it has scratch memory of its own.
KERNEL(filter_both_ways, const Real* rows, int row_count, int n, int pad, int body, int margin,
       int span, const double* sections, int section_count, double* scratch, Real* out) {
    using namespace zero_phase;
    const int pieces = (n + body - 1) / body;
    SHARED Offset row_of[DOUBLES];
    SHARED int start_of[DOUBLES], from_of[DOUBLES], to_of[DOUBLES];
    scatter(Double{}, [&](int l, double) {
        const Offset item = team() * DOUBLES + l;
        const bool spare = item >= Offset(row_count) * pieces;
        row_of[l] = spare ? 0 : item / pieces * n;
        from_of[l] = item % pieces * body;
        to_of[l] = spare ? 0 : lesser(from_of[l] + body, n);
        start_of[l] = lesser(greater(from_of[l] - margin, -pad), n + pad - span);
    });

    double* values = scratch + slot() * span * DOUBLES;
    for (int i = 0; i < span; ++i) {
        const bool inside = i >= pad && i < span - pad;
        const Double x = gather<Double>([&](int l) -> double {
            const Real* row = rows + row_of[l];
            const int t = start_of[l] + i;
            if (inside || (t >= 0 && t < n)) return row[t];
            return t < 0 ? 2.0 * row[0] - row[-t] : 2.0 * row[n - 1] - row[n - 2 - (t - n)];
        });
        store(values + Offset(i) * DOUBLES, x + x * 0.0);  // infinity becomes NaN
    }
    for (int s = 0; s < section_count; s += AT_ONCE)
        run(values, DOUBLES, span, sections + s * SECTION_SIZE);
    for (int s = 0; s < section_count; s += AT_ONCE)
        run(values + Offset(span - 1) * DOUBLES, -DOUBLES, span, sections + s * SECTION_SIZE);

    scatter(Double{}, [&](int l, double) {
        for (int t = from_of[l]; t < to_of[l]; ++t)
            out[row_of[l] + t] = Real(values[Offset(t - start_of[l]) * DOUBLES + l]);
    });
}
