// What PTX's instructions compute, after NVIDIA's "Parallel Thread Execution ISA".

#include <algorithm>
#include <bit>
#include <cfenv>
#include <cmath>

#include "ptx.h"

namespace {

using Signed = std::int64_t;

void write(Row& target, const Row& values, Mask active) {
    if (active == ~Mask(0)) target = values;
    else for_lanes(active, [&](int lane) { target[lane] = values[lane]; });
}

// The first operand becomes a function of the next three, or of as many as there are. It is worked
// out in idle lanes too, which lets the compiler use vectors.
template <class F> Operation lanewise(const Instruction& instruction, F function) {
    std::array<int, 4> at{};
    std::copy_n(instruction.operands.begin(), std::min(instruction.operands.size(), at.size()),
                at.begin());
    return [=](Row* registers, Mask active) {
        const Row &a = registers[at[1]], &b = registers[at[2]], &c = registers[at[3]];
        Row result;
        for (int lane = 0; lane < WARP; ++lane) result[lane] = function(a[lane], b[lane], c[lane]);
        write(registers[at[0]], result, active);
    };
}

// Between a register and a number. With ".ftz", a subnormal float32 is zero.
struct Float32 {
    using Number = float;
    bool flushes;

    std::uint32_t flushed(std::uint32_t bits) const {
        return flushes & !(bits & 0x7f800000) ? bits & 0x80000000 : bits;
    }
    float read(Word word) const { return std::bit_cast<float>(flushed(word)); }
    Word word(float value) const { return flushed(std::bit_cast<std::uint32_t>(value)); }
};

struct Float64 {
    using Number = double;
    double read(Word word) const { return std::bit_cast<double>(word); }
    Word word(double value) const { return std::bit_cast<Word>(value); }
};

template <class F> Operation with_format(const Instruction& instruction, Type type, F make) {
    if (type.bits == 32) return make(Float32{instruction.has("ftz")});
    return type.bits == 64 ? make(Float64{}) : Operation{};
}

// `setp` is true for some of the four ways in which two numbers can compare.
struct Comparison {
    bool less, equal, greater, unordered;

