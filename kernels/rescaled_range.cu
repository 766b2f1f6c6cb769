// Hurst's R/S: over blocks of each length, the mean of the range of the cumulated deviations divided
// by the standard deviation. Flat blocks are left out.

KERNEL(rescaled_ranges, const Real* tiles, int n, const int* lengths, int count, double* curve,
       int stride) {
    const Tile<> x(tiles, n);
    for (int s = part(); s < count; s += parts()) {
        const int m = lengths[s];
        Lane kept{};
        const Lane sum = sum_over(n / m, [&](int block) {
            const int start = block * m;
            const Lane origin = x[start];  // so that a flat block has exactly no deviation
            const Lane mean = sum_over(m, [&](int i) { return x[start + i] - origin; }) / Real(m);
            Lane walked{}, low{}, high{};
            const Lane squares = sum_over(m, [&](int i) {
                const Lane deviation = (x[start + i] - origin) - mean;
                walked += deviation;
                low = lesser(low, walked), high = greater(high, walked);
                return deviation * deviation;
            });
            const auto varies = squares > Real(0);
            kept += varies ? splat<Lane>(1) : Lane{};
            return varies ? (high - low) / root(squares / Real(m - 1)) : Lane{};
        });
        store(curve + Offset(s) * stride + x.column, sum / kept);
    }
}
