// Wavelet denoising, on the rows of coefficients that cascade.cu writes.
//
//   median_details:
//     for level in range(n_levels):
//         medians[level] = median(abs(d) for d in details[level] if d is finite and not flat)
//   shrink_and_rebuild:
//     a = the last approximation
//     for level in reversed(range(n_levels)):
//         limit = factor * medians[level if per_level else 0]
//         d = details[level]
//         d = where(abs(d) < limit, 0, d if hard else d - sign(d) * limit)
//         a = convolve(upsample(a), low) + convolve(upsample(d), high)
//
// The median needs no sort. It is found by bisection on its value, since all lanes can count the
// sizes below a trial value at once. In the inverse transform a lane makes one even and one odd
// output, so that the zeros of upsampling are never multiplied.

// Finds the median size of each level's details, with one team for each row and level. Details that
// are not finite are left out. So are flat ones, which are two in a row at or below `flat_share`
// times the mean size.
KERNEL(median_details, MANY_WARPS, const Real* coefficients, const int* edges, int n_levels,
       double flat_share, Real* scratch, double* medians) {
    const Offset row_start = team() / n_levels * edges[n_levels + 1];
    const int level = team() % n_levels;
    const int n = edges[level + 1] - edges[level];
    const Real* details = coefficients + row_start + edges[level];
    Real* sizes = scratch + slot() * edges[1];
    const Real absent = not_a_number();

    // Returns the mean size of the finite values, and sets their number.
    const auto mean_size = [&](const Real* values, double& n_finite) {
        Double sum{};
        Double counted{};
        for_each_vector_in_team<Double>(n, [&](int t, int count) {
            const Double size = vabs(load<Double>(values + t, count, absent));
            const auto is_finite = size * 0.0 == 0.0;
            sum += is_finite ? size : Double{};
            counted += is_finite ? splat<Double>(1) : Double{};
        });
        n_finite = reduce_team(counted, Add{});
        return reduce_team(sum, Add{}) / n_finite;
    };

    // Write the sizes, with NaN for those that are left out.
    double n_sizes;
    const Real tiny = flat_share * mean_size(details, n_sizes);
    for_each_vector_in_team<Lane>(n, [&](int t, int count) {
        const Lane size = vabs(load<Lane>(details + t, count));
        const Lane next = vabs(load<Lane>(details + t + 1, n - t - 1, absent));
        const auto is_unusable = ((size <= tiny) & (next <= tiny)) | (size * Real(0) != Real(0));
        store(sizes + t, is_unusable ? splat<Lane>(absent) : size, count);
    });
    sync();

    // Bisect for a value with exactly half of the sizes at or below it. No median exceeds twice the
    // mean.
    Real low = 0;
    Real high = 2.001 * mean_size(sizes, n_sizes);
    const double half = floor((n_sizes + 1) / 2);
    double n_up_to_high = n_sizes;
    Real middle = high / 2;
    while (n_up_to_high != half && low < middle && middle < high) {
        Counter<Lane> counter{};
        for_each_vector_in_team<Lane>(n, [&](int t, int count) {
            counter += one_if(load<Lane>(sizes + t, count, absent) <= middle);
        });
        const double n_up_to_middle = reduce_team(counter, Add{});
        if (n_up_to_middle < half) {
            low = middle;
        } else {
            high = middle;
            n_up_to_high = n_up_to_middle;
        }
        middle = low + (high - low) / 2;
    }

    // The median is the nearest size at or below that value, or its mean with the nearest above.
    Lane below{};
    Lane above = splat<Lane>(SINGLE ? 3e38 : 1e308);
    for_each_vector_in_team<Lane>(n, [&](int t, int count) {
        const Lane size = load<Lane>(sizes + t, count, absent);
        below = size <= high ? vmax(below, size) : below;
        above = size > high ? vmin(above, size) : above;
    });
    const double lower = reduce_team(below, Max{});
    const double upper = reduce_team(above, Min{});
    if (warp() == 0 && first_lane())
        medians[team()] = 2 * n_up_to_high == n_sizes && n_sizes > 0 ? (lower + upper) / 2 : lower;
}

// Thresholds the details and inverts the transform. `filters` holds the low-pass and then the
// high-pass reconstruction taps. Each step from `first_step` to before `end_step` rebuilds one
// level, and thresholds the next finer one.
KERNEL(shrink_and_rebuild, MANY_WARPS, int teams_per_row, int first_step, int end_step,
       Real* coefficients, const int* edges, int n_levels, const double* medians, int per_level,
       double factor, int hard, const Real* filters, int n_taps, Real* scratch, Offset scratch_size,
       int n, Real* out) {
    const RowTeams teams(teams_per_row);
    Real* row = coefficients + teams.row * edges[n_levels + 1];
    // Approximation 0 is the output. Those in between alternate between the scratch's two halves.
    const auto approximation_of = [&](int j) {
        if (j == 0) return out + teams.row * n;
        if (j == n_levels) return row + edges[n_levels];
        return scratch + slot(teams.row) * scratch_size + j % 2 * (scratch_size / 2);
    };
    const auto for_each_vector_in_row = [&](int length, auto body) {
        for_each_vector<Lane>(length, body, teams.warp_index, teams.n_warps);
    };
    // Thresholds the details that start at edges[j], in place.
    const auto shrink = [&](int j) {
        Real* details = row + edges[j];
        const double median = medians[teams.row * n_levels + (per_level ? j : 0)];
        const Lane limit = splat<Lane>(factor * median);
        for_each_vector_in_row(edges[j + 1] - edges[j], [&](int t, int count) {
            const Lane detail = load<Lane>(details + t, count);
            const Lane shrunk = hard ? detail : detail - (detail < Real(0) ? -limit : limit);
            store(details + t, vabs(detail) < limit ? Lane{} : shrunk, count);
        });
    };
    // Makes approximation j from approximation j + 1 and the details that start at edges[j].
    const auto rebuild = [&](int j) {
        const int length = j ? edges[j] - edges[j - 1] : n;
        const Real* coarser = approximation_of(j + 1);
        const Real* details = row + edges[j];
        Real* finer = approximation_of(j);
        for_each_vector_in_row((length + 1) / 2, [&](int k, int count) {
            Lane even{};
            Lane odd{};
            for (int i = 0; i < n_taps; i += 2) {
                const int source = k + (n_taps - 2 - i) / 2;
                const Lane coarse = load<Lane>(coarser + source, count);
                const Lane detail = load<Lane>(details + source, count);
                even += coarse * filters[i] + detail * filters[n_taps + i];
                odd += coarse * filters[i + 1] + detail * filters[n_taps + i + 1];
            }
            if (2 * (k + WIDTH) <= length) {
                store_pairs(finer + 2 * k, even, odd);
                return;
            }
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
