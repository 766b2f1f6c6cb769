// The weighted least-squares line through each window's log-log curve, with its standard errors.
//
//   fit_line:
//     y = log(curve) + shift
//     first, last = scaling_region(y) if finds_region else (first_scale, last_scale)
//     slope, intercept = weighted_fit(x[first : last + 1], y[first : last + 1], weights)
//     value = offset + factor * slope
//
// Each lane fits one window. Lanes may have different regions, so all visit the same scales and
// give a weight of 0 to those outside. The fit takes three passes (means, centred products and
// residuals), so that nothing cancels. The scaling region is that of Li (2021). It rests on a
// polynomial's derivatives, which are linear in the curve, so the host prepares them as a matrix.

namespace line {

// The rows of the output `table`. _engine/line_fit.py lists them too. CURVE is the first of the
// rows of logarithms.
enum Row {
    VALUE, STDERR, R_SQUARED, HAS_REGION, SLOPE, INTERCEPT, SLOPE_STDERR, INTERCEPT_STDERR,
    FIRST, LAST, CURVE
};

// The columns of `axis`, which has one row for each scale.
enum Axis { X, WEIGHT, SHIFT, AXIS_SIZE };

constexpr int TERMS = 8;  // of the polynomial of degree 7 that smooths the curve
constexpr double MAX_CURVATURE = 0.5;
constexpr double MAX_SLOPE_DEPARTURE = 0.75;  // from the mean slope, as a share of the local one

// Finds the scaling region: the longest run of scales where the smoothed curve is straight and has
// nearly its mean slope. If that covers over half of the scales, it sets `first` and `last`, and
// `has_region` is 1. `smoother` holds, for each scale, TERMS numbers that take the curve to the
// polynomial's coefficients, TERMS that take those to its slope there, and TERMS to its curvature.
DEVICE void find_region(const double* logs, int stride, int n_scales, const double* smoother,
                        Double& first, Double& last, Double& has_region) {
    Double coefficients[TERMS] = {};
    for (int s = 0; s < n_scales; ++s) {
        const Double y = load<Double>(logs + Offset(s) * stride);
        UNROLL for (int p = 0; p < TERMS; ++p) coefficients[p] += smoother[3 * s * TERMS + p] * y;
    }
    const auto derivative = [&](int s, int order) {
        Double sum{};
        UNROLL for (int p = 0; p < TERMS; ++p)
            sum += smoother[(3 * s + order) * TERMS + p] * coefficients[p];
        return sum;
    };

    Double slope_sum{};
    Double n_straight{};
    for (int s = 0; s < n_scales; ++s) {
        const auto is_straight = vabs(derivative(s, 2)) < MAX_CURVATURE;
        slope_sum += is_straight ? derivative(s, 1) : Double{};
        n_straight += is_straight ? splat<Double>(1) : Double{};
    }

    Double run_length{};
    Double longest{};
    Double last_of_longest{};
    for (int s = 0; s < n_scales; ++s) {
        const Double slope = derivative(s, 1);
        const auto is_scaling =
            (vabs(derivative(s, 2)) < MAX_CURVATURE) &
            (vabs((slope - slope_sum / n_straight) / slope) < MAX_SLOPE_DEPARTURE);
        run_length = is_scaling ? run_length + 1.0 : Double{};
        last_of_longest = run_length > longest ? splat<Double>(s) : last_of_longest;
        longest = vmax(run_length, longest);
    }
    const auto is_long_enough = longest > 0.5 * n_scales;
    first = is_long_enough ? last_of_longest - longest + 1.0 : first;
    last = is_long_enough ? last_of_longest : last;
    has_region = is_long_enough ? splat<Double>(1) : Double{};
}

// Returns how many points have a logarithm, and sets the first and the last of them.
DEVICE Double count_points(const double* logs, int stride, int n_scales, Double& first,
                           Double& last) {
    Double n_points{};
    for (int s = 0; s < n_scales; ++s) {
        const Double y = load<Double>(logs + Offset(s) * stride);
        first = (is_number(y) & (n_points == 0.0)) ? splat<Double>(s) : first;
        last = is_number(y) ? splat<Double>(s) : last;
        n_points = is_number(y) ? n_points + 1.0 : n_points;
    }
    return n_points;
}

}  // namespace line

