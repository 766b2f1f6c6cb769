// Hurst's R/S: over blocks of each length, the mean of the range of the cumulated deviations
// divided by the standard deviation. Flat blocks are left out. `count` more rows give how many
// were kept.

KERNEL(rescaled_ranges, MANY_WARPS, const Real* tiles, int n, const int* lengths, int n_lengths,
       double* curve, int stride) {
    const Tile<> x(tiles, n);
    for (int s = warp(); s < n_lengths; s += warps()) {
        const int m = lengths[s];
        Lane kept{};
        const Lane sum = sum_over(n / m, [&](int block) {
            const int start = block * m;
            const Lane origin = x[start];  // so that a flat block has exactly no deviation
            const Lane mean = sum_over(m, [&](int i) { return x[start + i] - origin; }) / Real(m);
            // The cumulated deviations end at zero, so they can be walked from both ends at once.
            Lane ahead{}, behind{}, low{}, high{};
            const auto deviation = [&](int i) { return (x[start + i] - origin) - mean; };
            Lane squares = sum_over(m / 2, [&](int i) {
                const Lane early = deviation(i), late = deviation(m - 1 - i);
                ahead += early, behind -= late;
                low = lesser(low, lesser(ahead, behind));
                high = greater(high, greater(ahead, behind));
                return early * early + late * late;
            });
            if (m % 2) squares += deviation(m / 2) * deviation(m / 2);
            const auto varies = squares > Real(0);
            kept += varies ? splat<Lane>(1) : Lane{};
            return varies ? (high - low) / root(squares) : Lane{};
        });
        store(curve + Offset(s) * stride + x.column, sum * root(splat<Lane>(m - 1)) / kept);
        store(curve + Offset(n_lengths + s) * stride + x.column, kept);
    }
}
