// How often runs of samples, or *templates*, resemble each other: sample and approximate entropy.
//
//   mean_and_deviation:
//     moments = mean(x - x[0]), std(x)
//   template_matches:
//     for length in (m, m + 1):
//         match[i, j] = max(abs(x[i : i + length] - x[j : j + length])) <= tolerance
//         sums[length] = sum(log(match.sum(axis=1))) if logs else count(match[i, j] for i < j)
//
// Only templates whose first samples lie close can match. So a counting sort puts them into narrow
// buckets by that sample. Each lane then holds one template, and a vector of them is compared with
// the nearby buckets alone, which is about one pair in 8. One pass serves both lengths.

namespace templates {

constexpr int BUCKETS = 1024;
constexpr int BUCKETS_PER_TOLERANCE = 16;

// One window's templates, in the order of their buckets.
struct Sorted {
    Real* samples;  // sample k of template i is samples[k * pitch + i]
    int* edges;     // the index of each bucket's first template, and then their number
    int pitch;
    int m;
    int n_templates;
    double mean;  // lies in the middle bucket
    double buckets_per_unit;

    // Returns the bucket of a first sample. The two outermost take all that lie beyond.
    DEVICE int bucket(Real value) const {
        const double position = (value - mean) * buckets_per_unit + BUCKETS / 2;
        return int(vmin(vmax(position, 0.0), BUCKETS - 1.0));
    }
};

// Fills `sorted` with the scaled templates of m + 1 samples, by a counting sort. NaN, which matches
// nothing, stands for samples beyond the window and pads each row.
DEVICE void sort(const Sample* x, int n, Real scale, const Sorted& sorted) {
    const auto bucket = [&](int t) { return sorted.bucket(x[t] * scale); };
    SHARED int next[BUCKETS];  // each bucket's size, and later its next free place
    for (int b = 0; b < BUCKETS; b += LANES<Bits>) store(next + b, Bits{});
    sync();
    count_by_key(next, BUCKETS, sorted.n_templates, bucket, [](int, int) {});

    double n_earlier = 0;
    for (int b = 0; b < BUCKETS; b += DOUBLES) {
        const Double sizes = load<Double>(next + b);
        const Double ends = prefix_sum(sizes) + n_earlier;
        store(next + b, ends - sizes);
        store(sorted.edges + b, ends - sizes);
        n_earlier = last_lane(ends);
    }
    if (first_lane()) sorted.edges[BUCKETS] = sorted.n_templates;
    sync();

    const Real absent = not_a_number();
    count_by_key(next, BUCKETS, sorted.n_templates, bucket, [&](int t, int place) {
        for (int k = 0; k <= sorted.m; ++k)
            sorted.samples[k * sorted.pitch + place] = t + k < n ? x[t + k] * scale : absent;
    });
    for (int k = 0; k <= sorted.m; ++k)
        store(sorted.samples + k * sorted.pitch + sorted.n_templates, splat<Lane>(absent));
    sync();
}

// Each lane's number of matches over m samples, and over m + 1.
struct Matches {
    Lane shorter;
    Lane longer;
};

// Counts the matches of the lanes' templates, which start at `base`, among those from `first` to
// before `end`.
DEVICE Matches count_matches(const Real* sorted, int pitch, int m, Real limit, int base, int first,
                             int end) {
    Matches matches{};
    const auto compare_all = [&](int m) {
        for (int other = first; other < end; ++other) {
            const auto difference = [&](int k) {
                return vabs(load<Lane>(sorted + k * pitch + base) - sorted[k * pitch + other]);
            };
            Lane distance = difference(0);
            for (int k = 1; k < m; ++k) distance = vmax(difference(k), distance);
            matches.shorter = distance <= limit ? matches.shorter + Real(1) : matches.shorter;
            matches.longer =
                vmax(distance, difference(m)) <= limit ? matches.longer + Real(1) : matches.longer;
        }
    };
    if (m == 2) compare_all(2);  // with a constant m, the lanes' samples stay in registers
    else compare_all(m);
    return matches;
}

}  // namespace templates

