// What the parts of the simulated device share. __init__.py says what is real and what is not.
#pragma once

#include <array>
#include <cstdint>
#include <stdexcept>
#include <string>

// Python's `Machine` lists the same fields, and says what they mean.
struct Machine {
    long devices, busy, memory, reported_free, pinned_memory, launches_left;
    long fft_error, fft_samples, longest_turn, seed, stops_at_races, counts_sectors;
    long opened, plans, refusals;
};
extern "C" Machine machine;

// Something that a GPU would punish, or would get wrong in silence.
struct Fault : std::runtime_error {
    using std::runtime_error::runtime_error;
};

constexpr int WARP = 32;
using Word = std::uint64_t;          // a register; the bits above its type's width mean nothing
using Row = std::array<Word, WARP>;  // one register in every lane of a warp
using Mask = std::uint32_t;          // one bit for each lane

template <class F> void for_lanes(Mask lanes, F visit) {
    for (; lanes; lanes &= lanes - 1) visit(__builtin_ctz(lanes));
}
