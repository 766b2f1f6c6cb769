// Statistics of all pairs of a window's templates. Template i, or embedding vector i, is
// v[i] = (x[i], x[i + delay], ...), with m samples. Templates i and j make a pair if
// |i - j| > theiler.
//
//   scaled_rows:
//     row = x * scale, padded with zeros
//   pairs_within:
//     sums[r] = count(norm(v[i] - v[j]) <= radii[r] * sd for i, j in pairs)
//   divergence:
//     for i in range(n_templates):
//         j = the nearest template that makes a pair with i
//         sums[step] += log(norm(v[i + step] - v[j + step]))  # for each step
//   fuzzy_similarity, for templates of m and of m + 1 samples:
//     for i, j in pairs:
//         d = max(abs((v[i] - mean(v[i])) - (v[j] - mean(v[j])))) / sd
//         sum += exp(-d ** power / r)
//   pool_pieces:
//     curve = sum(sums of a window's pieces) / all_pairs
//
// Each lane holds one template, and meets the others a *strip* of a few at a time, so that each
// load of its samples serves several distances. No distance is stored. A team takes a *piece* of
// one window's templates, so that one window can fill a device and no launch runs for long.

namespace pairs {

// _ops/pairs.py has these too.
constexpr int MAX_RADII = 64;
constexpr int MAX_STRIP = 8;

// The entries of `shape`.
enum Shape {
    PITCH,          // of the scaled rows
    RESIDENT_ROWS,  // how many of them there is room for
    N_TEMPLATES,    // in a window
    M,
    DELAY,
    THEILER,
    PIECE_LENGTH,  // templates in a piece
    N_PIECES,      // in a window
    N_SUMS         // rows of `sums` for each piece
};

constexpr Real FAR = 1e18;  // the distance between two templates that make no pair

// Distances that differ by less than this share are a tie. A gain rounds whole counts, and would
// otherwise decide between two neighbours that are equally near.
constexpr double TIE = SINGLE ? 0x1p-19 : 0x1p-33;

// A distance is built from the differences of two templates' samples: start() takes the first, and
// add() each of the others. Its value() is taken at LENGTHS lengths of template, from m on.

// The sum of the squared differences.
struct SquaredEuclidean {
    static constexpr int STRIP = MAX_STRIP;
    static constexpr int LENGTHS = 1;
    Lane sum;
    DEVICE void start(Lane difference) { sum = difference * difference; }
    DEVICE void add(Lane difference) { sum += difference * difference; }
    DEVICE Lane value(Real) const { return sum; }
};

// The largest difference once each template has lost its mean.
struct CentredChebyshev {
    static constexpr int STRIP = ON_A_GPU ? 2 : 4;  // more would spill registers
    static constexpr int LENGTHS = 2;
    Lane sum;
    Lane low;
    Lane high;
    DEVICE void start(Lane difference) { sum = low = high = difference; }
    DEVICE void add(Lane difference) {
        sum += difference;
        low = vmin(low, difference);
        high = vmax(high, difference);
    }
    DEVICE Lane value(Real one_over_length) const {
        return vmax(high - sum * one_over_length, sum * one_over_length - low);
    }
};

// Which other templates a template meets. With LATER, each pair is met once.
enum class Others { LATER, ALL };

// One team's templates, and its rows of sums, which start at zero.
struct Piece {
    const Real* x;
    Offset window;
    int n_templates;  // in the whole window
    int m;
    int delay;
    int theiler;
    int first;  // the piece has the templates from `first` to before `end`
    int end;
    double* sums;
    int stride;

    DEVICE Piece(Offset first_team, const Real* rows, const int* shape, double* all_sums,
                 int stride)
        : n_templates(shape[N_TEMPLATES]), m(shape[M]), delay(shape[DELAY]),
          theiler(shape[THEILER]), stride(stride) {
        const Offset index = (first_team + team()) % shape[N_PIECES];
        window = (first_team + team()) / shape[N_PIECES];
        x = rows + window % shape[RESIDENT_ROWS] * shape[PITCH];
        first = index * shape[PIECE_LENGTH];
        end = vmin(first + shape[PIECE_LENGTH], n_templates);
        sums = all_sums + index * shape[N_SUMS] * stride + window;
        for (Offset row = 0; row < shape[N_SUMS] && first_lane(); ++row) sums[row * stride] = 0;
    }

    // Adds a value to one of the piece's sums.
    DEVICE void add(Offset row, double value) const {
        if (first_lane()) sums[row * stride] += value;
    }

    // Returns the window's SD, in the unit of x.
    DEVICE double deviation(const double* moments, const double* window_stats) const {
        return to_scaled_unit(moments[stride + window], window_stats, stride, window);
    }

