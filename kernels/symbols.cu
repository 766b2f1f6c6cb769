// Statistics of a window that is first turned into symbols: rank patterns, or bits.

// The entropy, in nats, of the rank patterns of m samples, `delay` apart. A team is one warp.
KERNEL(rank_patterns, const Sample* samples, const Offset* starts, int n, int m, int delay,
       int patterns, const double* facts, Real* scratch, double* entropy, int stride) {
    const Offset window = team();
    const Sample* x = samples + starts[window];
    const Real scale = facts[SCALE * stride + window];
    const int count = n - (m - 1) * delay;
    Real *codes = scratch + slot() * (n + patterns), *counts = codes + n;

    // A pattern's number has a digit for each sample: how many of the later ones are lower.
    const auto encode = [&](int m) {
        along<Lane>(count, [&](int t, int lanes) {
            const auto at = [&](int k) { return load<Lane>(x + t + k * delay, lanes) * scale; };
            Lane code{};
            for (int a = 0; a < m - 1; ++a) {
                code *= Real(m - a);
                for (int b = a + 1; b < m; ++b) code = at(b) < at(a) ? code + Real(1) : code;
            }
            store(codes + t, code, lanes);
        });
    };
    if (m == 3) encode(3);  // so that the compiler unrolls the usual case
    else encode(m);
    sync();
    if (m <= 3) {
        for (int code = 0; code < patterns; ++code) {
            Counter<Lane> found{};
            along_overlapping<Lane>(count, [&](int t, int lanes, auto is_new) {
                found += one_if((load<Lane>(codes + t, lanes) == Real(code)) & is_new);
            });
            const int total = count_of(found);
            if (first_lane()) counts[code] = total;
        }
    } else if (first_lane()) {
        for (int code = 0; code < patterns; ++code) counts[code] = 0;
        for (int t = 0; t < count; ++t) ++counts[int(codes[t])];
    }
    sync();
    const double sum = sum_in_double(patterns, [&](int code, int lanes) {
        return entropy_term(load<Double>(counts + code, lanes) / double(count));
    });
    if (first_lane()) entropy[window] = sum + 0 * scale;
}

// How often the signal's sign changes. `zeros` has the count that stands for zero in each window.
KERNEL(sign_changes, const Sample* samples, const Offset* starts, int windows, int n,
       const double* zeros, const double* facts, double* changes, int stride) {
    const Offset window = own_item();
    if (window >= windows) return;
    const Sample* x = samples + starts[window];
    const double scale = facts[SCALE * stride + window], zero = zeros[window];
    // 16-bit counts are whole, so a whole level parts them as the zero does, and float holds it.
    const Real level = sizeof(Sample) > 2 ? zero : scale < 0 ? floor(zero) : ceil(zero);
    Counter<Lane> changed{};
    const auto count_with = [&](auto is_negative) {
        along_overlapping<Lane>(n - 1, [&](int t, int count, auto is_new) {
            const Lane before = load<Lane>(x + t, count), now = load<Lane>(x + t + 1, count);
            changed += one_if((is_negative(before) != is_negative(now)) & is_new);
        });
    };
    if (scale < 0) count_with([&](Lane v) { return v > level; });
    else count_with([&](Lane v) { return v < level; });
    const int total = count_of(changed);
    if (first_lane()) changes[window] = total + 0 * scale;
}

namespace symbols {

// The lower of the middle samples, scaled. Each pass halves a bracket, and shrinks it to samples.
DEVICE Real lower_median(const Sample* x, int n, Real scale) {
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
        high = lesser(high, Real(across_lanes(most, Greatest{})));
        if (count_of(count) > (n - 1) / 2) high = across_lanes(below, Greatest{});
        else low = across_lanes(above, Least{});
        pivot = low + (high - low) / 2;
        pivot = pivot < high ? pivot : low;
    }
    return low;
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

}  // namespace symbols

// The phrases of Lempel and Ziv (1976) in the bits "above the cut", in linear time. The cut is the
// median (kind 0), the mean in `levels` (1), or `threshold` above the zero in `levels` (2).
// A team is one warp.
KERNEL(count_phrases, const Sample* samples, const Offset* starts, int n, int kind,
       double threshold, const double* levels, const double* facts, int* scratch, double* phrases,
       int stride) {
    using namespace symbols;
    const Offset window = team();
    const Sample* x = samples + starts[window];
    const double scale = facts[SCALE * stride + window];
    if (scale != scale) {
        if (first_lane()) phrases[window] = scale;
        return;
    }
    const double origin = kind == 0 ? 0 : kind == 1 ? x[0] : levels[window];
    const double cut = kind == 0   ? lower_median(x, n, scale)
                       : kind == 1 ? levels[window]
                                   : threshold / facts[UNIT * stride + window];
    if (!first_lane()) return;

    State* states = (State*)scratch + slot() * 2 * n;
    states[0] = State{{0, 0}, -1, 0};
    int last = 0, size = 1, count = 0, length = 0;
    for (int t = 0; t < n; ++t) {
        const bool is_new = ++length > extend(states, last, size, (x[t] - origin) * scale > cut);
        count += is_new, length = is_new ? 0 : length;
    }
    phrases[window] = count + (length > 0);
}
