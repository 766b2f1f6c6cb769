// The aperiodic line and the Gaussian peaks of each window's spectrum (Donoghue et al. 2020).
//
//   fit_aperiodic:
//     y = log10(spectrum[first_bin : first_bin + n_bins])
//     flattened = y - line(y, on the bins that lie on or below line(y))
//     peaks = drop_doubtful(guess_peaks(flattened))
//     peaks = levenberg_marquardt(peaks, flattened)
//     final = line(y - peaks)
//     results = -final.slope, final.intercept, highest(peaks), corr(final + peaks, y) ** 2
//
// _ops/aperiodic_fit.py has each step in NumPy. Each lane fits one window, in double for any type
// of sample: float could not tell which of two nearby fits is the better.
//
// Lanes have different numbers of peaks, in different places. Loops run over whatever any lane of
// the warp needs, and add exact zeros in the others, so no value depends on its neighbours.
// Frequencies are in Hz from the first bin.

namespace aperiodic {

// The rows of `results`. _ops/aperiodic_fit.py lists them too.
enum Result { EXPONENT, OFFSET, PEAK_FREQUENCY, PEAK_POWER, R_SQUARED };

// A peak's parameters. Its derivative by each is a multiple of bell · u^parameter, where u is the
// distance from the centre in SDs, and bell is exp(-u² / 2).
enum Parameter { HEIGHT, CENTRE, SD, PER_PEAK };

constexpr double MIN_BELL = 3e-11;  // below which a bell counts as 0
constexpr double REACH = 7;         // in SDs, beyond which a bell is below that
// The most SDs and bins in a run of subtract_peak. Rounding errors grow with the square of each.
constexpr double MAX_RUN_SDS = 16;
constexpr int MAX_RUN = 16;

constexpr double LOG10_E = 0.4342944819032518;

// These are as in _ops/aperiodic_fit.py.
constexpr double NO_PEAK = 1e9;  // the centre of a place that holds none, which sorts last
constexpr double HALF_WIDTH_IN_SDS = 1.1774100225154747;  // √(2 ln 2)
constexpr double OVERLAP_SDS = 0.75;
constexpr double CENTRE_FREEDOM_SDS = 3;
constexpr int ITERATIONS = 40;
constexpr double MIN_DAMPING = 1e-4;
constexpr double NEGLIGIBLE_GAIN = 1e-11;

// An array in scratch memory, of which each lane has its own.
struct Array {
    double* data;

    DEVICE Double operator[](int i) const { return load<Double>(data + Offset(i) * DOUBLES); }
    DEVICE void set(int i, Double value) const { store(data + Offset(i) * DOUBLES, value); }
    DEVICE Array from(int i) const { return {data + Offset(i) * DOUBLES}; }
    template <class Mask> DEVICE void set_where(Mask mask, int i, Double value) const {
        set(i, mask ? value : (*this)[i]);
    }
};

// The frequencies that are fitted.
struct Bins {
    int count;
    double width;         // in Hz
    double per_hz;
    int run;              // how many share a pair of exponentials, in subtract_peak
    const double* log_f;  // log10 of each one's true frequency

    DEVICE double last_frequency() const { return (count - 1) * width; }
};

// A warp's scratch memory. _ops/aperiodic.py counts its size.
struct Workspace {
    Array scratch;
    int n_bins;
    int size;  // the most parameters

    DEVICE Array y() const { return scratch; }
    DEVICE Array flattened() const { return scratch.from(n_bins); }
    DEVICE Array residual() const { return scratch.from(2 * n_bins); }
    DEVICE Array by_parameter(int which) const { return scratch.from(3 * n_bins + which * size); }
    DEVICE Array peaks() const { return by_parameter(0); }
    DEVICE Array trial() const { return by_parameter(1); }
    DEVICE Array lower() const { return by_parameter(2); }
    DEVICE Array upper() const { return by_parameter(3); }
    DEVICE Array gradient() const { return by_parameter(4); }  // Jᵀr
    DEVICE Array step() const { return by_parameter(5); }
    DEVICE Array is_free() const { return by_parameter(6); }  // 1 or 0
    // Rows of two symmetric matrices, of which only the upper triangles are used.
    DEVICE Array curvature(int row) const { return by_parameter(7 + row); }  // JᵀJ
    DEVICE Array system(int row) const { return by_parameter(7 + size + row); }
    DEVICE Array bell(int peak) const { return by_parameter(7 + 2 * size).from(peak * n_bins); }
};

// Returns whether any lane of the warp is set. Unlike any_lane, it keeps a GPU's threads in step.
template <class Mask> DEVICE bool any_in_warp(Mask mask) {
    return reduce_lanes(mask ? splat<Double>(1) : Double{}, Max{}) > 0;
}

struct Line {
    Double slope;
    Double intercept;

