// How often runs of samples (templates) resemble each other, for sample and approximate entropy.
//
// Only templates whose first samples lie close can match. So they are sorted into narrow buckets by
// that sample, and each run of lanes is compared with the nearby buckets alone: about one pair in 8.

namespace templates {

constexpr int BUCKETS = 1024, PER_TOLERANCE = 16;

struct Matches {
    Lane shorter, longer;
};

// Each lane's template, from `own` on, against those from `from` to `to`. Sample k of template i is
// sorted[k · pitch + i].
DEVICE Matches compare(const Real* sorted, int pitch, int m, Real limit, int own, int from,
                       int to) {
    Matches found{};
    const auto run = [&](int m) {
        for (int other = from; other < to; ++other) {
            const auto apart = [&](int k) {
                return magnitude(load<Lane>(sorted + k * pitch + own) - sorted[k * pitch + other]);
            };
            Lane farthest = apart(0);
            for (int k = 1; k < m; ++k) farthest = greater(apart(k), farthest);
            found.shorter = farthest <= limit ? found.shorter + Real(1) : found.shorter;
            found.longer =
                greater(farthest, apart(m)) <= limit ? found.longer + Real(1) : found.longer;
        }
    };
    if (m == 2) run(2);  // known to the compiler, the lanes' own samples stay in registers
    else run(m);
    return found;
}

}  // namespace templates

// The mean of the scaled window less its first sample, and the SD in the signal's unit.
KERNEL(mean_and_deviation, const Sample* samples, const Offset* starts, int windows, int n,
       const double* facts, double* moments, int stride) {
    const Offset window = own_item();
    if (window >= windows) return;
    const Sample* x = samples + starts[window];
    const double origin = x[0], scale = facts[SCALE * stride + window];
    const auto at = [&](int t, int count) { return (load<Double>(x + t, count) - origin) * scale; };
    const double mean = sum_in_double(n, at) / n;
    const double squares = sum_in_double(
        n, [&](int t, int count) { return (at(t, count) - mean) * (at(t, count) - mean); });
    if (!first_lane()) return;
    moments[window] = mean;
    moments[stride + window] = sqrt(squares / n) * fabs(facts[UNIT * stride + window]);
}

// Templates match within `per_deviation` of the SD in `moments`, plus `absolute`. It gives the
// pairs that match over m samples and over m + 1, or with `logs` the sums over all templates of the
// logarithm of their matches. A team is one warp.
KERNEL(template_matches, const Sample* samples, const Offset* starts, int n, int m, int logs,
       int strict, double per_deviation, double absolute, const double* moments,
       const double* facts, Real* scratch, int pitch, double* sums, int stride) {
    using namespace templates;
    const Offset window = team();
    const Sample* x = samples + starts[window];
    const Real scale = facts[SCALE * stride + window];
    const double tolerance = (per_deviation * moments[stride + window] + absolute) /
                             fabs(facts[UNIT * stride + window]);
    if (!(tolerance > 0)) {
        if (first_lane()) sums[window] = sums[stride + window] = not_a_number();
        return;
    }
    Real limit = lesser(tolerance, 2.0);  // the largest distance that matches
    if (strict ? limit >= tolerance : limit > tolerance) limit *= Real(1 - 0.5 * EPSILON);

    const int count = n - m + logs;
    const double mean = facts[MEAN * stride + window], per_unit = PER_TOLERANCE / tolerance;
    const auto bucket = [&](Real value) {
        return int(lesser(greater((value - mean) * per_unit + BUCKETS / 2, 0.0), BUCKETS - 1.0));
    };
    Real* sorted = scratch + slot() * (m + 1) * pitch;
    SHARED int firsts[BUCKETS + 1];
    if (first_lane()) {
        for (int b = 0; b <= BUCKETS; ++b) firsts[b] = 0;
        for (int t = 0; t < count; ++t) ++firsts[bucket(x[t] * scale)];
        for (int b = 0; b < BUCKETS; ++b) firsts[b + 1] += firsts[b];
        for (int t = 0; t < count; ++t) {
            const int place = --firsts[bucket(x[t] * scale)];
            for (int k = 0; k <= m; ++k)
                sorted[k * pitch + place] = t + k < n ? x[t + k] * scale : Real(not_a_number());
        }
        for (int k = 0; k <= m; ++k)
            for (int i = count; i < pitch; ++i) sorted[k * pitch + i] = not_a_number();
    }
    sync();

    double shorter = 0, longer = 0;
    for (int own = 0; own < count; own += WIDTH) {
        const int end = lesser(own + WIDTH, count);
        const int from = firsts[greater(bucket(sorted[own]) - PER_TOLERANCE - 1, 0)];
        const int to = firsts[lesser(bucket(sorted[end - 1]) + PER_TOLERANCE + 2, BUCKETS)];
        Matches found = compare(sorted, pitch, m, limit, own, logs ? from : end, to);
        if (logs) {
            found.shorter = logarithm(greater(found.shorter, splat<Lane>(1)));
            found.longer = logarithm(greater(found.longer, splat<Lane>(1)));
        } else {  // among the lanes, each pair is met twice and each template meets itself
            const Matches within = compare(sorted, pitch, m, limit, own, own, end);
            found.shorter += within.shorter / Real(2), found.longer += within.longer / Real(2);
        }
        shorter += across_lanes(found.shorter, Add{}), longer += across_lanes(found.longer, Add{});
    }
    if (!first_lane()) return;
    sums[window] = shorter - (logs ? 0 : count / 2.0);
    sums[stride + window] = longer - (logs ? 0 : count / 2.0);
}