    // Calls visit(other, distances) for each strip, where `other` is its first template. The
    // distances are from the lanes' templates, which start at `base`. They are a strip for each
    // length, with FAR where two templates make no pair.
    template <class Distance, Others OTHERS, class Visit>
    DEVICE void for_each_strip(int base, Visit visit) const {
        constexpr int STRIP = Distance::STRIP;
        constexpr int LENGTHS = Distance::LENGTHS;
        const Real one_over_length[] = {Real(1) / m, Real(1) / (m + 1)};
        const int first_other = OTHERS == Others::LATER ? base + theiler + 1 : 0;
        for (int other = first_other; other < n_templates; other += STRIP) {
            Distance partial[STRIP];
            Lane distances[LENGTHS * STRIP];
            const Real* lane_samples = x + base;
            const Real* strip_samples = x + other;
            UNROLL for (int j = 0; j < STRIP; ++j)
                partial[j].start(load<Lane>(lane_samples) - strip_samples[j]);
            UNROLL for (int extra = 0; extra < LENGTHS; ++extra) {  // samples beyond m
                for (int remaining = extra ? 1 : m - 1; remaining > 0; --remaining) {
                    lane_samples += delay;
                    strip_samples += delay;
                    UNROLL for (int j = 0; j < STRIP; ++j)
                        partial[j].add(load<Lane>(lane_samples) - strip_samples[j]);
                }
                UNROLL for (int j = 0; j < STRIP; ++j)
                    distances[extra * STRIP + j] = partial[j].value(one_over_length[extra]);
            }

            // Only strips near the lanes' templates, or at the window's end, can hold non-pairs.
            const bool is_near = other + STRIP > base - theiler && other < base + WIDTH + theiler;
            if (is_near || other + STRIP > n_templates) {
                UNROLL for (int i = 0; i < LENGTHS * STRIP; ++i) {
                    const Lane ahead = Real(other + i % STRIP - base) - lane_indices<Lane>();
                    const Lane gap = OTHERS == Others::LATER ? ahead : vabs(ahead);
                    const Real excluded_gap = other + i % STRIP < n_templates ? Real(theiler) : FAR;
                    distances[i] = gap > excluded_gap ? distances[i] : splat<Lane>(FAR);
                }
            }
            visit(other, distances);
        }
    }
};

// Returns the index of each lane's nearest template. Of those that tie, it is the earliest.
DEVICE Lane find_nearest_neighbours(const Piece& piece, int base) {
    constexpr int STRIP = SquaredEuclidean::STRIP;
    Lane nearest{};
    Lane to_beat = splat<Lane>(FAR);
    piece.for_each_strip<SquaredEuclidean, Others::ALL>(base, [&](int other, auto& squares) {
        Lane smallest = squares[0];
        UNROLL for (int j = 1; j < STRIP; ++j) smallest = vmin(smallest, squares[j]);
        if (!any_lane(smallest < to_beat)) return;
        UNROLL for (int j = 0; j < STRIP; ++j) {
            const auto is_nearer = squares[j] < to_beat;
            nearest = is_nearer ? splat<Lane>(other + j) : nearest;
            to_beat = is_nearer ? squares[j] * Real(1 - TIE) : to_beat;
        }
    });
    return nearest;
}

// Adds to the sums of `divergence` the terms of the lanes' templates, which start at `base`.
DEVICE void add_divergence(const Piece& piece, int base, const int* neighbours, int n_steps) {
    const auto is_template = lane_indices<Lane>() < Real(piece.n_templates - base);
    for (int step = 0; step < n_steps; ++step) {
        SquaredEuclidean distance{};
        for (int k = 0; k < piece.m; ++k) {
            const Real* x = piece.x + step + k * piece.delay;
            const Lane of_neighbours = gather<Lane>([&](int l) { return x[neighbours[l]]; });
            distance.add(load<Lane>(x + base) - of_neighbours);
        }
        const auto is_used = is_template & (distance.sum > Real(0));
        piece.add(step, 0.5 * reduce_lanes(is_used ? vlog(distance.sum) : Lane{}, Add{}));
        piece.add(n_steps + step, sum_counter(one_if(is_used)));
    }
}

}  // namespace pairs

// Copies each window, scaled, into a row that zeros fill up to the `pitch`.
KERNEL(scaled_rows, MANY_WARPS, const Sample* samples, const Offset* starts, int n, int pitch,
       int resident_rows, const double* window_stats, int stride, Real* rows) {
    const Sample* x = samples + starts[team()];
    const Real scale = window_stats[SCALE * stride + team()];
    copy_scaled(x, n, scale, rows + team() % resident_rows * pitch, pitch);
}

