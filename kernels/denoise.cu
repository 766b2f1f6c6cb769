// Wavelet denoising, on the rows of coefficients that cascade.cu writes.

// The median size of each level's details, one team per row and level. Details that are not finite
// are left out, and so are those of flat stretches: two in a row below `flat_share` times the mean
// size.
KERNEL(median_details, MANY_WARPS, const Real* coefficients, const int* edges, int n_levels,
       double flat_share, Real* scratch, double* medians) {
    const Offset row = team() / n_levels * edges[n_levels + 1];
    const int level = team() % n_levels, n = edges[level + 1] - edges[level];
    const Real* details = coefficients + row + edges[level];
    Real* sizes = scratch + slot() * edges[1];
    const Real absent = not_a_number();

    const auto mean_and_count = [&](const Real* values, double& count) {
        Double sum{}, seen{};
        along_with_team<Double>(n, [&](int t, int lanes) {
            const Double size = magnitude(load<Double>(values + t, lanes, absent));
            const auto finite = size * 0.0 == 0.0;
            sum += finite ? size : Double{};
            seen += finite ? splat<Double>(1) : Double{};
        });
        count = across_team(seen, Add{});
        return across_team(sum, Add{}) / count;
    };
    double count;
    const Real tiny = flat_share * mean_and_count(details, count);
    along_with_team<Lane>(n, [&](int t, int lanes) {
        const Lane size = magnitude(load<Lane>(details + t, lanes));
        const Lane next = magnitude(load<Lane>(details + t + 1, n - t - 1, absent));
        const auto unusable = ((size <= tiny) & (next <= tiny)) | (size * Real(0) != Real(0));
        store(sizes + t, unusable ? splat<Lane>(absent) : size, lanes);
    });
    sync();

    // Bisection for a value with exactly half of the sizes at or below it. No median exceeds twice
    // the mean.
    Real low = 0, high = 2.001 * mean_and_count(sizes, count);
    const double half = floor((count + 1) / 2);
    double below = count;
    for (Real middle = high / 2; below != half && low < middle && middle < high;
         middle = low + (high - low) / 2) {
        Counter<Lane> counted{};
        along_with_team<Lane>(n, [&](int t, int lanes) {
            counted += one_if(load<Lane>(sizes + t, lanes, absent) <= middle);
        });
        const double found = across_team(counted, Add{});
        if (found < half) low = middle;
        else high = middle, below = found;
    }
    Lane under{}, over = splat<Lane>(SINGLE ? 3e38 : 1e308);
    along_with_team<Lane>(n, [&](int t, int lanes) {
        const Lane size = load<Lane>(sizes + t, lanes, absent);
        under = size <= high ? greater(under, size) : under;
        over = size > high ? lesser(over, size) : over;
    });
    const double lower = across_team(under, Greatest{}), upper = across_team(over, Least{});
    if (warp() == 0 && first_lane())
        medians[team()] = 2 * below == count && count > 0 ? (lower + upper) / 2 : lower;
}

// Thresholds each level at `factor` times a median (its own, or the finest level's), and inverts
// the transform. `filters` holds the low-pass and then the high-pass reconstruction taps. Each of
// the steps from `first_step` to before `end_step` rebuilds a level, and thresholds the next finer
// one.
KERNEL(shrink_and_rebuild, MANY_WARPS, int teams_per_row, int first_step, int end_step,
       Real* coefficients, const int* edges, int n_levels, const double* medians, int per_level,
       double factor, int hard, const Real* filters, int n_taps, Real* scratch, Offset scratch_size,
       int n, Real* out) {
    const RowTeams teams(teams_per_row);
    Real* row = coefficients + teams.row * edges[n_levels + 1];
    const auto approximation_of = [&](int j) {
        if (j == 0) return out + teams.row * n;
        if (j == n_levels) return row + edges[n_levels];
        return scratch + slot(teams.row) * scratch_size + j % 2 * (scratch_size / 2);
    };
    const auto along_row = [&](int count, auto body) {
        along<Lane>(count, body, teams.own_warp, teams.all_warps);
    };
    const auto shrink = [&](int j) {
        Real* details = row + edges[j];
        const Lane limit = splat<Lane>(factor * medians[teams.row * n_levels + (per_level ? j : 0)]);
        along_row(edges[j + 1] - edges[j], [&](int t, int count) {
            const Lane d = load<Lane>(details + t, count);
            const Lane kept = hard ? d : d - (d < Real(0) ? -limit : limit);
            store(details + t, magnitude(d) < limit ? Lane{} : kept, count);
        });
    };
    const auto rebuild = [&](int j) {
        const int length = j ? edges[j] - edges[j - 1] : n;
        const Real *approximation = approximation_of(j + 1), *details = row + edges[j];
        Real* finer = approximation_of(j);
        along_row((length + 1) / 2, [&](int k, int count) {
            Lane even{}, odd{};
            for (int i = 0; i < n_taps; i += 2) {
                const int from = k + (n_taps - 2 - i) / 2;
                const Lane a = load<Lane>(approximation + from, count),
                           d = load<Lane>(details + from, count);
                even += a * filters[i] + d * filters[n_taps + i];
                odd += a * filters[i + 1] + d * filters[n_taps + i + 1];
            }
            if (2 * (k + WIDTH) <= length) return store_pairs(finer + 2 * k, even, odd);
            scatter(even, [&](int l, Real value) {
                if (2 * (k + l) < length) finer[2 * (k + l)] = value;
            });
            scatter(odd, [&](int l, Real value) {
                if (2 * (k + l) + 1 < length) finer[2 * (k + l) + 1] = value;
            });
        });
    };
    for (int j = n_levels - first_step; j > n_levels - end_step; --j) {
        if (j < n_levels) rebuild(j);
        if (j > 0) shrink(j - 1);
        sync();
    }
}
