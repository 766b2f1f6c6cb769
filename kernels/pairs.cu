// Statistics of every pair of a window's templates: the correlation sum, the divergence of nearest
// neighbours, and fuzzy similarity. A template is m samples, `delay` apart.
//
// Each lane holds one template, and meets the others a strip at a time. No distance is kept. A team
// takes a piece of one window's templates, and pool_pieces then adds up the pieces' sums.

namespace pairs {

// _ops/pairs.py has these too.
constexpr int MOST_RADII = 64, LONGEST_STRIP = 8;
enum Shape { PITCH, KEPT_ROWS, COUNT, M, DELAY, THEILER, PIECE, PIECES, SUMS };

constexpr Real FAR = 1e18;  // the distance between two templates that make no pair

// Distances that differ by less than this share are a tie. A gain rounds whole counts, and would
// otherwise decide between two neighbours that are equally near.
constexpr double TIE = SINGLE ? 0x1p-19 : 0x1p-33;

// A distance is built from the differences of two templates' samples, one at a time. It is taken at
// so many LENGTHS, from m samples on.
struct SquaredEuclidean {
    static constexpr int STRIP = LONGEST_STRIP, LENGTHS = 1;
    Lane sum;
    DEVICE void start(Lane difference) { sum = difference * difference; }
    DEVICE void add(Lane difference) { sum += difference * difference; }
    DEVICE Lane value(Real) const { return sum; }
};

// The largest difference once each template has lost its own mean.
struct CentredChebyshev {
    static constexpr int STRIP = ON_A_GPU ? 2 : 4, LENGTHS = 2;  // more would spill registers
    Lane sum, low, high;
    DEVICE void start(Lane difference) { sum = low = high = difference; }
    DEVICE void add(Lane difference) {
        sum += difference, low = lesser(low, difference), high = greater(high, difference);
    }
    DEVICE Lane value(Real one_over_length) const {
        return greater(high - sum * one_over_length, sum * one_over_length - low);
    }
};

enum class Others { LATER, ALL };

// One team's templates, from `first` to before `last`, among the `count` of its window.
struct Piece {
    const Real* x;
    Offset window;
    int count, m, delay, theiler, first, last;
    double* sums;
    int stride;

    DEVICE Piece(Offset first_team, const Real* rows, const int* shape, double* all_sums,
                 int stride)
        : count(shape[COUNT]), m(shape[M]), delay(shape[DELAY]), theiler(shape[THEILER]),
          stride(stride) {
        const Offset number = (first_team + team()) % shape[PIECES];
        window = (first_team + team()) / shape[PIECES];
        x = rows + window % shape[KEPT_ROWS] * shape[PITCH];
        first = number * shape[PIECE], last = lesser(first + shape[PIECE], count);
        sums = all_sums + number * shape[SUMS] * stride + window;
        for (Offset row = 0; row < shape[SUMS] && first_lane(); ++row) sums[row * stride] = 0;
    }

    DEVICE void add(Offset row, double value) const {
        if (first_lane()) sums[row * stride] += value;
    }

    // The window's SD, in the unit of x.
    DEVICE double deviation(const double* moments, const double* window_stats) const {
        return moments[stride + window] / fabs(window_stats[UNIT * stride + window]);
    }

