// One launch of a kernel, and what it executed.
#pragma once

#include "ptx.h"

using Shape = std::array<unsigned, 3>;

// The requests that warps made of global memory, the 32-byte sectors that those touched, and the
// fewest sectors that could have held the same bytes.
struct Traffic {
    long requests = 0, sectors = 0, fewest = 0;
};

struct Counts {
    long instructions = 0;  // each counted once for its warp
    long lanes = 0;         // that were active in them
    long float64 = 0, longest_warp = 0;
    Traffic loads, stores;
};

struct Launch {
    const Kernel& kernel;
    Shape grid, block;
    std::vector<char> parameters;
    std::vector<std::shared_ptr<Array>> arrays;  // those that it was given, and so may touch

    Launch(const Kernel& kernel, Shape grid, Shape block, void** arguments);
    Counts run();
};
