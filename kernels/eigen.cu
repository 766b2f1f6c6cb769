// The eigenvalues of symmetric positive semi-definite matrices.
//
//   few_eigenvalues, many_eigenvalues:
//     for matrix in matrices:
//         values = eigvalsh(matrix)  # ascending
//         matrix[0] = where(values > zero_share * trace(matrix), values, 0)
//
// A team takes one matrix, and divides it by its trace. Householder reflections reduce it to
// tridiagonal form, with the lanes along its rows. Each lane then finds one eigenvalue by bisection
// on Sturm counts. Neither step can fail to converge, and all lanes take the same number of steps.

namespace eigen {

constexpr int FEW_CHANNELS = 32;
constexpr int MAX_CHANNELS = 512;

// Reflects rows and columns k + 1 onwards so that row k ends at its first off-diagonal entry, and
// returns the square of that entry. `v` gets the Householder vector, and `w` the matrix times it,
// scaled. They and the matrix's rows are padded with zeros to `pitch`.
DEVICE double reflect(double* matrix, int size, int pitch, int k, double* v, double* w) {
    const int first_column = (k + 1) / DOUBLES * DOUBLES;
    // Calls body(c) for this warp's share of the vectors of columns.
    const auto for_warp_columns = [&](auto body) {
        for (int c = first_column + warp() * DOUBLES; c < pitch; c += warps() * DOUBLES) body(c);
    };
    const auto sum_columns = [&](auto term) {
        Double sum{};
        for (int c = first_column; c < pitch; c += DOUBLES) sum += term(c);
        return reduce_lanes(sum, Add{});
    };
    // Row k from column c on, with zeros up to the diagonal.
    const auto tail = [&](int c) {
        return lane_indices<Double>() > double(k - c) ? load<Double>(matrix + k * pitch + c)
                                                      : Double{};
    };

    const double norm_squared = sum_columns([&](int c) { return tail(c) * tail(c); });
    if (!(norm_squared > 1e-200)) return 0;  // also for NaN
    const double lead = matrix[k * pitch + k + 1];
    const double signed_norm = lead < 0 ? -sqrt(norm_squared) : sqrt(norm_squared);
    const double beta = 1 / (norm_squared + lead * signed_norm);  // 2 / |v|²
    for_warp_columns([&](int c) {
        store(v + c, lane_indices<Double>() == double(k + 1 - c) ? tail(c) + signed_norm : tail(c));
    });
    sync();
    for_warp_columns([&](int c) {
        Double sum{};
        for (int i = k + 1; i < size; ++i) sum += v[i] * load<Double>(matrix + i * pitch + c);
        store(w + c, sum * beta);
    });
    sync();
    const double overlap =
        beta * sum_columns([&](int c) { return load<Double>(v + c) * load<Double>(w + c); });
    for (int i = k + 1 + warp(); i < size; i += warps()) {
        for (int c = first_column; c < pitch; c += DOUBLES) {
            double* entries = matrix + i * pitch + c;
            store(entries, load<Double>(entries) - v[i] * load<Double>(w + c) -
                               (w[i] - overlap * v[i]) * load<Double>(v + c));
        }
    }
    sync();
    return norm_squared;
}

// Replaces the first row of this team's matrix with its eigenvalues.
template <int MAX_SIZE>
DEVICE void solve(double* matrices, int size, int pitch, double zero_share) {
    SHARED double v[MAX_SIZE];
    SHARED double w[MAX_SIZE];
    SHARED double diagonal[MAX_SIZE];
    SHARED double off_diagonal_squared[MAX_SIZE];
    double* matrix = matrices + team() * size * pitch;

    // Divide by the trace, which puts all eigenvalues between 0 and 1, and zero the padding.
    double trace = 0;
    for (int i = 0; i < size; ++i) trace += matrix[i * pitch + i];
    sync();
    for (int i = warp(); i < size; i += warps()) {
        for (int c = 0; c < pitch; c += DOUBLES) {
            double* entries = matrix + i * pitch + c;
            store(entries, load<Double>(entries, size - c) * (1 / trace));
        }
    }
    sync();

    for (int k = 0; k < size; ++k) {
        const double squared = k + 1 < size ? reflect(matrix, size, pitch, k, v, w) : 0;
        if (warp() == 0 && first_lane()) {
            diagonal[k] = matrix[k * pitch + k];
            // It is never quite zero, so that two minors in a row cannot both vanish.
            off_diagonal_squared[k] = squared + 1e-44;
        }
    }
    sync();

    // Each lane closes in on one eigenvalue. Its bracket runs from `low` to low · ratio, and each
    // step halves the logarithm of that ratio. A CPU needs several vectors of searches under way to
    // hide the time that each step takes.
    constexpr int SEARCHES = DOUBLES < 8 ? 5 : DOUBLES < 32 ? 3 : 1;
    constexpr int HALVINGS = SINGLE ? 28 : 42;
    constexpr int RESCALE_PERIOD = 7;  // minors, each of which may be 1e-30 of the one before
    for (int first = warp() * SEARCHES * DOUBLES; first < size;
         first += warps() * SEARCHES * DOUBLES) {
        Double low[SEARCHES];
        UNROLL for (int s = 0; s < SEARCHES; ++s) low[s] = splat<Double>(zero_share);
        double ratio = 2 / zero_share;
        for (int halving = 0; halving < HALVINGS; ++halving) {
            ratio = sqrt(ratio);
            // The leading minors change sign once for each eigenvalue below the trial value.
            Double minor[SEARCHES];
            Double previous[SEARCHES];
            Double n_below[SEARCHES];
            UNROLL for (int s = 0; s < SEARCHES; ++s) {
                minor[s] = splat<Double>(1);
                n_below[s] = Double{};
                previous[s] = Double{};
            }
            for (int i = 0; i < size; ++i) {
                UNROLL for (int s = 0; s < SEARCHES; ++s) {
                    const Double next = (diagonal[i] - low[s] * ratio) * minor[s] -
                                        (i ? off_diagonal_squared[i - 1] : 0.0) * previous[s];
                    n_below[s] = (next < 0.0) != (minor[s] < 0.0) ? n_below[s] + 1.0 : n_below[s];
                    previous[s] = minor[s];
                    minor[s] = next;
                }
                if (i % RESCALE_PERIOD < RESCALE_PERIOD - 1) continue;
                UNROLL for (int s = 0; s < SEARCHES; ++s) {
                    const Double factor = 1.0 / (vabs(minor[s]) + vabs(previous[s]));
                    minor[s] *= factor;
                    previous[s] *= factor;
                }
            }
            UNROLL for (int s = 0; s < SEARCHES; ++s) {
                const Double rank = lane_indices<Double>() + double(first + s * DOUBLES);
                low[s] = n_below[s] <= rank ? low[s] * ratio : low[s];
            }
        }
        UNROLL for (int s = 0; s < SEARCHES; ++s) {
            const int c = first + s * DOUBLES;
            const Double share = low[s] > zero_share ? low[s] * sqrt(ratio) : Double{};
            store(matrix + c, share * trace, size - c);
        }
    }
}

}  // namespace eigen

// Solves small matrices. One warp holds a whole row, and more would only repeat its work in double.
KERNEL(few_eigenvalues, ONE_WARP, double* matrices, int size, int pitch, double zero_share) {
    eigen::solve<eigen::FEW_CHANNELS>(matrices, size, pitch, zero_share);
}

// Solves matrices of up to MAX_CHANNELS rows.
KERNEL(many_eigenvalues, MANY_WARPS, double* matrices, int size, int pitch, double zero_share) {
    eigen::solve<eigen::MAX_CHANNELS>(matrices, size, pitch, zero_share);
}