    DEVICE Double at(double x) const { return intercept + slope * x; }
};

// Fits a line to value(bin) against log f, on the bins whose weight(bin) is 1 and not 0.
template <class F, class G> DEVICE Line fit_line_to(const Bins& bins, F value, G weight) {
    Double count{};
    Double mean_x{};
    Double mean_y{};
    for (int bin = 0; bin < bins.count; ++bin) {
        count += weight(bin);
        mean_x += weight(bin) * bins.log_f[bin];
        mean_y += weight(bin) * value(bin);
    }
    mean_x /= count;
    mean_y /= count;

    Double sum_xx{};
    Double sum_xy{};
    for (int bin = 0; bin < bins.count; ++bin) {
        const Double dx = weight(bin) * (bins.log_f[bin] - mean_x);
        sum_xx += dx * dx;
        sum_xy += dx * (value(bin) - mean_y);
    }
    const Double slope = sum_xy / sum_xx;
    return {slope, mean_y - slope * mean_x};
}

template <class F> DEVICE Line fit_line_to(const Bins& bins, F value) {
    return fit_line_to(bins, value, [](int) { return splat<Double>(1); });
}

// Subtracts from y the line through the bins on or below a first line, if there are two such.
DEVICE void flatten(const Bins& bins, const Workspace& work) {
    const auto y = [&](int bin) { return work.y()[bin]; };
    const Line first = fit_line_to(bins, y);
    const Line second = fit_line_to(bins, y, [&](int bin) {
        return y(bin) <= first.at(bins.log_f[bin]) ? splat<Double>(1) : Double{};
    });
    for (int bin = 0; bin < bins.count; ++bin) {
        const double x = bins.log_f[bin];
        work.flattened().set(bin, y(bin) - (is_number(second.slope) ? second.at(x) : first.at(x)));
    }
}

// One peak of each lane, and the bins that it reaches in any of them.
struct Peak {
    Double height;
    Double inverse_sd;
    Double u_at_zero;  // u is u_at_zero + u_per_bin · bin
    Double u_per_bin;
    int first_bin;
    int end_bin;

