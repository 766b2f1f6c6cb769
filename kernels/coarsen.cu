// Coarse-graining, for multiscale measures.
//
//   coarsen:
//     origin = x[0] if subtract_first else 0
//     for block in range(n_blocks):
//         coarse[block] = factor * sum(x[block * tau + i] - origin for i in range(tau))
//
// A team takes `blocks_per_team` blocks of one window, and each lane adds up one block. Subtracting
// the window's first sample keeps sums of whole numbers small, and so exact.

KERNEL(coarsen, MANY_WARPS, const Sample* samples, const Offset* starts, int n_blocks,
       int blocks_per_team, int tau, int subtract_first, double factor, Real* coarse) {
    const RowPiece part(n_blocks, blocks_per_team);
    const Sample* x = samples + starts[part.row];
    const Real origin = subtract_first ? x[0] : 0;
    for_each_vector_in_team<Lane>(part.length, [&](int offset, int count) {
        const int block = part.start + offset;
        const Lane sum = compensated_sum(tau, [&](int i) {
            // Lanes beyond `count` repeat the last block.
            const auto sample = [&](int l) { return x[(block + vmin(l, count - 1)) * tau + i]; };
            return gather<Lane>(sample) - origin;
        });
        store(coarse + part.row * n_blocks + block, sum * Real(factor), count);
    });
}
