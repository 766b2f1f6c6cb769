// The zero-phase filter of ../zero_phase.cu, with a piece of a row in each lane.
//
//   filter_pieces:
//     x = the row, extended by `pad` samples at both ends by point reflection
//     piece = x[start - margin : start + body + margin]
//     out[start : start + body] = filter_backwards(filter_forwards(piece))[margin:-margin]
//
// A CPU has so few lanes that each can take a piece much longer than its margins. So the recursion
// runs only once in each direction. Samples are transposed a block at a time, just before the first
// pass and just after the last, while they are in the cache.

// A team takes DOUBLES of the `n_pieces` pieces of all rows. Each is filtered over `span` samples
// of the extended row, and has up to `body` of them written. `scratch` holds `span` vectors.
KERNEL(filter_pieces, ONE_WARP, const Real* rows, int n, Offset n_pieces, int pad, int body,
       int margin, int span, double gain, const double* sections, int n_sections, double* scratch,
       Real* out) {
    using namespace zero_phase;
    constexpr int BLOCK = 128;

    // Where each lane's piece lies. Spare lanes repeat the last piece.
    const int pieces_per_row = (n + body - 1) / body;
    Offset row_starts[DOUBLES];  // in `rows` and `out`
    int span_starts[DOUBLES];    // in the row, as are the next two
    int body_starts[DOUBLES];
    int body_ends[DOUBLES];
    for (int l = 0; l < DOUBLES; ++l) {
        const Offset piece = vmin(team() * DOUBLES + l, n_pieces - 1);
        row_starts[l] = piece / pieces_per_row * n;
        body_starts[l] = piece % pieces_per_row * body;
        body_ends[l] = body_starts[l] + vmin(body, n - body_starts[l]);
        span_starts[l] = vmin(vmax(body_starts[l] - margin, -pad), n + pad - span);
    }

    Counter<Double> has_nan{};  // among the samples that have been read
    const auto prepare = [&](Double x) {
        x = infinity_to_nan(x * gain);
        has_nan |= is_nan(x);
        return x;
    };

    // Copies `length` samples of each span, from `first` on, into the scratch memory.
    const auto read_block = [&](int first, int length) {
        double* block = scratch + Offset(first) * DOUBLES;
        const Real* sources[DOUBLES];
        bool all_inside = length == BLOCK;
        for (int l = 0; l < DOUBLES; ++l) {
            const int t = span_starts[l] + first;
            all_inside &= t >= 0 && t + BLOCK <= n;
            sources[l] = rows + row_starts[l] + vmax(t, 0);
        }
        if (all_inside) {
            transpose_into(block, BLOCK, [&](int l, int t, int) {
                prefetch_for_later(sources[l] + t + 2 * BLOCK);
                return prepare(load<Double>(sources[l] + t));
            });
            return;
        }
        for (int i = 0; i < length; ++i) {
            const Double x = gather<Double>([&](int l) {
                return read_extended(rows + row_starts[l], n, span_starts[l] + first + i);
            });
            store(block + i * DOUBLES, prepare(x));
        }
    };

    // Copies out what the same samples have of each body.
    const auto write_block = [&](int first, int length) {
        Real filtered[DOUBLES][BLOCK];
        transpose_from(scratch + Offset(first) * DOUBLES, length,
                       [&](int l, int t, Double x, int) { store(filtered[l] + t, x * gain); });
        for (int l = 0; l < DOUBLES; ++l) {
            const int block_start = span_starts[l] + first;
            const int start = vmax(block_start, body_starts[l]);
            const int end = vmin(block_start + length, body_ends[l]);
            Real* row = out + row_starts[l];
            for_each_vector<Lane>(vmax(end - start, 0), [&](int t, int count) {
                prefetch_for_later(row + start + t - 2 * BLOCK);
                const Lane x = load<Lane>(filtered[l] + (start - block_start) + t, count);
                store(row + start + t, x, count);
            });
        }
    };

    bool is_each_b2_one = true;
    for (int s = 0; s < n_sections; ++s) is_each_b2_one &= sections[s * SECTION_SIZE + B2] == 1;

    // Each group of sections takes its turn on a block, and keeps its state for the next block.
    const int n_blocks = (span + BLOCK - 1) / BLOCK;
    for (int direction = 1; direction >= -1; direction -= 2) {
        const bool is_forwards = direction > 0;
        Double states[MAX_PASSES][STATES] = {};
        Double previous[MAX_PASSES];
        for (Double& value : previous) value = splat<Double>(not_a_number());
        for (int i = 0; i < n_blocks; ++i) {
            const int first = (is_forwards ? i : n_blocks - 1 - i) * BLOCK;
            const int length = vmin(BLOCK, span - first);
            if (is_forwards) read_block(first, length);
            double* values = scratch + Offset(is_forwards ? first : first + length - 1) * DOUBLES;
            const int hop = direction * DOUBLES;
            for (int pass = 0; pass < n_sections / SECTIONS_PER_PASS; ++pass) {
                const Double last = load<Double>(values + (length - 1) * hop);
                Double state[STATES];  // a copy, which can stay in registers
                UNROLL for (int k = 0; k < STATES; ++k) state[k] = states[pass][k];
                const double* group = sections + pass * SECTIONS_PER_PASS * SECTION_SIZE;
                if (i == 0 || !is_each_b2_one || any_lane(has_nan))
                    filter_run<true>(values, hop, length, group, previous[pass], state);
                else filter_run<true, true>(values, hop, length, group, previous[pass], state);
                UNROLL for (int k = 0; k < STATES; ++k) states[pass][k] = state[k];
                previous[pass] = last;
            }
            if (!is_forwards) write_block(first, length);
        }
    }
}
