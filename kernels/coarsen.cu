// Coarse-graining: for each block of tau samples, their sum times `factor`. With `from_first` the
// window's first sample is taken off beforehand, which keeps sums of whole numbers exact.

KERNEL(coarsen, const Sample* samples, const Offset* starts, int blocks, int tau, int from_first,
       double factor, Real* coarse) {
    const Sample* x = samples + starts[team()];
    const Real origin = from_first ? x[0] : 0;
    along_with_team<Lane>(blocks, [&](int block, int count) {
        const Lane sum = sum_over(tau, [&](int i) {
            const auto sample = [&](int l) { return x[(block + lesser(l, count - 1)) * tau + i]; };
            return gather<Lane>(sample) - origin;
        });
        store(coarse + team() * blocks + block, sum * Real(factor), count);
    });
}
