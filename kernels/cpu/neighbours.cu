// The `divergence` of ../pairs.cu, with a search for neighbours that passes over most pairs.
//
//   key[i] = sum(v[i]) / sqrt(m)
//   for i in range(n_templates):
//       for j in the templates in order of abs(key[j] - key[i]):
//           if abs(key[j] - key[i]) > the smallest distance so far: break
//           ...
//
// A key is a template's projection on a unit vector, so two templates are at least as far apart as
// their keys, and the search is exact. Neighbouring samples of EEG are alike, so its templates
// differ most along that very vector. The templates are sorted by key and copied into blocks, with
// one in each lane. A few templates at a time then meet the blocks on either side of their own.

namespace neighbours {

using pairs::FAR;
using pairs::TIE;

// _ops/pairs.py has VECTORS too.
constexpr int VECTORS = 2;  // in a block
constexpr int BLOCK = VECTORS * WIDTH;
constexpr int SEEKERS = 4;  // templates that share each load of a block

// Sorts the n entries of `order` by their keys, with a heap.
DEVICE void sort_by_key(int* order, int n, const double* keys) {
    for (int end = n, next_parent = n / 2; end > 1;) {
        // First make the heap from its last parent on, and then move its top to the end.
        int parent = 0;
        if (next_parent > 0) parent = --next_parent;
        else std::swap(order[0], order[--end]);
        const int sinking = order[parent];
        for (int child = 2 * parent + 1; child < end; parent = child, child = 2 * child + 1) {
            child += child + 1 < end && keys[order[child + 1]] > keys[order[child]];
            if (!(keys[order[child]] > keys[sinking])) break;
            order[parent] = order[child];
        }
        order[parent] = sinking;
    }
}

// The search for one template's neighbour. Each lane has the nearest of those that it has met.
struct Search {
    Lane squares = splat<Lane>(FAR);  // of the distances
    Lane indices{};
    Real limit = FAR / 2;  // no template can win or tie with a greater square

    // Takes in other templates, given their indices and their squared distances.
    DEVICE void meet(Lane other_indices, Lane other_squares) {
        const auto is_nearer = other_squares < squares * Real(1 - TIE);
        const auto is_tie = other_squares <= squares * Real(1 + TIE);
        const auto wins_tie = is_tie & (other_indices < indices);
        indices = (is_nearer | wins_tie) ? other_indices : indices;
        squares = vmin(squares, other_squares);
        limit = vmin(limit, reduce_lanes(squares, Min{}) * Real(1 + TIE));
    }

    // Returns the earliest of the nearest.
    DEVICE int winner() const {
        const Real index = reduce_lanes(squares <= limit ? indices : splat<Lane>(FAR), Min{});
        return index < FAR ? index : 0;  // a window of NaN has none
    }
};

// A window's templates in order of their keys. A block has a row for each of the m samples, and
// then one of the templates' indices. The last block is filled up with the last template.
struct SortedTemplates {
    const Real* blocks;
    const int* order;
    const double* keys;  // in the templates' own order
    int n;
    int m;

    DEVICE const Real* at(int place) const {
        return blocks + Offset(place / BLOCK) * (m + 1) * BLOCK + place % BLOCK;
    }
    DEVICE double key(int place) const { return keys[order[vmin(place, n - 1)]]; }
};

// Finds the neighbours of the SEEKERS templates from the place `first` on.
DEVICE void find(const SortedTemplates& sorted, int first, int theiler, int* nearest) {
    const Real* seekers = sorted.at(first);
    const int index_row = sorted.m * BLOCK;
    Search searches[SEEKERS];

    const auto meet_block = [&](int start) {
        const Real* block = sorted.at(start);
        Lane squares[SEEKERS][VECTORS] = {};
        for (int row = 0; row < index_row; row += BLOCK) {
            UNROLL for (int s = 0; s < SEEKERS; ++s) {
                UNROLL for (int v = 0; v < VECTORS; ++v) {
                    const Lane difference = load<Lane>(block + row + v * WIDTH) - seekers[row + s];
                    squares[s][v] += difference * difference;
                }
            }
        }
        UNROLL for (int s = 0; s < SEEKERS; ++s) {
            if (!any_lane(vmin(squares[s][0], squares[s][1]) <= searches[s].limit)) continue;
            UNROLL for (int v = 0; v < VECTORS; ++v) {
                const Lane indices = load<Lane>(block + index_row + v * WIDTH);
                const auto is_pair = vabs(indices - seekers[index_row + s]) > Real(theiler);
                searches[s].meet(indices, is_pair ? squares[s][v] : splat<Lane>(FAR));
            }
        }
    };
    // Returns whether keys this far beyond the seekers' leave room for a win or a tie.
    const auto is_in_reach = [&](double gap) {
        Real limit = 0;
        UNROLL for (int s = 0; s < SEEKERS; ++s) limit = vmax(limit, searches[s].limit);
        return gap * gap <= 1.001 * limit;  // with room for rounding
    };

    int below = first - first % BLOCK;  // the places from `below` to `above` have been met
    int above = below;
    for (bool goes_on = true; goes_on;) {
        const bool goes_up =
            above < sorted.n &&
            is_in_reach(vmax(sorted.key(above) - sorted.key(first + SEEKERS - 1), 0.0));
        if (goes_up) {
            meet_block(above);
            above += BLOCK;
        }
        const bool goes_down = below > 0 && is_in_reach(sorted.key(first) - sorted.key(below - 1));
        if (goes_down) {
            below -= BLOCK;
            meet_block(below);
        }
        goes_on = goes_up || goes_down;
    }
    for (int s = 0; s < SEEKERS && first + s < sorted.n; ++s)
        nearest[sorted.order[first + s]] = searches[s].winner();
}

}  // namespace neighbours

// A team takes a whole window. `keys`, `order` and `nearest` have room for its templates, rounded
// up to whole blocks, and `blocks` for m + 1 times as many.
KERNEL(divergence_by_keys, ONE_WARP, Offset first_team, const Real* rows, const int* shape,
       double* keys, int* order, Real* blocks, int* nearest, double* sums, int stride) {
    using namespace neighbours;
    const pairs::Piece piece(first_team, rows, shape, sums, stride);
    const int n = piece.n_templates;
    const int m = piece.m;
    for (int i = 0; i < n; ++i) {
        double sum = 0;
        for (int k = 0; k < m; ++k) sum += double(piece.x[i + k * piece.delay]) - piece.x[0];
        keys[i] = sum / std::sqrt(double(m));
        order[i] = i;
    }
    sort_by_key(order, n, keys);

    const SortedTemplates sorted{blocks, order, keys, n, m};
    for (int place = 0; place < n || place % BLOCK; ++place) {
        const int i = order[vmin(place, n - 1)];
        Real* column = blocks + (sorted.at(place) - blocks);
        for (int k = 0; k < m; ++k) column[k * BLOCK] = piece.x[i + k * piece.delay];
        column[m * BLOCK] = i;
        nearest[place] = 0;  // which the lanes beyond the last template read
    }

    for (int first = 0; first < n; first += SEEKERS) find(sorted, first, piece.theiler, nearest);
    for (int base = 0; base < n; base += WIDTH)
        pairs::add_divergence(piece, base, nearest + base, shape[pairs::N_SUMS] / 2);
}
