// The phrases of Lempel and Ziv (1976). Each is one bit longer than the longest run that starts
// where it does and also starts earlier.

namespace phrases {

constexpr int WORD = 32;

// The lower of the middle samples, scaled. Each pass halves a bracket, and shrinks it to samples.
DEVICE Real lower_median(const Sample* x, int n, Real scale, Real& greatest) {
    constexpr Real FAR = 1e30f;
    Real low = -FAR, high = FAR, pivot = x[0] * scale;
    while (low < high) {
        Lane below = splat<Lane>(-FAR), above = splat<Lane>(FAR), least = above, most = below;
        Counter<Lane> count{};
        along_overlapping<Lane>(n, [&](int t, int lanes, auto is_new) {
            const Lane v = load<Lane>(x + t, lanes, x[0]) * scale;
            count += one_if((v <= pivot) & is_new);
            below = v <= pivot ? greater(below, v) : below;
            above = v > pivot ? lesser(above, v) : above;
            least = lesser(least, v), most = greater(most, v);
        });
        low = greater(low, Real(across_lanes(least, Least{})));
        high = lesser(high, greatest = across_lanes(most, Greatest{}));
        if (count_of(count) > (n - 1) / 2) high = across_lanes(below, Greatest{});
        else low = across_lanes(above, Least{});
        pivot = low + (high - low) / 2;
        pivot = pivot < high ? pivot : low;
    }
    return low;
}

// Tries every earlier start for each phrase, a start in each lane and a word at a time. That is
// quadratic, and yet the faster way through a window of some thousand samples. It needs room for
// two rows of n + 2 · WORD words.
template <class F> DEVICE int count_by_search(int n, F bit_at, unsigned* words) {
    // Word t holds the bits from t on, the first as its highest. Each round doubles their number.
    const int pitch = (n + 2 * WORD) / WORD * WORD;
    unsigned* spare = words + pitch;
    for (int t = 0; t < pitch; t += LANES<Bits>) {
        const Bits bits = gather<Bits>([&](int l) { return t + l < n && bit_at(t + l); });
        store(words + t, bits << (WORD - 1));
        store(spare + t, Bits{});
    }
    for (int known = 1; known < WORD; known *= 2) {
        sync();
        for (int t = 0; t < n; t += LANES<Bits>)
            store(spare + t, load<Bits>(words + t) | load<Bits>(words + t + known) >> known);
        unsigned* const longer = spare;
        spare = words, words = longer;
    }
    sync();

    unsigned* differences = spare;  // of each start, in the last word that was compared
    const Bits none = ~Bits{}, number = lane_numbers<Bits>();
    int count = 1;
    for (int start = 1; start < n; ++count) {
        int matched = 0;
        for (int more = WORD; more == WORD && start + matched < n; matched += more) {
            const unsigned wanted = words[start + matched];
            Bits least = none;
            const auto compare = [&](int t, Bits ruled_out) {
                if (matched) ruled_out |= load<Bits>(differences + t) == 0 ? Bits{} : none;
                const Bits difference = (load<Bits>(words + t + matched) ^ wanted) | ruled_out;
                store(differences + t, difference);
                least = lesser(least, difference);
            };
            int t = 0;
            for (; t + LANES<Bits> <= start; t += LANES<Bits>) compare(t, Bits{});
            compare(t, number < unsigned(start - t) ? Bits{} : none);
            more = leading_zeros(across_lanes(least, Least{}));
        }
        start += matched + 1;
    }
    return count;
}

// A state of the suffix automaton, which knows every run of the bits so far.
struct State {
    int next[2], link, length;
};

// Adds a bit to the automaton, and gives the length of the longest suffix that occurred before.
DEVICE int extend(State* states, int& last, int& size, int bit) {
    int p = last, link = 0;
    const int added = last = size++;
    const int length = states[p].length + 1;
    for (; p >= 0 && !states[p].next[bit]; p = states[p].link) states[p].next[bit] = added;
    if (p >= 0) {
        const int q = link = states[p].next[bit];
        if (states[q].length != states[p].length + 1) {
            states[link = size++] = states[q];
            states[link].length = states[p].length + 1;
            for (; p >= 0 && states[p].next[bit] == q; p = states[p].link)
                states[p].next[bit] = link;
            states[q].link = link;
        }
    }
    states[added] = State{{0, 0}, link, length};
    return states[link].length;
}

// In linear time, by one lane. It needs room for 2n states.
template <class F> DEVICE int count_by_automaton(int n, F bit_at, State* states) {
    states[0] = State{{0, 0}, -1, 0};
    int last = 0, size = 1, count = 0, length = 0;
    for (int t = 0; t < n; ++t) {
        const bool is_new = ++length > extend(states, last, size, bit_at(t));
        count += is_new, length = is_new ? 0 : length;
    }
    return count + (length > 0);
}

}  // namespace phrases

// The bits are "above the cut", which is the median (kind 0), the mean in `levels` (1), or
// `threshold` above the zero in `levels` (2).
KERNEL(count_phrases, ONE_WARP, const Sample* samples, const Offset* starts, int n, int cut_kind,
       double threshold, const double* levels, const double* window_stats, int by_search,
       int* scratch, Offset scratch_size, double* counts, int stride) {
    using namespace phrases;
    const Offset window = team();
    const Sample* x = samples + starts[window];
    const double scale = window_stats[SCALE * stride + window];
    if (scale != scale) {
        if (first_lane()) counts[window] = scale;
        return;
    }
    const double origin = cut_kind == 0 ? 0 : cut_kind == 1 ? x[0] : levels[window];
    Real greatest = 0;
    const double cut = cut_kind == 0   ? lower_median(x, n, scale, greatest)
                       : cut_kind == 1 ? levels[window]
                                   : threshold / window_stats[UNIT * stride + window];
    const bool counts_ties = cut_kind == 0 && cut == greatest;  // or every bit would be 0
    const auto bit_at = [&](int t) {
        const double v = (x[t] - origin) * scale;
        return counts_ties ? v >= cut : v > cut;
    };
    scratch += slot() * scratch_size;
    if (by_search) {
        const int count = count_by_search(n, bit_at, (unsigned*)scratch);
        if (first_lane()) counts[window] = count;
    } else if (first_lane()) counts[window] = count_by_automaton(n, bit_at, (State*)scratch);
}