    DEVICE Peak(Array peaks, int index, const Bins& bins) {
        const Double centre = peaks[PER_PEAK * index + CENTRE];
        const Double sd = peaks[PER_PEAK * index + SD];
        height = peaks[PER_PEAK * index + HEIGHT];
        inverse_sd = 1.0 / sd;
        u_at_zero = -centre * inverse_sd;
        u_per_bin = bins.width * inverse_sd;
        const Double last = centre < NO_PEAK ? centre + REACH * sd : Double{};
        const double lowest = reduce_lanes(centre - REACH * sd, Min{}) * bins.per_hz;
        const double highest = reduce_lanes(last, Max{}) * bins.per_hz;
        first_bin = int(vmin(vmax(lowest, 0.0), double(bins.count)));
        end_bin = int(vmin(highest + 1, double(bins.count)));
    }
    // The multiple of bell · u^parameter that is the derivative by that parameter.
    DEVICE Double factor(int parameter) const {
        return parameter == HEIGHT ? splat<Double>(1) : height * inverse_sd;
    }
};

// Subtracts one of the peaks from the residual, and stores its bell.
//
// From bin to bin, a bell changes by a ratio that itself changes by a constant. So each run of bins
// takes two exponentials. Runs start at fixed bins, which keeps the lanes independent.
DEVICE void subtract_peak(Array peaks, int index, const Bins& bins, const Workspace& work) {
    const Peak peak(peaks, index, bins);
    const Array bell = work.bell(index);
    const Array residual = work.residual();
    const Double du = peak.u_per_bin;
    const Double ratio_of_ratios = vexp(-du * du);
    const int first_start = peak.first_bin - peak.first_bin % bins.run;
    for (int start = first_start; start < peak.end_bin; start += bins.run) {
        // Beyond these limits the whole run is out of reach, and would only underflow.
        const Double u = vmin(vmax(peak.u_at_zero + du * double(start),
                                   splat<Double>(-REACH - MAX_RUN_SDS)),
                              splat<Double>(REACH));
        Double value = vexp(-0.5 * u * u);
        Double ratio = vexp(-du * (u + 0.5 * du));
        const int end = vmin(start + bins.run, peak.end_bin);
        for (int bin = start; bin < end; ++bin) {
            const Double within_reach = value > MIN_BELL ? value : Double{};
            bell.set(bin, within_reach);
            residual.set(bin, residual[bin] - peak.height * within_reach);
            value *= ratio;
            ratio *= ratio_of_ratios;
        }
    }
}

// Sets the residual to the flattened spectrum minus the peaks, and returns its sum of squares.
DEVICE Double compute_residual(Array peaks, int n_peaks, const Bins& bins, const Workspace& work) {
    const Array residual = work.residual();
    for (int bin = 0; bin < bins.count; ++bin) residual.set(bin, work.flattened()[bin]);
    for (int index = 0; index < n_peaks; ++index) subtract_peak(peaks, index, bins, work);
    Double error{};
    for (int bin = 0; bin < bins.count; ++bin) error += residual[bin] * residual[bin];
    return error;
}

// What makes a peak.
struct Limits {
    int max_peaks;
    double min_sd;
    double max_sd;
    double min_height;
    double threshold;  // in SDs of what is left of the spectrum
};

// Guesses one peak after another at the residual's highest bin, and returns the most in any lane.
DEVICE int guess_peaks(const Limits& limits, const Bins& bins, const Workspace& work) {
    const Array rest = work.residual();
    for (int bin = 0; bin < bins.count; ++bin) rest.set(bin, work.flattened()[bin]);
    for (int index = 0; index < limits.max_peaks; ++index) {
        Double height = rest[0];
        Double top_bin{};
        Double sum{};
        for (int bin = 0; bin < bins.count; ++bin) {
            top_bin = rest[bin] > height ? splat<Double>(bin) : top_bin;
            height = vmax(rest[bin], height);
            sum += rest[bin];
        }

        const Double mean = sum / double(bins.count);
        Double squares{};
        Double bins_to_half = splat<Double>(NO_PEAK);
        for (int bin = 0; bin < bins.count; ++bin) {
            squares += (rest[bin] - mean) * (rest[bin] - mean);
            const Double nearer = vmin(vabs(top_bin - double(bin)), bins_to_half);
            if (bin > 0) bins_to_half = rest[bin] <= 0.5 * height ? nearer : bins_to_half;
        }
        const Double spread = vsqrt(squares / double(bins.count));
        const auto is_peak = (height > limits.min_height) & (height > limits.threshold * spread);
        if (!any_in_warp(is_peak)) return index;

        const Double sd = bins_to_half * bins.width / HALF_WIDTH_IN_SDS;
        const Array peak = work.peaks().from(PER_PEAK * index);
        peak.set(HEIGHT, is_peak ? height : Double{});
        peak.set(CENTRE, is_peak ? top_bin * bins.width : splat<Double>(NO_PEAK));
        peak.set(SD, vmin(vmax(sd, splat<Double>(limits.min_sd)), splat<Double>(limits.max_sd)));
        subtract_peak(work.peaks(), index, bins, work);
    }
    return limits.max_peaks;
}

template <class Mask> DEVICE void drop_where(Mask mask, Array peak) {
    peak.set_where(mask, HEIGHT, Double{});
    peak.set_where(mask, CENTRE, splat<Double>(NO_PEAK));
}

// Sorts each lane's peaks by centre, and returns the most that any lane has.
DEVICE int sort_peaks(Array peaks, int n_peaks) {
    for (int n_sorted = 1; n_sorted < n_peaks; ++n_sorted) {
        for (int index = n_sorted; index > 0; --index) {
            const Array left = peaks.from(PER_PEAK * (index - 1));
            const Array right = peaks.from(PER_PEAK * index);
            const auto swaps = right[CENTRE] < left[CENTRE];
            for (int parameter = 0; parameter < PER_PEAK; ++parameter) {
                const Double of_left = left[parameter];
                left.set_where(swaps, parameter, right[parameter]);
                right.set_where(swaps, parameter, of_left);
            }
        }
    }
    while (n_peaks && !any_in_warp(peaks[PER_PEAK * (n_peaks - 1) + CENTRE] < NO_PEAK)) --n_peaks;
    return n_peaks;
}

// Drops the guesses at the band's edges, and the lower of two neighbours that overlap. Returns the
// most that any lane has left.
DEVICE int drop_doubtful_peaks(int n_peaks, const Bins& bins, const Workspace& work) {
    const Array peaks = work.peaks();
    for (int index = 0; index < n_peaks; ++index) {
        const Array peak = peaks.from(PER_PEAK * index);
        drop_where(vmin(peak[CENTRE], bins.last_frequency() - peak[CENTRE]) <= peak[SD], peak);
    }
    n_peaks = sort_peaks(peaks, n_peaks);

    // A peak that has lost to its left neighbour still counts against its right one.
    Double has_lost{};
    for (int index = 0; index < n_peaks; ++index) {
        const Array left = peaks.from(PER_PEAK * index);
        const Array right = peaks.from(PER_PEAK * vmin(index + 1, n_peaks - 1));
        const auto overlaps =
            (left[CENTRE] + OVERLAP_SDS * left[SD] > right[CENTRE] - OVERLAP_SDS * right[SD]) &
            (left[CENTRE] < right[CENTRE]);
        const auto left_loses = (has_lost > 0.0) | (overlaps & (left[HEIGHT] <= right[HEIGHT]));
        has_lost = (overlaps & (left[HEIGHT] > right[HEIGHT])) ? splat<Double>(1) : Double{};
        drop_where(left_loses, left);
    }
    return sort_peaks(peaks, n_peaks);
}

// Sets each parameter's bounds. Those of a place with no peak hold it where it is.
DEVICE void set_bounds(int n_peaks, const Limits& limits, const Bins& bins, const Workspace& work) {
    for (int first = 0; first < PER_PEAK * n_peaks; first += PER_PEAK) {
        const Array peak = work.peaks().from(first);
        const auto bound = [&](Parameter parameter, Double lower, Double upper) {
            work.lower().set(first + parameter, peak[CENTRE] < NO_PEAK ? lower : peak[parameter]);
            work.upper().set(first + parameter, peak[CENTRE] < NO_PEAK ? upper : peak[parameter]);
        };
        const Double freedom = CENTRE_FREEDOM_SDS * peak[SD];
        bound(HEIGHT, Double{}, splat<Double>(1e300));
        bound(CENTRE, vmax(peak[CENTRE] - freedom, Double{}),
              vmin(peak[CENTRE] + freedom, splat<Double>(bins.last_frequency())));
        bound(SD, splat<Double>(limits.min_sd), splat<Double>(limits.max_sd));
    }
}

// Sets moments[k] to the sum of bell · other · u^k over some bins, where u is that of `peak`.
template <int COUNT>
DEVICE void sum_moments(const Peak& peak, Array bell, Array other, int first_bin, int end_bin,
                        Double* moments) {
    UNROLL for (int k = 0; k < COUNT; ++k) moments[k] = Double{};
    Double position = splat<Double>(first_bin);
    for (int bin = first_bin; bin < end_bin; ++bin, position += 1.0) {
        const Double u = peak.u_at_zero + peak.u_per_bin * position;
        const Double product = bell[bin] * other[bin];
        const Double square = u * u;
        const Double times_square = product * square;
        moments[0] += product;
        moments[1] += product * u;
        moments[2] += times_square;
        if constexpr (COUNT == 5) {
            moments[3] += times_square * u;
            moments[4] += times_square * square;
        }
    }
}

// Sets JᵀJ and Jᵀr in some lanes to those of the trial, whose bells and residual must be at hand.
//
// J is never stored. One peak's u is linear in another's, so the nine products of their columns
// all follow from five moments.
template <class Mask>
DEVICE void linearise(Mask lanes, int n_peaks, const Bins& bins, const Workspace& work) {
    for (int a = 0; a < n_peaks; ++a) {
        const Peak peak(work.trial(), a, bins);
        Double moments[5];
        sum_moments<PER_PEAK>(peak, work.bell(a), work.residual(), peak.first_bin, peak.end_bin,
                              moments);
        UNROLL for (int i = 0; i < PER_PEAK; ++i)
            work.gradient().set_where(lanes, PER_PEAK * a + i, peak.factor(i) * moments[i]);

        for (int b = a; b < n_peaks; ++b) {
            const Peak other(work.trial(), b, bins);
            sum_moments<5>(peak, work.bell(a), work.bell(b), vmax(peak.first_bin, other.first_bin),
                           vmin(peak.end_bin, other.end_bin), moments);
            const Double slope = other.inverse_sd * work.trial()[PER_PEAK * a + SD];
            const Double shift = other.u_at_zero - slope * peak.u_at_zero;
            UNROLL for (int j = 0; j < PER_PEAK; ++j) {
                UNROLL for (int i = 0; i < PER_PEAK; ++i) {
                    const Double product = peak.factor(i) * other.factor(j) * moments[i];
                    work.curvature(PER_PEAK * a + i).set_where(lanes, PER_PEAK * b + j, product);
                }
                // Multiply each term by the other peak's u.
                UNROLL for (int k = 0; k < 4; ++k)
                    moments[k] = slope * moments[k + 1] + shift * moments[k];
            }
        }
    }
}

// Subtracts from row i of the system its multiples of COUNT finished rows, from row `first` on.
template <int COUNT> DEVICE void eliminate(int i, int first, int n, const Workspace& work) {
    Double multiples[COUNT];
    UNROLL for (int k = 0; k < COUNT; ++k) {
        const Array pivot_row = work.system(first + k);
        multiples[k] = pivot_row[i] * pivot_row[first + k];
        work.step().set(i, work.step()[i] - multiples[k] * work.step()[first + k]);
    }
    for (int j = i; j < n; ++j) {
        Double entry = work.system(i)[j];
        UNROLL for (int k = 0; k < COUNT; ++k) entry -= multiples[k] * work.system(first + k)[j];
        work.system(i).set(j, entry);
    }
}

// Solves (JᵀJ + damping · I) step = Jᵀr for the n parameters, apart from those that push against a
// bound. Sets the trial to the clipped result, and returns step · Jᵀr, the gain that it promises.
DEVICE Double propose_trial(int n, Double damping, const Workspace& work) {
    const Array step = work.step();
    const Array is_free = work.is_free();
    for (int i = 0; i < n; ++i) {
        const Double gradient = work.gradient()[i];
        const auto is_frozen = ((work.peaks()[i] <= work.lower()[i]) & (gradient <= 0.0)) |
                               ((work.peaks()[i] >= work.upper()[i]) & (gradient >= 0.0));
        is_free.set(i, is_frozen ? Double{} : splat<Double>(1));
        step.set(i, is_free[i] * gradient);
    }

    // Gaussian elimination, which a positive definite matrix allows without pivoting. A finished
    // row keeps the inverse of its pivot.
    for (int i = 0; i < n; ++i) {
        const Array row = work.system(i);
        for (int j = i; j < n; ++j) row.set(j, is_free[i] * is_free[j] * work.curvature(i)[j]);
        row.set(i, row[i] + damping);
        int k = 0;
        for (; k + PER_PEAK <= i; k += PER_PEAK) eliminate<PER_PEAK>(i, k, n, work);
        for (; k < i; ++k) eliminate<1>(i, k, n, work);
        row.set(i, 1.0 / row[i]);
    }
    Double gain{};
    for (int k = n - 1; k >= 0; --k) {
        const Array row = work.system(k);
        Double rest = step[k];
        for (int j = n - 1; j > k; --j) rest -= row[j] * step[j];
        step.set(k, rest * row[k]);
        gain += step[k] * work.gradient()[k];
        // A step that is NaN gives the lower bound, so the trial is always valid.
        const Double moved = work.peaks()[k] + step[k];
        work.trial().set(k, vmin(vmax(moved, work.lower()[k]), work.upper()[k]));
    }
    return gain;
}

// Fits the peaks to the flattened spectrum by Levenberg and Marquardt's method, within bounds.
DEVICE void refine_peaks(int n_peaks, const Bins& bins, const Workspace& work) {
    const int n = PER_PEAK * n_peaks;
    for (int i = 0; i < n; ++i) {
        work.trial().set(i, work.peaks()[i]);
        work.gradient().set(i, Double{});
        for (int j = 0; j < n; ++j) work.curvature(i).set(j, Double{});
    }

    // Iteration 0 only takes the guesses as its trial, and leaves a damping of 1.
    Double damping = splat<Double>(3);
    Double error = splat<Double>(1e300);
    auto is_moving = is_number(work.flattened()[0]);
    for (int iteration = 0; iteration <= ITERATIONS; ++iteration) {
        if (iteration > 0) {
            is_moving &= propose_trial(n, damping, work) > NEGLIGIBLE_GAIN * error;
            if (!any_in_warp(is_moving)) return;
        }
        const Double trial_error = compute_residual(work.trial(), n_peaks, bins, work);
        const auto is_better = is_moving & (trial_error < error);
        for (int i = 0; i < n; ++i) work.peaks().set_where(is_better, i, work.trial()[i]);
        error = is_better ? trial_error : error;
        damping = is_better ? vmax(damping / 3.0, splat<Double>(MIN_DAMPING)) : 4.0 * damping;
        if (any_in_warp(is_better)) linearise(is_better, n_peaks, bins, work);
    }
}

// Returns the squared correlation of model(bin) with y.
template <class F> DEVICE Double squared_correlation(const Bins& bins, Array y, F model) {
    Double mean{};  // which the model shares, as its line is a least-squares fit
    for (int bin = 0; bin < bins.count; ++bin) mean += y[bin];
    mean /= double(bins.count);
    Double sum_yy{};
    Double sum_ym{};
    Double sum_mm{};
    for (int bin = 0; bin < bins.count; ++bin) {
        const Double dy = y[bin] - mean;
        const Double dm = model(bin) - mean;
        sum_yy += dy * dy;
        sum_ym += dy * dm;
        sum_mm += dm * dm;
    }
    return sum_ym * sum_ym / (sum_yy * sum_mm);
}

}  // namespace aperiodic

