// The number of phrases of Lempel and Ziv (1976). Each phrase is one bit longer than the longest
// run of bits that starts where it does and also starts earlier.
//
//   count_phrases:
//     bits = x > cut
//     count = start = 1
//     while start < n:
//         start += 1 + max(common_prefix_length(bits[t:], bits[start:]) for t in range(start))
//         count += 1
//
// A warp takes one window, in one of two ways. The search follows the loop above, with one earlier
// start in each lane, and compares 32 bits at once. That is quadratic, and yet the faster way
// through some thousand samples. For longer windows, one lane builds a suffix automaton in linear
// time. The median for the cut is found by bisection, which needs no sort.

namespace phrases {

constexpr int WORD = 32;  // bits

// The values of `cut_kind`. The cut is the median, the mean in `levels`, or `threshold` above the
// zero in `levels`.
enum Cut { AT_MEDIAN, AT_MEAN, AT_THRESHOLD };

// Returns the lower of the two middle samples, scaled, and sets `maximum` to the largest. Each pass
// halves a bracket, and shrinks it to the nearest samples.
DEVICE Real lower_median(const Sample* x, int n, Real scale, Real& maximum) {
    constexpr Real FAR = 1e30f;
    Real low = -FAR;
    Real high = FAR;
    Real pivot = x[0] * scale;
    while (low < high) {
        Lane below = splat<Lane>(-FAR);  // the nearest samples on each side of the pivot
        Lane above = splat<Lane>(FAR);
        Lane smallest = above;
        Lane largest = below;
        Counter<Lane> n_up_to_pivot{};
        for_each_vector_overlapping<Lane>(n, [&](int t, int count, auto is_new) {
            const Lane value = load<Lane>(x + t, count, x[0]) * scale;
            n_up_to_pivot += one_if((value <= pivot) & is_new);
            below = value <= pivot ? vmax(below, value) : below;
            above = value > pivot ? vmin(above, value) : above;
            smallest = vmin(smallest, value);
            largest = vmax(largest, value);
        });
        low = vmax(low, Real(reduce_lanes(smallest, Min{})));
        maximum = reduce_lanes(largest, Max{});
        high = vmin(high, maximum);
        if (sum_counter(n_up_to_pivot) > (n - 1) / 2) high = reduce_lanes(below, Max{});
        else low = reduce_lanes(above, Min{});
        pivot = low + (high - low) / 2;
        pivot = pivot < high ? pivot : low;
    }
    return low;
}

// Counts the phrases by trying all earlier starts for each. `words` needs room for two rows of
// n + 2 · WORD words.
template <class F> DEVICE int count_by_search(int n, F bit_at, unsigned* words) {
    // Word t gets the bits from t on, the first as its highest. Each round doubles their number.
    const int pitch = (n + 2 * WORD) / WORD * WORD;
    unsigned* spare = words + pitch;
    for (int t = 0; t < pitch; t += LANES<Bits>) {
        const Bits bits = gather<Bits>([&](int l) { return t + l < n && bit_at(t + l); });
        store(words + t, bits << (WORD - 1));
        store(spare + t, Bits{});
    }
    for (int n_bits = 1; n_bits < WORD; n_bits *= 2) {
        sync();
        for (int t = 0; t < n; t += LANES<Bits>)
            store(spare + t, load<Bits>(words + t) | load<Bits>(words + t + n_bits) >> n_bits);
        unsigned* const longer = spare;
        spare = words;
        words = longer;
    }
    sync();

    // The XOR of two words has a leading zero for each bit that matches, so the smallest XOR marks
    // the longest match. A start is ruled out, with all ones, once a word of it has differed.
    unsigned* differences = spare;  // of each start, in the last word that was compared
    const Bits all_ones = ~Bits{};
    const Bits index = lane_indices<Bits>();
    int n_phrases = 1;
    for (int start = 1; start < n; ++n_phrases) {
        int matched = 0;
        for (int in_word = WORD; in_word == WORD && start + matched < n; matched += in_word) {
            const unsigned wanted = words[start + matched];
            Bits smallest = all_ones;
            const auto compare = [&](int t, Bits ruled_out) {
                if (matched) ruled_out |= load<Bits>(differences + t) == 0 ? Bits{} : all_ones;
                const Bits difference = (load<Bits>(words + t + matched) ^ wanted) | ruled_out;
                store(differences + t, difference);
                smallest = vmin(smallest, difference);
            };
            int t = 0;
            for (; t + LANES<Bits> <= start; t += LANES<Bits>) compare(t, Bits{});
            compare(t, index < unsigned(start - t) ? Bits{} : all_ones);
            in_word = leading_zeros(reduce_lanes(smallest, Min{}));
        }
        start += matched + 1;
    }
    return n_phrases;
}

// A state of the suffix automaton (Blumer et al., 1985), which accepts all runs of the bits so far.
struct State {
    int next[2];  // the state after each bit, or 0 for none
    int link;     // the state of the longest suffix that belongs to another state
    int length;   // of the longest run that leads here
};

// Adds a bit to the automaton, and returns the length of the longest suffix that occurred before.
// `last` is the state of the whole sequence.
DEVICE int extend(State* states, int& last, int& n_states, int bit) {
    int suffix = last;
    int link = 0;
    const int added = n_states++;
    last = added;
    const int length = states[suffix].length + 1;
    for (; suffix >= 0 && !states[suffix].next[bit]; suffix = states[suffix].link)
        states[suffix].next[bit] = added;
    if (suffix >= 0) {
        const int target = states[suffix].next[bit];
        link = target;
        if (states[target].length != states[suffix].length + 1) {
            // The target also stands for longer runs, so a clone takes over the shorter ones.
            link = n_states++;
            states[link] = states[target];
            states[link].length = states[suffix].length + 1;
            for (; suffix >= 0 && states[suffix].next[bit] == target; suffix = states[suffix].link)
                states[suffix].next[bit] = link;
            states[target].link = link;
        }
    }
    states[added] = State{{0, 0}, link, length};
    return states[link].length;
}

// Counts the phrases in linear time, in one lane. It needs room for 2n states.
template <class F> DEVICE int count_by_automaton(int n, F bit_at, State* states) {
    states[0] = State{{0, 0}, -1, 0};
    int last = 0;
    int n_states = 1;
    int n_phrases = 0;
    int phrase_length = 0;
    for (int t = 0; t < n; ++t) {
        ++phrase_length;
        const bool ends_phrase = phrase_length > extend(states, last, n_states, bit_at(t));
        n_phrases += ends_phrase;
        phrase_length = ends_phrase ? 0 : phrase_length;
    }
    return n_phrases + (phrase_length > 0);
}

}  // namespace phrases