// Counts the pairs within each radius. The radii are in SDs.
KERNEL(pairs_within, ONE_WARP, Offset first_team, const Real* rows, const int* shape,
       const double* radii, const double* moments, const double* window_stats, double* sums,
       int stride) {
    using namespace pairs;
    const Piece piece(first_team, rows, shape, sums, stride);
    const int n_radii = shape[N_SUMS];
    Real limits[MAX_RADII];  // squared, and rounded down so that exact squares are counted exactly
    for (int r = 0; r < n_radii; ++r) {
        const double radius = radii[r] * piece.deviation(moments, window_stats);
        limits[r] = radius * radius;
        if (limits[r] > radius * radius) limits[r] = next_below(limits[r]);
    }
    for (int base = piece.first; base < piece.end; base += WIDTH) {
        Counter<Lane> counters[MAX_RADII];
        for (int r = 0; r < n_radii; ++r) counters[r] = Counter<Lane>{};
        piece.for_each_strip<SquaredEuclidean, Others::LATER>(base, [&](int, auto& squares) {
            for (int r = 0; r < n_radii; ++r) {
                Counter<Lane> counter = counters[r];
                UNROLL for (int j = 0; j < SquaredEuclidean::STRIP; ++j)
                    counter = squares[j] <= limits[r] ? counter + 1 : counter;
                counters[r] = counter;
            }
        });
        for (int r = 0; r < n_radii; ++r) piece.add(r, sum_counter(counters[r]));
    }
}

// Sums, for each step, the logarithms of the distances between nearest neighbours that many samples
// later. Distances of zero are left out, so further rows give each step's number of terms.
KERNEL(divergence, ONE_WARP, Offset first_team, const Real* rows, const int* shape, double* sums,
       int stride) {
    using namespace pairs;
    const Piece piece(first_team, rows, shape, sums, stride);
    SHARED int neighbours[WIDTH];
    for (int base = piece.first; base < piece.end; base += WIDTH) {
        scatter(find_nearest_neighbours(piece, base),
                [&](int l, Real index) { neighbours[l] = index; });
        add_divergence(piece, base, neighbours, shape[N_SUMS] / 2);
    }
}

// Sums exp(-d^power / r) for templates of m samples and of m + 1, with d in SDs. It computes each
// term as a power of 2, which is cheaper.
KERNEL(fuzzy_similarity, ONE_WARP, Offset first_team, const Real* rows, const int* shape, double r,
       double power, const double* moments, const double* window_stats, double* sums, int stride) {
    using namespace pairs;
    const Piece piece(first_team, rows, shape, sums, stride);
    constexpr int STRIP = CentredChebyshev::STRIP;
    constexpr double LOG2_E = 1.4426950408889634;
    const Real decay = LOG2_E / r;
    const Real per_deviation = 1 / piece.deviation(moments, window_stats);
    const Real per_square = decay * per_deviation * per_deviation;
    for (int base = piece.first; base < piece.end; base += WIDTH) {
        Lane totals[2] = {};
        Lane errors[2] = {};
        piece.for_each_strip<CentredChebyshev, Others::LATER>(base, [&](int, auto& distances) {
            Lane exponents[2 * STRIP];
            if (power == 2) {
                UNROLL for (int i = 0; i < 2 * STRIP; ++i)
                    exponents[i] = distances[i] * distances[i] * per_square;
            } else {
                UNROLL for (int i = 0; i < 2 * STRIP; ++i) {
                    const Lane logs = Real(power) * vlog(distances[i] * per_deviation);
                    exponents[i] = distances[i] == FAR ? distances[i] : decay * vexp(logs);
                }
            }
            UNROLL for (int extra = 0; extra < 2; ++extra) {  // samples beyond m
                Lane strip_sum = -errors[extra];
                UNROLL for (int j = 0; j < STRIP; ++j)
                    strip_sum += vexp2_negative(exponents[extra * STRIP + j]);
                kahan_add(totals[extra], errors[extra], strip_sum);
            }
        });
        piece.add(0, reduce_lanes(totals[0], Add{}));
        piece.add(1, reduce_lanes(totals[1], Add{}));
    }
}

// Adds up each window's pieces, and divides by the number of all pairs. With `in_logs` it gives
// geometric means instead, and the rows of sums are followed by their numbers of terms.
KERNEL(pool_pieces, MANY_WARPS, const double* sums, const int* shape, int in_logs, double all_pairs,
       int n_windows, double* curve, int stride) {
    using namespace pairs;
    const Offset column = warp_item() * DOUBLES;
    if (column >= stride) return;
    const auto total = [&](Offset row) {
        Double sum{};
        for (int piece = 0; piece < shape[N_PIECES]; ++piece, row += shape[N_SUMS])
            sum += load<Double>(sums + row * stride + column, n_windows - column);
        return sum;
    };
    const int n_rows = in_logs ? shape[N_SUMS] / 2 : shape[N_SUMS];
    for (Offset row = 0; row < n_rows; ++row) {
        store(curve + row * stride + column,
              in_logs ? vexp(total(row) / total(n_rows + row)) : total(row) / all_pairs);
    }
}