    // Calls visit(other, distances) for each strip of templates from `other` on. The distances are
    // from the lanes' templates, which start at `own`, and are a strip for each length.
    template <class Distance, Others OTHERS, class Visit>
    DEVICE void each_strip(int own, Visit visit) const {
        constexpr int STRIP = Distance::STRIP, LENGTHS = Distance::LENGTHS;
        const Real one_over_length[] = {Real(1) / m, Real(1) / (m + 1)};
        const int from = OTHERS == Others::LATER ? own + theiler + 1 : 0;
        for (int other = from; other < count; other += STRIP) {
            Distance so_far[STRIP];
            Lane distances[LENGTHS * STRIP];
            const Real *mine = x + own, *theirs = x + other;
            UNROLL for (int j = 0; j < STRIP; ++j) so_far[j].start(load<Lane>(mine) - theirs[j]);
            UNROLL for (int longer = 0; longer < LENGTHS; ++longer) {
                for (int left = longer ? 1 : m - 1; left > 0; --left) {
                    mine += delay, theirs += delay;
                    UNROLL for (int j = 0; j < STRIP; ++j)
                        so_far[j].add(load<Lane>(mine) - theirs[j]);
                }
                UNROLL for (int j = 0; j < STRIP; ++j)
                    distances[longer * STRIP + j] = so_far[j].value(one_over_length[longer]);
            }

            const bool is_near = other + STRIP > own - theiler && other < own + WIDTH + theiler;
            if (is_near || other + STRIP > count) {
                UNROLL for (int i = 0; i < LENGTHS * STRIP; ++i) {
                    const Lane ahead = Real(other + i % STRIP - own) - lane_numbers<Lane>();
                    const Lane apart = OTHERS == Others::LATER ? ahead : magnitude(ahead);
                    const Real too_near = other + i % STRIP < count ? Real(theiler) : FAR;
                    distances[i] = apart > too_near ? distances[i] : splat<Lane>(FAR);
                }
            }
            visit(other, distances);
        }
    }
};

// The start of each lane's nearest template, and the earliest of those that tie.
DEVICE Lane nearest_neighbours(const Piece& piece, int own) {
    Lane nearest{}, to_beat = splat<Lane>(FAR);
    piece.each_strip<SquaredEuclidean, Others::ALL>(own, [&](int other, auto& squares) {
        Lane least = squares[0];
        UNROLL for (int j = 1; j < SquaredEuclidean::STRIP; ++j) least = lesser(least, squares[j]);
        if (!any_lane(least < to_beat)) return;
        UNROLL for (int j = 0; j < SquaredEuclidean::STRIP; ++j) {
            const auto is_nearer = squares[j] < to_beat;
            nearest = is_nearer ? splat<Lane>(other + j) : nearest;
            to_beat = is_nearer ? squares[j] * Real(1 - TIE) : to_beat;
        }
    });
    return nearest;
}

}  // namespace pairs

// Copies each window, scaled, into a row that zeros fill up to the `pitch`.
KERNEL(scaled_rows, MANY_WARPS, const Sample* samples, const Offset* starts, int n, int pitch,
       int resident_rows, const double* window_stats, int stride, Real* rows) {
    const Sample* x = samples + starts[team()];
    const Real scale = window_stats[SCALE * stride + team()];
    Real* row = rows + team() % resident_rows * pitch;
    along_with_team<Lane>(pitch, [&](int t, int count) {
        store(row + t, load<Lane>(x + lesser(t, n), n - t) * scale, count);
    });
}

// For each radius, in SDs, how many pairs lie within it.
KERNEL(pairs_within, ONE_WARP, Offset first_team, const Real* rows, const int* shape,
       const double* radii, const double* moments, const double* window_stats, double* sums,
       int stride) {
    using namespace pairs;
    const Piece piece(first_team, rows, shape, sums, stride);
    const int radius_count = shape[SUMS];
    Real limits[MOST_RADII];  // rounded down, so that exact squares are counted exactly
    for (int r = 0; r < radius_count; ++r) {
        const double radius = radii[r] * piece.deviation(moments, window_stats);
        limits[r] = radius * radius;
        if (limits[r] > radius * radius) limits[r] *= Real(1 - 0.5 * EPSILON);
    }
    for (int own = piece.first; own < piece.last; own += WIDTH) {
        Counter<Lane> within[MOST_RADII];
        for (int r = 0; r < radius_count; ++r) within[r] = Counter<Lane>{};
        piece.each_strip<SquaredEuclidean, Others::LATER>(own, [&](int, auto& squares) {
            for (int r = 0; r < radius_count; ++r) {
                Counter<Lane> found = within[r];
                UNROLL for (int j = 0; j < SquaredEuclidean::STRIP; ++j)
                    found = squares[j] <= limits[r] ? found + 1 : found;
                within[r] = found;
            }
        });
        for (int r = 0; r < radius_count; ++r) piece.add(r, count_of(within[r]));
    }
}