// Fits the windows from `first_window` on. `spectra` has `spectrum_size` bins of each. Each team
// has `scratch_size` doubles for each of its lanes.
KERNEL(fit_aperiodic, ONE_WARP, const Real* spectra, int spectrum_size, int first_window,
       int n_windows, int first_bin, int n_bins, double bin_width, const double* log_f,
       int max_peaks, double min_sd, double max_sd, double min_height, double threshold,
       double* scratch, int scratch_size, double* results, int stride) {
    using namespace aperiodic;
    const Offset column = first_window + team() * DOUBLES;
    const int run = int(vmin(1 + MAX_RUN_SDS * min_sd / bin_width, double(MAX_RUN)));
    const Bins bins{n_bins, bin_width, 1 / bin_width, run, log_f};
    const Limits limits{max_peaks, min_sd, max_sd, min_height, threshold};
    const Workspace work{{scratch + slot() * scratch_size * DOUBLES}, n_bins, PER_PEAK * max_peaks};
    const Double missing = splat<Double>(not_a_number());

    for (int bin = 0; bin < n_bins; ++bin) {
        const Double power = gather<Double>([&](int l) {
            return spectra[vmin(column + l, n_windows - 1LL) * spectrum_size + first_bin + bin];
        });
        work.y().set(bin, power > 0.0 ? vlog(power) * LOG10_E : missing);
    }
    flatten(bins, work);
    const int n_peaks = drop_doubtful_peaks(guess_peaks(limits, bins, work), bins, work);
    set_bounds(n_peaks, limits, bins, work);
    refine_peaks(n_peaks, bins, work);

    compute_residual(work.peaks(), n_peaks, bins, work);
    const auto of_peaks = [&](int bin) { return work.flattened()[bin] - work.residual()[bin]; };
    const Line line = fit_line_to(bins, [&](int bin) { return work.y()[bin] - of_peaks(bin); });
    const auto model = [&](int bin) { return line.at(log_f[bin]) + of_peaks(bin); };

    Double height{};
    Double centre = missing;
    for (int index = 0; index < n_peaks; ++index) {
        const Array peak = work.peaks().from(PER_PEAK * index);
        centre = peak[HEIGHT] > height ? peak[CENTRE] : centre;
        height = vmax(peak[HEIGHT], height);
    }

    const auto put = [&](Result row, Double value) {
        store(results + Offset(row) * stride + column, value);
    };
    put(EXPONENT, -line.slope);
    put(OFFSET, line.intercept);
    put(PEAK_FREQUENCY, centre + first_bin * bin_width);
    put(PEAK_POWER, height > 0.0 ? height : missing);
    put(R_SQUARED, squared_correlation(bins, work.y(), model));
}