// Fits the scales from `first_scale` to `last_scale`, or each window's region if it `finds_region`.
// A point at or below `zero` has no logarithm, and makes the line NaN unless it `skips_zeros`.
KERNEL(fit_line, MANY_WARPS, const double* curve, const double* axis, int n_scales, int first_scale,
       int last_scale, int is_region, int finds_region, const double* smoother, double zero,
       int skips_zeros, double offset, double factor, double* table, int stride) {
    using namespace line;
    const Offset column = warp_item() * DOUBLES;
    if (column >= stride) return;
    table += column;
    double* logs = table + Offset(CURVE) * stride;
    for (int s = 0; s < n_scales; ++s) {
        prefetch_in_row(curve + Offset(s) * stride + column);
        prefetch_in_row(logs + Offset(s) * stride);
        const Double point = load<Double>(curve + Offset(s) * stride + column);
        const Double y = vlog(point) + axis[s * AXIS_SIZE + SHIFT];
        store(logs + Offset(s) * stride, point > zero ? y : splat<Double>(not_a_number()));
    }

    Double first = splat<Double>(first_scale);
    Double last = splat<Double>(last_scale);
    Double has_region = splat<Double>(is_region);
    if (finds_region) find_region(logs, stride, n_scales, smoother, first, last, has_region);
    Double n_points = last - first + 1.0;
    if (skips_zeros) n_points = count_points(logs, stride, n_scales, first, last);

    // Calls visit(weight, x, y) for each scale, with zeros in the lanes that leave it out.
    const auto for_each_point = [&](auto visit) {
        for (int s = first_scale; s <= last_scale; ++s) {
            Double w = splat<Double>(axis[s * AXIS_SIZE + WEIGHT]);
            Double y = load<Double>(logs + Offset(s) * stride);
            if (finds_region || skips_zeros) {
                const auto is_fitted =
                    skips_zeros ? is_number(y) : (first <= double(s)) & (last >= double(s));
                w = is_fitted ? w : Double{};
                y = is_fitted ? y : Double{};
            }
            visit(w, axis[s * AXIS_SIZE + X], y);
        }
    };

    Double total_weight{};
    Double mean_x{};
    Double mean_y{};
    for_each_point([&](Double w, double x, Double y) {
        total_weight += w;
        mean_x += w * x;
        mean_y += w * y;
    });
    mean_x /= total_weight;
    mean_y /= total_weight;

    Double sum_xx{};
    Double sum_xy{};
    Double sum_yy{};
    for_each_point([&](Double w, double x, Double y) {
        const Double dx = x - mean_x;
        const Double dy = y - mean_y;
        sum_xx += w * dx * dx;
        sum_xy += w * dx * dy;
        sum_yy += w * dy * dy;
    });
    const Double slope = sum_xy / sum_xx;

    Double residual_squares{};
    for_each_point([&](Double w, double x, Double y) {
        const Double residual = y - mean_y - slope * (x - mean_x);
        residual_squares += w * residual * residual;
    });
    const Double freedom = n_points - 2.0;  // degrees of it
    const Double slope_error = freedom > 0.0 ? vsqrt(residual_squares / (freedom * sum_xx))
                                             : splat<Double>(not_a_number());

    const auto put = [&](Row row, Double value) { store(table + Offset(row) * stride, value); };
    put(VALUE, offset + factor * slope);
    put(STDERR, vabs(factor * slope_error));
    put(R_SQUARED, 1.0 - residual_squares / sum_yy);
    put(HAS_REGION, has_region + 0.0 * slope);  // NaN where the slope is
    put(SLOPE, slope);
    put(INTERCEPT, mean_y - slope * mean_x);
    put(SLOPE_STDERR, slope_error);
    put(INTERCEPT_STDERR, slope_error * vsqrt(sum_xx / total_weight + mean_x * mean_x));
    put(FIRST, first);
    put(LAST, last);
}
