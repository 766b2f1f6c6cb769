// The eigenvalues of symmetric positive semi-definite matrices, one team each: Householder's
// reduction to tridiagonal form, then bisection on Sturm counts. Neither step can fail to converge.
// The ascending eigenvalues replace the first row; those below zero · trace become 0.

namespace eigen {

constexpr int FEW_CHANNELS = 32, MOST_CHANNELS = 512;

// Reflects rows and columns k + 1 onwards so that row k ends at its first off-diagonal, and returns
// the square of that entry. Rows are padded with zeros to `pitch`, and so are v and w.
DEVICE double reflect(double* a, int size, int pitch, int k, double* v, double* w) {
    const int from = (k + 1) / DOUBLES * DOUBLES;
    const auto own_columns = [&](auto body) {
        for (int c = from + warp() * DOUBLES; c < pitch; c += warps() * DOUBLES) body(c);
    };
    const auto dot = [&](auto product) {
        Double sum{};
        for (int c = from; c < pitch; c += DOUBLES) sum += product(c);
        return across_lanes(sum, Add{});
    };
    const auto tail = [&](int c) {
        return lane_numbers<Double>() > double(k - c) ? load<Double>(a + k * pitch + c) : Double{};
    };

    const double norm_squared = dot([&](int c) { return tail(c) * tail(c); });
    if (!(norm_squared > 1e-200)) return 0;
    const double lead = a[k * pitch + k + 1],
                 push = lead < 0 ? -sqrt(norm_squared) : sqrt(norm_squared);
    const double inverse = 1 / (norm_squared + lead * push);
    own_columns([&](int c) {
        store(v + c, lane_numbers<Double>() == double(k + 1 - c) ? tail(c) + push : tail(c));
    });
    sync();
    own_columns([&](int c) {
        Double sum{};
        for (int i = k + 1; i < size; ++i) sum += v[i] * load<Double>(a + i * pitch + c);
        store(w + c, sum * inverse);
    });
    sync();
    const double overlap =
        inverse * dot([&](int c) { return load<Double>(v + c) * load<Double>(w + c); });
    for (int i = k + 1 + warp(); i < size; i += warps()) {
        for (int c = from; c < pitch; c += DOUBLES) {
            double* cell = a + i * pitch + c;
            store(cell, load<Double>(cell) - v[i] * load<Double>(w + c) -
                            (w[i] - overlap * v[i]) * load<Double>(v + c));
        }
    }
    sync();
    return norm_squared;
}

template <int MOST> DEVICE void solve(double* matrices, int size, int pitch, double zero) {
    SHARED double v[MOST], w[MOST], diagonal[MOST], coupling[MOST];
    double* a = matrices + team() * size * pitch;

    double trace = 0;
    for (int i = 0; i < size; ++i) trace += a[i * pitch + i];
    sync();
    for (int i = warp(); i < size; i += warps())
        for (int c = 0; c < pitch; c += DOUBLES)
            store(a + i * pitch + c, load<Double>(a + i * pitch + c, size - c) * (1 / trace));
    sync();

    for (int k = 0; k < size; ++k) {
        const double squared = k + 1 < size ? reflect(a, size, pitch, k, v, w) : 0;
        // Never quite zero, so that two minors in a row cannot both vanish.
        if (warp() == 0 && first_lane())
            diagonal[k] = a[k * pitch + k], coupling[k] = squared + 1e-44;
    }
    sync();

    // Each lane closes in on one eigenvalue, halving the logarithm of its bracket. A CPU needs
    // several such searches under way to hide the time that each step takes.
    constexpr int SEARCHES = DOUBLES < 8 ? 5 : DOUBLES < 32 ? 3 : 1, HALVINGS = SINGLE ? 28 : 42;
    constexpr int RESCALE_EVERY = 7;  // minors, each of which may be 1e-30 of the one before
    for (int first = warp() * SEARCHES * DOUBLES; first < size;
         first += warps() * SEARCHES * DOUBLES) {
        Double low[SEARCHES];
        UNROLL for (int s = 0; s < SEARCHES; ++s) low[s] = splat<Double>(zero);
        double ratio = 2 / zero;
        for (int halving = 0; halving < HALVINGS; ++halving) {
            ratio = sqrt(ratio);
            // The leading minors change sign once for each eigenvalue below the trial value.
            Double minor[SEARCHES], before[SEARCHES], below[SEARCHES];
            UNROLL for (int s = 0; s < SEARCHES; ++s)
                minor[s] = splat<Double>(1), before[s] = below[s] = Double{};
            for (int i = 0; i < size; ++i) {
                UNROLL for (int s = 0; s < SEARCHES; ++s) {
                    const Double next = (diagonal[i] - low[s] * ratio) * minor[s] -
                                        (i ? coupling[i - 1] : 0.0) * before[s];
                    below[s] = (next < 0.0) != (minor[s] < 0.0) ? below[s] + 1.0 : below[s];
                    before[s] = minor[s], minor[s] = next;
                }
                if (i % RESCALE_EVERY < RESCALE_EVERY - 1) continue;
                UNROLL for (int s = 0; s < SEARCHES; ++s) {
                    const Double factor = 1.0 / (magnitude(minor[s]) + magnitude(before[s]));
                    minor[s] *= factor, before[s] *= factor;
                }
            }
            UNROLL for (int s = 0; s < SEARCHES; ++s)
                low[s] = below[s] <= lane_numbers<Double>() + double(first + s * DOUBLES)
                             ? low[s] * ratio
                             : low[s];
        }
        UNROLL for (int s = 0; s < SEARCHES; ++s) {
            const int c = first + s * DOUBLES;
            store(a + c, (low[s] > zero ? low[s] * sqrt(ratio) : Double{}) * trace, size - c);
        }
    }
}

}  // namespace eigen

// One warp holds a whole row of these, and more warps would only repeat its work in double.
KERNEL(few_eigenvalues, ONE_WARP, double* matrices, int size, int pitch, double zero_share) {
    eigen::solve<eigen::FEW_CHANNELS>(matrices, size, pitch, zero_share);
}

KERNEL(many_eigenvalues, MANY_WARPS, double* matrices, int size, int pitch, double zero_share) {
    eigen::solve<eigen::MOST_CHANNELS>(matrices, size, pitch, zero_share);
}
