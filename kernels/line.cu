// The weighted least-squares line through each window's log-log curve, with its standard errors,
// and Li's (2021) interception of the scaling region. _engine/line_fit.py lists the same rows.

namespace line {

enum Row {
    VALUE, STDERR, R_SQUARED, HAS_REGION, SLOPE, INTERCEPT, SLOPE_STDERR, INTERCEPT_STDERR,
    FIRST, LAST, CURVE
};
enum Axis { X, WEIGHT, SHIFT, AXIS_SIZE };

constexpr int TERMS = 8;  // of the degree-7 polynomial
constexpr double MOST_CURVATURE = 0.5, MOST_DEPARTURE = 0.75;

// `smoother` holds, for each scale, TERMS numbers that take the curve to the polynomial's
// coefficients, TERMS that take those to its slope there, and TERMS to its curvature.
DEVICE void intercept_region(const double* logs, int stride, int count, const double* smoother,
                             Double& first, Double& last, Double& is_found) {
    Double coefficients[TERMS] = {};
    for (int s = 0; s < count; ++s) {
        const Double y = load<Double>(logs + Offset(s) * stride);
        UNROLL for (int p = 0; p < TERMS; ++p) coefficients[p] += smoother[3 * s * TERMS + p] * y;
    }
    const auto derivative = [&](int s, int order) {
        Double sum{};
        UNROLL for (int p = 0; p < TERMS; ++p)
            sum += smoother[(3 * s + order) * TERMS + p] * coefficients[p];
        return sum;
    };

    Double slopes{}, straight{};
    for (int s = 0; s < count; ++s) {
        const auto keep = magnitude(derivative(s, 2)) < MOST_CURVATURE;
        slopes += keep ? derivative(s, 1) : Double{};
        straight += keep ? splat<Double>(1) : Double{};
    }
    Double run{}, longest{}, end{};
    for (int s = 0; s < count; ++s) {
        const Double slope = derivative(s, 1);
        const auto keep = (magnitude(derivative(s, 2)) < MOST_CURVATURE) &
                          (magnitude((slope - slopes / straight) / slope) < MOST_DEPARTURE);
        run = keep ? run + 1.0 : Double{};
        end = run > longest ? splat<Double>(s) : end;
        longest = greater(run, longest);
    }
    const auto enough = longest > 0.5 * count;
    first = enough ? end - longest + 1.0 : first;
    last = enough ? end : last;
    is_found = enough ? splat<Double>(1) : Double{};
}

// The first and the last point that have a logarithm, and how many do.
DEVICE Double ends_of_points(const double* logs, int stride, int count, Double& first,
                             Double& last) {
    Double points{};
    for (int s = 0; s < count; ++s) {
        const Double y = load<Double>(logs + Offset(s) * stride);
        first = ((y == y) & (points == 0.0)) ? splat<Double>(s) : first;
        last = y == y ? splat<Double>(s) : last;
        points = y == y ? points + 1.0 : points;
    }
    return points;
}

}  // namespace line

// Fits scales first..last, or each window's own region if `finds_region`. A point at or below
// `zero` has no logarithm, and makes the line NaN unless it `skips_zeros`. The estimate is offset +
// factor · slope.
KERNEL(fit_line, MANY_WARPS, const double* curve, const double* axis, int n_scales, int first_scale,
       int last_scale, int is_region, int finds_region, const double* smoother, double zero,
       int skips_zeros, double offset, double factor, double* table, int stride) {
    using namespace line;
    const Offset column = own_item() * DOUBLES;
    if (column >= stride) return;
    table += column;
    double* logs = table + Offset(CURVE) * stride;
    for (int s = 0; s < n_scales; ++s) {
        prefetch_in_row(curve + Offset(s) * stride + column);
        prefetch_in_row(logs + Offset(s) * stride);
        const Double point = load<Double>(curve + Offset(s) * stride + column);
        const Double y = logarithm(point) + axis[s * AXIS_SIZE + SHIFT];
        store(logs + Offset(s) * stride, point > zero ? y : splat<Double>(not_a_number()));
    }
    Double from = splat<Double>(first_scale), to = splat<Double>(last_scale);
    Double has_region = splat<Double>(is_region);
    if (finds_region) intercept_region(logs, stride, n_scales, smoother, from, to, has_region);
    Double points = to - from + 1.0;
    if (skips_zeros) points = ends_of_points(logs, stride, n_scales, from, to);

    const auto each_point = [&](auto use) {
        for (int s = first_scale; s <= last_scale; ++s) {
            Double w = splat<Double>(axis[s * AXIS_SIZE + WEIGHT]);
            Double y = load<Double>(logs + Offset(s) * stride);
            if (finds_region || skips_zeros) {
                const auto inside = skips_zeros ? y == y : (from <= double(s)) & (to >= double(s));
                w = inside ? w : Double{}, y = inside ? y : Double{};
            }
            use(w, axis[s * AXIS_SIZE + X], y);
        }
    };
    Double total{}, mean_x{}, mean_y{}, xx{}, xy{}, yy{}, misfit{};
    each_point([&](Double w, double x, Double y) { total += w, mean_x += w * x, mean_y += w * y; });
    mean_x /= total, mean_y /= total;
    each_point([&](Double w, double x, Double y) {
        const Double dx = x - mean_x, dy = y - mean_y;
        xx += w * dx * dx, xy += w * dx * dy, yy += w * dy * dy;
    });
    const Double slope = xy / xx;
    each_point([&](Double w, double x, Double y) {
        const Double residual = y - mean_y - slope * (x - mean_x);
        misfit += w * residual * residual;
    });

    const Double freedom = points - 2.0;
    const Double error =
        freedom > 0.0 ? root(misfit / (freedom * xx)) : splat<Double>(not_a_number());
    const auto put = [&](Row row, Double value) { store(table + Offset(row) * stride, value); };
    put(VALUE, offset + factor * slope);
    put(STDERR, magnitude(factor * error));
    put(R_SQUARED, 1.0 - misfit / yy);
    put(HAS_REGION, has_region + 0.0 * slope);
    put(SLOPE, slope);
    put(INTERCEPT, mean_y - slope * mean_x);
    put(SLOPE_STDERR, error);
    put(INTERCEPT_STDERR, error * root(xx / total + mean_x * mean_x));
    put(FIRST, from);
    put(LAST, to);
}
