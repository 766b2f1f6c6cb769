// Coarse-graining: for each block of tau samples, their sum times `factor`. With `from_first` the
// window's first sample is taken off beforehand, which keeps sums of whole numbers exact.

KERNEL(coarsen, MANY_WARPS, const Sample* samples, const Offset* starts, int n_blocks,
       int blocks_per_team, int tau, int subtract_first, double factor, Real* coarse) {
    const RowPiece own(n_blocks, blocks_per_team);
    const Sample* x = samples + starts[own.row];
    const Real origin = subtract_first ? x[0] : 0;
    along_with_team<Lane>(own.count, [&](int within, int count) {
        const int block = own.from + within;
        const Lane sum = sum_over(tau, [&](int i) {
            const auto sample = [&](int l) { return x[(block + lesser(l, count - 1)) * tau + i]; };
            return gather<Lane>(sample) - origin;
        });
        store(coarse + own.row * n_blocks + block, sum * Real(factor), count);
    });
}