    explicit Comparison(const std::string& word) {
        const std::map<std::string, std::string> ways{
            {"lt", "<"}, {"le", "<="}, {"eq", "="}, {"ne", "<>"}, {"ge", ">="},  {"gt", ">"},
            {"lo", "<"}, {"ls", "<="}, {"hi", ">"}, {"hs", ">="}, {"nu", "<=>"}, {"na", ""}};
        const std::string& own = ways.at(word.substr(0, 2));
        const auto has = [&](char way) { return own.find(way) != std::string::npos; };
        less = has('<'), equal = has('='), greater = has('>');
        unordered = word.ends_with("u") || word == "nan";
    }
    template <class T> Word operator()(T a, T b) const {
        return (less & (a < b)) | (equal & (a == b)) | (greater & (a > b)) |
               (unordered & ((a != a) | (b != b)));
    }
};

template <class Format> Operation on_floats(const Instruction& instruction, Format format) {
    using T = typename Format::Number;
    const std::string& name = instruction.name();
    const auto gives = [&](auto function) {
        return lanewise(instruction, [=](Word a, Word b, Word c) {
            return format.word(function(format.read(a), format.read(b), format.read(c)));
        });
    };
    if (name == "setp") {
        const Comparison compare(instruction.words[1]);
        return lanewise(instruction, [=](Word a, Word b, Word) {
            return compare(format.read(a), format.read(b));
        });
    }
    if (name == "rcp" && instruction.has("approx") && sizeof(T) == 8) {
        constexpr Word UPPER = ~Word(0) << 32;  // the only half that it reads or gives
        return lanewise(instruction, [=](Word a, Word, Word) {
            return format.word(1 / format.read(a & UPPER)) & UPPER;
        });
    }
    if (instruction.has("sat")) return {};
    if (name == "add") return gives([](T a, T b, T) { return a + b; });
    if (name == "sub") return gives([](T a, T b, T) { return a - b; });
    if (name == "mul") return gives([](T a, T b, T) { return a * b; });
    if (name == "div") return gives([](T a, T b, T) { return a / b; });
    if (name == "fma") return gives([](T a, T b, T c) { return std::fma(a, b, c); });
    if (name == "min") return gives([](T a, T b, T) { return (b < a) | (a != a) ? b : a; });
    if (name == "max") return gives([](T a, T b, T) { return (b > a) | (a != a) ? b : a; });
    if (name == "neg") return gives([](T a, T, T) { return -a; });
    if (name == "abs") return gives([](T a, T, T) { return std::abs(a); });
    if (name == "rcp") return gives([](T a, T, T) { return 1 / a; });
    if (name == "sqrt") return gives([](T a, T, T) { return std::sqrt(a); });
    if (name == "ex2") return gives([](T a, T, T) { return std::exp2(a); });
    return {};
}

Operation on_integers(const Instruction& instruction, Type type) {
    const std::string& name = instruction.name();
    const auto gives = [&](auto function) { return lanewise(instruction, function); };
    const auto wide = [type](Word a) { return type.widened(a); };
    // A signed number that sorts as the register does in its own type.
    const auto ordered = [=](Word a) {
        return Signed(wide(a) ^ (type.sign() ? 0 : Word(1) << 63));
    };
    const auto exact = [=](Word a) { return type.sign() ? __int128(Signed(wide(a))) : wide(a); };

    if (instruction.has("cc") || instruction.has("sat")) return {};
    if (name == "setp") {
        const Comparison compare(instruction.words[1]);
        return gives([=](Word a, Word b, Word) { return compare(ordered(a), ordered(b)); });
    }
    if (name == "mul" && instruction.has("hi"))
        return gives([=](Word a, Word b, Word) {
            return Word((unsigned __int128)exact(a) * exact(b) >> type.bits);
        });
    if (name == "mul") return gives([=](Word a, Word b, Word) { return wide(a) * wide(b); });
    if (name == "mad" && !instruction.has("hi"))
        return gives([=](Word a, Word b, Word c) { return wide(a) * wide(b) + c; });
    if (name == "add") return gives([](Word a, Word b, Word) { return a + b; });
    if (name == "sub") return gives([](Word a, Word b, Word) { return a - b; });
    if (name == "neg") return gives([](Word a, Word, Word) { return -a; });
    if (name == "abs") return gives([=](Word a, Word, Word) { return ordered(a) < 0 ? -a : a; });
    if (name == "and") return gives([](Word a, Word b, Word) { return a & b; });
    if (name == "or") return gives([](Word a, Word b, Word) { return a | b; });
    if (name == "xor") return gives([](Word a, Word b, Word) { return a ^ b; });
    if (name == "not") return gives([](Word a, Word, Word) { return ~a; });
    if (name == "min")
        return gives([=](Word a, Word b, Word) { return ordered(a) < ordered(b) ? a : b; });
    if (name == "max")
        return gives([=](Word a, Word b, Word) { return ordered(a) > ordered(b) ? a : b; });
    if (name == "div")
        return gives(
            [=](Word a, Word b, Word) { return Word(wide(b) ? exact(a) / exact(b) : -1); });
    if (name == "rem")
        return gives(
            [=](Word a, Word b, Word) { return Word(wide(b) ? exact(a) % exact(b) : -1); });
    if (name == "shl")
        return gives([](Word a, std::uint32_t by, Word) { return by < 64 ? a << by : 0; });
    if (name == "shr")
        return gives(
            [=](Word a, std::uint32_t by, Word) { return Word(exact(a) >> std::min(by, 64u)); });
    if (name == "popc") return gives([=](Word a, Word, Word) { return std::popcount(wide(a)); });
    if (name == "clz")
        return gives(
            [=](Word a, Word, Word) { return std::countl_zero(wide(a)) - 64 + type.bits; });
    return {};
}

Operation conversion(const Instruction& instruction) {
    const Type to = instruction.types[0], from = instruction.types[1];
    if (!from.is_float() && !to.is_float())
        return lanewise(instruction,
                        [=](Word a, Word, Word) { return to.widened(from.widened(a)); });
    if (!from.is_float())
        return with_format(instruction, to, [&](auto format) {
            return lanewise(instruction, [=](Word a, Word, Word) {
                return from.sign() ? format.word(Signed(from.widened(a)))
                                   : format.word(from.widened(a));
            });
        });
    // The rounding mode is in force already: "rni", "rzi" and so on ask for a whole number in it.
    const bool to_whole = std::ranges::any_of(instruction.words, [](const std::string& word) {
        return word.size() == 3 && word[0] == 'r' && word[2] == 'i';
    });
    const bool saturates = instruction.has("sat");
    return with_format(instruction, from, [&](auto source) {
        if (!to.is_float()) {
            const long double least = -(long double)to.sign(), most = to.mask() - to.sign();
            return lanewise(instruction, [=](Word a, Word, Word) {
                const long double whole = std::nearbyint(source.read(a));
                return whole == whole ? Word(__int128(std::clamp(whole, least, most)))
                                      : to.sign() * (to.bits == 64);
            });
        }
        return with_format(instruction, to, [&](auto target) {
            if (!to_whole && !saturates)
                return lanewise(instruction,
                                [=](Word a, Word, Word) { return target.word(source.read(a)); });
            return lanewise(instruction, [=](Word a, Word, Word) {
                const double value = to_whole ? std::nearbyint(source.read(a)) : source.read(a);
                return target.word(saturates ? std::fmin(std::fmax(value, 0), 1) : value);
            });
        });
    });
}

// With braces, it packs two halves into a register or takes them out of it.
Operation move(const Instruction& instruction) {
    const std::vector<int> at = instruction.operands;
    if (at.size() == 2) return lanewise(instruction, [](Word a, Word, Word) { return a; });
    if (at.size() != 3) return {};
    const Type half{'b', instruction.types[0].bits / 2};
    if (instruction.text.find(',') < instruction.text.find('{'))
        return lanewise(instruction, [=](Word low, Word high, Word) {
            return half.widened(low) | high << half.bits;
        });
    return [=](Row* registers, Mask active) {
        Row halves = registers[at[2]];
        write(registers[at[0]], halves, active);
        for (Word& word : halves) word >>= half.bits;
        write(registers[at[1]], halves, active);
    };
}

Operation rounded_to_nearest(const Instruction& instruction) {
    const std::string& name = instruction.name();
    if (instruction.types.empty()) return {};
    if (name == "mov") return move(instruction);
    if (name == "cvt") return conversion(instruction);
    if (name == "selp")
        return lanewise(instruction, [](Word a, Word b, Word c) { return c & 1 ? a : b; });
    if (name == "cvta") {
        const Word change = instruction.has("to") ? -instruction.space : instruction.space;
        return lanewise(instruction, [=](Word a, Word, Word) { return a + change; });
    }
    if (name == "setp" && instruction.operands.size() != 3) return {};
    const Type type = instruction.types[0];
    if (!type.is_float()) return on_integers(instruction, type);
    return with_format(instruction, type,
                       [&](auto format) { return on_floats(instruction, format); });
}

// The operands are the result, perhaps a predicate, the value, the source, the segments and the
// members. Only whole warps are supported: segments of 32 lanes, of which all are members.
Operation shuffle(const Instruction& instruction) {
    const bool is_butterfly = instruction.has("bfly");
    if (!is_butterfly && !instruction.has("idx")) return {};
    const int result = instruction.operands[0];
    const std::vector<int> given(instruction.operands.end() - 4, instruction.operands.end());
    return [=](Row* registers, Mask) {
        if (Mask(registers[given[2]][0]) != WARP - 1 || Mask(~registers[given[3]][0]))
            throw Fault("the simulation lacks shuffles within part of a warp");
        const Row values = registers[given[0]], sources = registers[given[1]];
        for (int lane = 0; lane < WARP; ++lane)
            registers[result][lane] = values[(sources[lane] ^ (is_butterfly ? lane : 0)) % WARP];
    };
}

}  // namespace

Operation arithmetic(const Instruction& instruction) {
    const Operation operation = rounded_to_nearest(instruction);
    const std::map<std::string, int> modes{
        {"rz", FE_TOWARDZERO}, {"rm", FE_DOWNWARD}, {"rp", FE_UPWARD}};
    for (const std::string& word : instruction.words) {
        const auto found = modes.find(word.substr(0, 2));
        if (!operation || found == modes.end()) continue;
        return [operation, mode = found->second](Row* registers, Mask active) {
            std::fesetround(mode);
            operation(registers, active);
            std::fesetround(FE_TONEAREST);
        };
    }
    return operation;
}

Operation collective(const Instruction& instruction) {
    if (instruction.name() == "shfl") return shuffle(instruction);
    if (!instruction.has("ballot")) return {};
    return [at = instruction.operands](Row* registers, Mask) {
        Word votes = 0;
        for (int lane = 0; lane < WARP; ++lane) votes |= (registers[at[1]][lane] & 1) << lane;
        registers[at[0]].fill(votes);
    };
}