// Writes two rows: the mean of the scaled window less its first sample, and the SD in the signal's
// unit. A warp takes one window.
KERNEL(mean_and_deviation, MANY_WARPS, const Sample* samples, const Offset* starts, int n_windows,
       int n, const double* window_stats, double* moments, int stride) {
    const Offset window = warp_item();
    if (window >= n_windows) return;
    const Sample* x = samples + starts[window];
    const double origin = x[0];
    const double scale = window_stats[SCALE * stride + window];
    const auto at = [&](int t, int count) { return (load<Double>(x + t, count) - origin) * scale; };
    const double mean = sum_row_in_double(n, at) / n;
    const double squares = sum_row_in_double(
        n, [&](int t, int count) { return (at(t, count) - mean) * (at(t, count) - mean); });
    if (!first_lane()) return;
    moments[window] = mean;
    moments[stride + window] = sqrt(squares / n) * fabs(window_stats[UNIT * stride + window]);
}

// Counts the pairs that match over m samples and over m + 1. With `logs` it sums the logarithm of
// each template's number of matches instead. The tolerance is `per_deviation` times the SD in
// `moments`, plus `absolute`. If `strict`, a distance must be below it.
//
// A team takes `piece` of a window's templates, and writes two rows of `sums`. If a window has
// several pieces, a launch that `sorts` and has a `piece` of 0 comes first.
KERNEL(template_matches, ONE_WARP, const Sample* samples, const Offset* starts, int n_windows,
       int n, int sorts, int first_piece, int piece, int m, int logs, int strict,
       double per_deviation, double absolute, const double* moments, const double* window_stats,
       Real* scratch, int pitch, int* edges, double* sums, int stride) {
    using namespace templates;
    const Offset window = team() % n_windows;
    const Offset piece_index = first_piece + team() / n_windows;
    sums += 2 * piece_index * stride + window;
    const double tolerance = to_scaled_unit(per_deviation * moments[stride + window] + absolute,
                                            window_stats, stride, window);
    if (!(tolerance > 0)) {  // also for NaN
        if (first_lane()) sums[0] = sums[stride] = not_a_number();
        return;
    }
    Real limit = vmin(tolerance, 2.0);  // the largest distance that matches
    if (strict ? limit >= tolerance : limit > tolerance) limit = next_below(limit);

    const int n_templates = n - m + logs;
    const int first = piece_index * piece;
    const int end = vmin(first + piece, n_templates);
    Real* rows = scratch + slot(window) * (m + 1) * pitch;
    edges += slot(window) * (BUCKETS + 1);
    const double mean = window_stats[MEAN * stride + window];
    const double buckets_per_unit = BUCKETS_PER_TOLERANCE / tolerance;
    const Sorted sorted{rows, edges, pitch, m, n_templates, mean, buckets_per_unit};
    if (sorts) sort(samples + starts[window], n, window_stats[SCALE * stride + window], sorted);

    double shorter = 0;
    double longer = 0;
    for (int base = first; base < end; base += WIDTH) {
        constexpr int REACH = BUCKETS_PER_TOLERANCE + 1;  // with one bucket to spare for rounding
        const int lanes_end = vmin(base + WIDTH, n_templates);
        const int near_first = edges[vmax(sorted.bucket(rows[base]) - REACH, 0)];
        const int near_end = edges[vmin(sorted.bucket(rows[lanes_end - 1]) + REACH + 1, BUCKETS)];
        Matches matches =
            count_matches(rows, pitch, m, limit, base, logs ? near_first : lanes_end, near_end);
        if (logs) {
            matches.shorter = vlog(vmax(matches.shorter, splat<Lane>(1)));
            matches.longer = vlog(vmax(matches.longer, splat<Lane>(1)));
        } else {
            // Among the lanes, each pair is met twice and each template meets itself.
            const Matches among_lanes = count_matches(rows, pitch, m, limit, base, base, lanes_end);
            matches.shorter += among_lanes.shorter / Real(2);
            matches.longer += among_lanes.longer / Real(2);
        }
        shorter += reduce_lanes(matches.shorter, Add{});
        longer += reduce_lanes(matches.longer, Add{});
    }
    if (!first_lane()) return;
    const double self_matches = logs ? 0 : (end - first) / 2.0;
    sums[0] = shorter - self_matches;
    sums[stride] = longer - self_matches;
}