// For each step, the sum of the logarithms of the distances between neighbours so many samples on.
// Then, for each step, how many distances those are, since zeros are left out.
KERNEL(divergence, ONE_WARP, Offset first_team, const Real* rows, const int* shape, double* sums,
       int stride) {
    using namespace pairs;
    const Piece piece(first_team, rows, shape, sums, stride);
    const int steps = shape[SUMS] / 2;
    SHARED int neighbour[WIDTH];
    for (int own = piece.first; own < piece.last; own += WIDTH) {
        scatter(nearest_neighbours(piece, own), [&](int l, Real start) { neighbour[l] = start; });
        const auto is_template = lane_numbers<Lane>() < Real(piece.count - own);
        for (int step = 0; step < steps; ++step) {
            SquaredEuclidean distance{};
            for (int k = 0; k < piece.m; ++k) {
                const Real* x = piece.x + step + k * piece.delay;
                const Lane theirs = gather<Lane>([&](int l) { return x[neighbour[l]]; });
                distance.add(load<Lane>(x + own) - theirs);
            }
            const auto counts = is_template & (distance.sum > Real(0));
            piece.add(step, 0.5 * across_lanes(counts ? logarithm(distance.sum) : Lane{}, Add{}));
            piece.add(steps + step, count_of(one_if(counts)));
        }
    }
}

// The sums of exp(-d^power / r) for templates of m samples and of m + 1, with d in SDs.
KERNEL(fuzzy_similarity, ONE_WARP, Offset first_team, const Real* rows, const int* shape, double r,
       double power, const double* moments, const double* window_stats, double* sums, int stride) {
    using namespace pairs;
    const Piece piece(first_team, rows, shape, sums, stride);
    constexpr int STRIP = CentredChebyshev::STRIP;
    constexpr double LOG2_E = 1.4426950408889634;
    const Real decay = LOG2_E / r, per_deviation = 1 / piece.deviation(moments, window_stats);
    const Real per_square = decay * per_deviation * per_deviation;
    for (int own = piece.first; own < piece.last; own += WIDTH) {
        Lane total[2] = {}, lost[2] = {};  // Kahan's compensation
        piece.each_strip<CentredChebyshev, Others::LATER>(own, [&](int, auto& distances) {
            Lane halvings[2 * STRIP];
            if (power == 2) {
                UNROLL for (int i = 0; i < 2 * STRIP; ++i)
                    halvings[i] = distances[i] * distances[i] * per_square;
            } else {
                UNROLL for (int i = 0; i < 2 * STRIP; ++i) {
                    const Lane logs = Real(power) * logarithm(distances[i] * per_deviation);
                    halvings[i] = distances[i] == FAR ? distances[i] : decay * exponential(logs);
                }
            }
            UNROLL for (int longer = 0; longer < 2; ++longer) {
                Lane strip = -lost[longer];
                UNROLL for (int j = 0; j < STRIP; ++j)
                    strip += halved(halvings[longer * STRIP + j]);
                lost[longer] = ((total[longer] + strip) - total[longer]) - strip;
                total[longer] += strip;
            }
        });
        piece.add(0, across_lanes(total[0], Add{}));
        piece.add(1, across_lanes(total[1], Add{}));
    }
}

// Each row of the curve is its pieces' sum as a share of all pairs. With `in_logs` it is a
// geometric mean, and the rows of sums are followed by those of their numbers of terms.
KERNEL(pool_pieces, MANY_WARPS, const double* sums, const int* shape, int in_logs, double all_pairs,
       int n_windows, double* curve, int stride) {
    using namespace pairs;
    const Offset column = own_item() * DOUBLES;
    if (column >= stride) return;
    const auto total = [&](Offset row) {
        Double sum{};
        for (int piece = 0; piece < shape[PIECES]; ++piece, row += shape[SUMS])
            sum += load<Double>(sums + row * stride + column, n_windows - column);
        return sum;
    };
    const int rows = in_logs ? shape[SUMS] / 2 : shape[SUMS];
    for (Offset row = 0; row < rows; ++row)
        store(curve + row * stride + column,
              in_logs ? exponential(total(row) / total(rows + row)) : total(row) / all_pairs);
}
