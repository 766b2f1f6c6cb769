// Statistics of a window that is first turned into symbols: rank patterns, or signs.

// The entropy, in nats, of the rank patterns of m samples, `delay` apart.
KERNEL(rank_patterns, ONE_WARP, const Sample* samples, const Offset* starts, int n, int m,
       int delay, int patterns, const double* facts, Real* scratch, double* entropy, int stride) {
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
    } else {
        along<Lane>(patterns, [&](int code, int lanes) { store(counts + code, Lane{}, lanes); });
        sync();
        tally(counts, patterns, count, [&](int t) { return int(codes[t]); }, [](int, Real) {});
    }
    sync();
    const double sum = sum_in_double(patterns, [&](int code, int lanes) {
        return entropy_term(load<Double>(counts + code, lanes) / double(count));
    });
    if (first_lane()) entropy[window] = sum + 0 * scale;
}

// How often the signal's sign changes. `zeros` has the count that stands for zero in each window.
KERNEL(sign_changes, MANY_WARPS, const Sample* samples, const Offset* starts, int windows, int n,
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