// Counts each window's phrases. A bit says that a sample is above the cut: see phrases::Cut.
KERNEL(count_phrases, ONE_WARP, const Sample* samples, const Offset* starts, int n, int cut_kind,
       double threshold, const double* levels, const double* window_stats, int by_search,
       int* scratch, Offset scratch_size, double* counts, int stride) {
    using namespace phrases;
    const Offset window = team();
    const Sample* x = samples + starts[window];
    const double scale = window_stats[SCALE * stride + window];
    if (is_nan(scale)) {
        if (first_lane()) counts[window] = scale;
        return;
    }
    const double origin = cut_kind == AT_MEDIAN ? 0 : cut_kind == AT_MEAN ? x[0] : levels[window];
    Real maximum = 0;
    const double cut = cut_kind == AT_MEDIAN ? lower_median(x, n, scale, maximum)
                       : cut_kind == AT_MEAN ? levels[window]
                                             : threshold / window_stats[UNIT * stride + window];
    const bool ties_are_ones = cut_kind == AT_MEDIAN && cut == maximum;  // or all bits would be 0
    const auto bit_at = [&](int t) {
        const double value = (x[t] - origin) * scale;
        return ties_are_ones ? value >= cut : value > cut;
    };
    scratch += slot() * scratch_size;
    if (by_search) {
        const int n_phrases = count_by_search(n, bit_at, (unsigned*)scratch);
        if (first_lane()) counts[window] = n_phrases;
    } else if (first_lane()) {
        counts[window] = count_by_automaton(n, bit_at, (State*)scratch);
    }
}
