// Hurst's rescaled range, R/S.
//
//   rescaled_ranges:
//     for s, m in enumerate(lengths):
//         ratios = []
//         for block in x[: n // m * m].reshape(-1, m):
//             walk = cumsum(block - mean(block))
//             if block is not flat:
//                 ratios.append((max(walk) - min(walk)) / std(block, ddof=1))
//         curve[s] = mean(ratios)
//         curve[n_lengths + s] = len(ratios)
//
// This is a tile kernel: each lane takes one window, and the warps share out the lengths. The walk
// ends at zero, so it is taken from both ends at once. That gives two chains of additions that need
// not wait for each other.

KERNEL(rescaled_ranges, MANY_WARPS, const Real* tiles, int n, const int* lengths, int n_lengths,
       double* curve, int stride) {
    const Tile<> x(tiles, n);
    for (int s = warp(); s < n_lengths; s += warps()) {
        const int m = lengths[s];
        Lane n_ratios{};
        const Lane sum = compensated_sum(n / m, [&](int block) {
            const int start = block * m;
            const Lane origin = x[start];  // so that a flat block has exactly no deviation
            const Lane mean =
                compensated_sum(m, [&](int i) { return x[start + i] - origin; }) / Real(m);

            Lane forward{};
            Lane backward{};
            Lane low{};
            Lane high{};
            const auto deviation = [&](int i) { return (x[start + i] - origin) - mean; };
            Lane squares = compensated_sum(m / 2, [&](int i) {
                const Lane early = deviation(i);
                const Lane late = deviation(m - 1 - i);
                forward += early;
                backward -= late;
                low = vmin(low, vmin(forward, backward));
                high = vmax(high, vmax(forward, backward));
                return early * early + late * late;
            });
            if (m % 2) squares += deviation(m / 2) * deviation(m / 2);

            const auto varies = squares > Real(0);
            n_ratios += varies ? splat<Lane>(1) : Lane{};
            return varies ? (high - low) / vsqrt(squares) : Lane{};
        });
        store(curve + Offset(s) * stride + x.column, sum * vsqrt(splat<Lane>(m - 1)) / n_ratios);
        store(curve + Offset(n_lengths + s) * stride + x.column, n_ratios);
    }
}
