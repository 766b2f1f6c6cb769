// How often runs of samples (templates) resemble each other, for sample and approximate entropy.
//
// Only templates whose first samples lie close can match. So they are sorted into narrow buckets by
// that sample, and each run of lanes is compared with the nearby buckets alone: about one pair in 8.

namespace templates {

constexpr int BUCKETS = 1024, PER_TOLERANCE = 16;

// One window's templates, in order of their buckets. Sample k of template i is samples[k · pitch +
// i], and `edges` has the place of each bucket's first template, and then their number.
struct Sorted {
    Real* samples;
    int* edges;
    int pitch, m, count;
    double mean, per_unit;

    DEVICE int bucket(Real value) const {
        return int(lesser(greater((value - mean) * per_unit + BUCKETS / 2, 0.0), BUCKETS - 1.0));
    }
};

DEVICE void sort(const Sample* x, int n, Real scale, const Sorted& sorted) {
    const auto bucket = [&](int t) { return sorted.bucket(x[t] * scale); };
    SHARED int next[BUCKETS];  // each bucket's size, and then its next free place
    for (int b = 0; b < BUCKETS; b += LANES<Bits>) store(next + b, Bits{});
    sync();
    tally(next, BUCKETS, sorted.count, bucket, [](int, int) {});
    double before = 0;
    for (int b = 0; b < BUCKETS; b += DOUBLES) {
        const Double sizes = load<Double>(next + b), ends = running_sum(sizes) + before;
        store(next + b, ends - sizes);
        store(sorted.edges + b, ends - sizes);
        before = last_lane(ends);
    }
    if (first_lane()) sorted.edges[BUCKETS] = sorted.count;
    sync();
    const Real absent = not_a_number();
    tally(next, BUCKETS, sorted.count, bucket, [&](int t, int place) {
        for (int k = 0; k <= sorted.m; ++k)
            sorted.samples[k * sorted.pitch + place] = t + k < n ? x[t + k] * scale : absent;
    });
    for (int k = 0; k <= sorted.m; ++k)
        store(sorted.samples + k * sorted.pitch + sorted.count, splat<Lane>(absent));
    sync();
}

struct Matches {
    Lane shorter, longer;
};

// Each lane's template, from `own` on, against those from `from` to `to`.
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
KERNEL(mean_and_deviation, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows,
       int n, const double* window_stats, double* moments, int stride) {
    const Offset window = own_item();
    if (window >= n_windows) return;
    const Sample* x = samples + starts[window];
    const double origin = x[0], scale = window_stats[SCALE * stride + window];
    const auto at = [&](int t, int count) { return (load<Double>(x + t, count) - origin) * scale; };
    const double mean = sum_in_double(n, at) / n;
    const double squares = sum_in_double(
        n, [&](int t, int count) { return (at(t, count) - mean) * (at(t, count) - mean); });
    if (!first_lane()) return;
    moments[window] = mean;
    moments[stride + window] = sqrt(squares / n) * fabs(window_stats[UNIT * stride + window]);
}

// Templates match within `per_deviation` of the SD in `moments`, plus `absolute`. It gives the
// pairs that match over m samples and over m + 1, or with `logs` the sums over templates of the
// logarithm of their matches.
//
// A team takes `piece` of a window's templates, and gives two rows of `sums`. If a window has
// several pieces, a launch that `sorts` and has a piece of 0 comes first.
KERNEL(template_matches, ONE_WARP, const Sample* samples, const Offset* starts, int n_windows,
       int n, int sorts, int first_piece, int piece, int m, int logs, int strict,
       double per_deviation, double absolute, const double* moments, const double* window_stats,
       Real* scratch, int pitch, int* edges, double* sums, int stride) {
    using namespace templates;
    const Offset window = team() % n_windows, number = first_piece + team() / n_windows;
    sums += 2 * number * stride + window;
    const double tolerance = (per_deviation * moments[stride + window] + absolute) /
                             fabs(window_stats[UNIT * stride + window]);
    if (!(tolerance > 0)) {
        if (first_lane()) sums[0] = sums[stride] = not_a_number();
        return;
    }
    Real limit = lesser(tolerance, 2.0);  // the largest distance that matches
    if (strict ? limit >= tolerance : limit > tolerance) limit *= Real(1 - 0.5 * EPSILON);

    const int count = n - m + logs, first = number * piece, last = lesser(first + piece, count);
    Real* sorted = scratch + slot(window) * (m + 1) * pitch;
    edges += slot(window) * (BUCKETS + 1);
    const double mean = window_stats[MEAN * stride + window];
    const Sorted order{sorted, edges, pitch, m, count, mean, PER_TOLERANCE / tolerance};
    if (sorts) sort(samples + starts[window], n, window_stats[SCALE * stride + window], order);

    double shorter = 0, longer = 0;
    for (int own = first; own < last; own += WIDTH) {
        const int end = lesser(own + WIDTH, count);
        const int from = edges[greater(order.bucket(sorted[own]) - PER_TOLERANCE - 1, 0)];
        const int to = edges[lesser(order.bucket(sorted[end - 1]) + PER_TOLERANCE + 2, BUCKETS)];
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
    const double with_themselves = logs ? 0 : (last - first) / 2.0;
    sums[0] = shorter - with_themselves;
    sums[stride] = longer - with_themselves;
}
