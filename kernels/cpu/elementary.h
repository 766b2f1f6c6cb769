// exp and log of a whole vector, good to a few units in the last place. libm takes one at a time.

// The layout of the floating-point numbers in a vector.
template <class V> struct Format {
    using T = Element<V>;
    static constexpr bool SINGLE = sizeof(T) == 4;
    using Word = Vector<std::conditional_t<SINGLE, std::uint32_t, std::uint64_t>>;
    static constexpr int MANTISSA = SINGLE ? 23 : 52;  // bits
    static constexpr int BIAS = SINGLE ? 127 : 1023;   // of the exponent
    // Adding this leaves a small whole number in the low bits of the mantissa.
    static constexpr T ROUNDER = 1.5 * (1LL << MANTISSA);
    static constexpr T LN2 = 0.6931471805599453;
};

constexpr double inverse_factorial(int n) { return n < 2 ? 1 : inverse_factorial(n - 1) / n; }

// Returns the Taylor series of e^r up to the power LAST, by Horner's rule. Start with TERM = 0.
template <int TERM, int LAST, class V> DEVICE V exp_series(V r) {
    constexpr Element<V> coefficient = inverse_factorial(TERM);
    if constexpr (TERM == LAST) return splat<V>(coefficient);
    else return exp_series<TERM + 1, LAST>(r) * r + coefficient;
}

// Returns e^x as 2^k · e^r, where k is whole and |r| ≤ ln 2 / 2. Adding ROUNDER rounds to k, which
// is then shifted into the exponent's bits. Very low x gives 0, and very high x a large number.
template <class V> DEVICE V vexp(V x) {
    using F = Format<V>;
    using Word = typename F::Word;
    const V limit = splat<V>((F::BIAS - 2) * F::LN2);
    const V bounded = x > limit ? limit : x;
    const V rounded = bounded * (1 / F::LN2) + F::ROUNDER;
    const V r = bounded - (rounded - F::ROUNDER) * F::LN2;
    const V result =
        exp_series<0, F::SINGLE ? 6 : 12>(r) * V((Word(rounded) + F::BIAS) << F::MANTISSA);
    return x < -limit ? V{} : result;
}

// Returns 2^-x for x ≥ 0, with less work than vexp. In double it is good to 3e-10.
DEVICE Lane vexp2_negative(Lane x) {
    using F = Format<Lane>;
    const Lane limit = splat<Lane>(F::BIAS);  // which leaves an exponent of 0, and so gives 0
    const Lane bounded = x > limit ? limit : x;
    const Lane rounded = (F::ROUNDER + F::BIAS) - bounded;
    const Lane rest = ((F::ROUNDER + F::BIAS) - rounded) - bounded;
    return exp_series<0, F::SINGLE ? 6 : 8>(rest * F::LN2) * Lane(F::Word(rounded) << F::MANTISSA);
}

// Returns ln x as k · ln 2 + 2 atanh(z), where x = 2^k · m with m between √½ and √2, and
// z = (m - 1) / (m + 1). Both k and m are read from the bits of x.
template <class V> DEVICE V vlog(V x) {
    using F = Format<V>;
    using T = typename F::T;
    using Word = typename F::Word;
    const Word one = Word(splat<V>(1));
    const Word sqrt_half = Word(splat<V>(0.7071067811865476));
    const Word exponent = (Word(x) + one - sqrt_half) >> F::MANTISSA;  // k + BIAS
    const V k = V(Word(splat<V>(F::ROUNDER)) + exponent) - (F::ROUNDER + F::BIAS);
    const V m = V(Word(x) - (exponent << F::MANTISSA) + one);
    const V z = (m - 1) / (m + 1);
    V series{};
    UNROLL for (int odd = F::SINGLE ? 9 : 19; odd > 0; odd -= 2)
        series = series * (z * z) + T(2) / odd;
    const V infinity = splat<V>(std::numeric_limits<T>::infinity());
    const V special = x == 0 ? -infinity : x == infinity ? x : splat<V>(not_a_number());
    return ((x > 0) & (x < infinity)) ? k * F::LN2 + series * z : special;
}
