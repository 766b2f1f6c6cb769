// Runs a launch a block at a time, in a random order, with each block's warps taking random turns.

#include "launch.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <numeric>
#include <random>

namespace {

constexpr Word SECTOR = 32;

// Some lanes of a warp, which go on from `next` until they meet the others at `rejoin`.
struct Path {
    int next, rejoin;
    Mask lanes;
};

struct Warp {
    Row* registers;
    int first_thread;
    Mask lanes;
    std::vector<Path> paths;  // the last one runs; with none left, the warp has ended
    long instructions;
    const Instruction* barrier;  // at which it waits
};

unsigned volume(Shape shape) { return shape[0] * shape[1] * shape[2]; }

Shape position(unsigned index, Shape shape) {
    return {index % shape[0], index / shape[0] % shape[1], index / shape[0] / shape[1]};
}

void count_sectors(std::vector<Word>& addresses, Word size, Traffic& traffic) {
    const auto keep_distinct = [&] {
        addresses.erase(std::unique(addresses.begin(), addresses.end()), addresses.end());
    };
    std::sort(addresses.begin(), addresses.end());
    keep_distinct();
    traffic.fewest += (addresses.size() * size + SECTOR - 1) / SECTOR;
    for (Word& address : addresses) address /= SECTOR;
    keep_distinct();
    traffic.sectors += addresses.size();
    traffic.requests += 1;
    addresses.clear();
}

class Multiprocessor {
public:
    Counts counts;

    explicit Multiprocessor(Launch& launch)
        : launch(launch),
          kernel(launch.kernel),
          threads(volume(launch.block)),
          shared_bytes(kernel.shared_bytes),
          local_bytes(threads * kernel.local_bytes) {
        const std::size_t count = (threads + WARP - 1) / WARP, each = kernel.registers.size();
        register_file.resize(std::max(register_file.size(), count * each));
        for (std::size_t i = 0; i < count; ++i) {
            const int first = i * WARP, missing = std::max(0, first + WARP - threads);
            Warp& warp = warps.emplace_back(&register_file[i * each], first, ~Mask(0) >> missing);
            for (const auto& [at, value] : kernel.constants) warp.registers[at].fill(value);
            set(warp, "%tid", [&](int thread) { return position(thread, launch.block); });
            set(warp, "%ntid", [&](int) { return launch.block; });
            set(warp, "%nctaid", [&](int) { return launch.grid; });
        }
    }

    void run_blocks() {
        std::vector<unsigned> order(volume(launch.grid));
        std::iota(order.begin(), order.end(), 0);
        std::shuffle(order.begin(), order.end(), random);
        device_clock.launch_began = ++device_clock.now;
        for (unsigned block : order) run_block(position(block, launch.grid));
    }

private:
    static inline std::vector<Row> register_file;

    Launch& launch;
    const Kernel& kernel;
    const int threads;
    std::vector<char> shared_bytes, local_bytes;
    std::unique_ptr<Array> shared;
    std::vector<Warp> warps;
    std::vector<Word> global_addresses;  // of the present instruction
    std::minstd_rand random{Word(machine.seed) + 1};

    template <class F> void set(Warp& warp, const std::string& special, F of_thread) {
        for (int axis = 0; axis < 3; ++axis) {
            const auto found = kernel.registers.find(special + "." + "xyz"[axis]);
            if (found == kernel.registers.end()) continue;
            for (int lane = 0; lane < WARP; ++lane)
                warp.registers[found->second][lane] = of_thread(warp.first_thread + lane)[axis];
        }
    }

    void run_block(Shape block) {
        device_clock.block_began = ++device_clock.now;
        shared = std::make_unique<Array>(shared_bytes.data(), shared_bytes.size(), 0);
        for (Warp& warp : warps) {
            set(warp, "%ctaid", [&](int) { return block; });
            warp.paths = {{0, int(kernel.code.size()) - 1, warp.lanes}};
            warp.instructions = 0;
        }
        do {
            run_until_all_wait();
            for (const Warp& warp : warps)
                if (warp.barrier != warps[0].barrier)
                    throw Fault("only part of a block reached a barrier");
            ++device_clock.now;
        } while (warps[0].barrier);
        for (const Warp& warp : warps) {
            counts.instructions += warp.instructions;
            counts.longest_warp = std::max(counts.longest_warp, warp.instructions);
        }
    }

    void run_until_all_wait() {
        std::vector<Warp*> running;
        for (Warp& warp : warps) {
            warp.barrier = nullptr;
            running.push_back(&warp);
        }
        while (!running.empty()) {
            const auto chosen = running.begin() + random() % running.size();
            if (!take_turn(**chosen, 1 + random() % machine.longest_turn)) running.erase(chosen);
        }
    }

    // Gives whether the warp can go on.
    bool take_turn(Warp& warp, long length) {
        while (!warp.paths.empty() && !warp.barrier) {
            Path& path = warp.paths.back();
            if (path.next == path.rejoin) {
                warp.paths.pop_back();
                continue;
            }
            if (length-- == 0) return true;
            const Instruction& instruction = kernel.code[path.next++];
            try {
                execute(instruction, warp, path.lanes);
            } catch (const Fault& fault) {
                throw Fault(fault.what() + (", at " + instruction.text));
            }
        }
        return false;
    }

    void execute(const Instruction& instruction, Warp& warp, Mask lanes) {
        warp.instructions += 1;
        counts.float64 += instruction.is_float64;
        if (instruction.guard >= 0) {
            const Row& guard = warp.registers[instruction.guard];
            Mask holds = 0;
            for (int lane = 0; lane < WARP; ++lane) holds |= Mask(guard[lane] & 1) << lane;
            if (instruction.kind == Instruction::BRANCH) counts.lanes += std::popcount(lanes);
            lanes &= instruction.guard_is_negated ? ~holds : holds;
        }
        // A lane that declines a branch has still decided on it.
        if (instruction.guard < 0 || instruction.kind != Instruction::BRANCH)
            counts.lanes += std::popcount(lanes);
        if (!lanes) return;
        switch (instruction.kind) {
        case Instruction::COLLECTIVE:
            if (~lanes) throw Fault("only part of a warp reached a shuffle or vote");
            [[fallthrough]];
        case Instruction::ARITHMETIC: return instruction.operation(warp.registers, lanes);
        case Instruction::BRANCH: return branch(instruction, warp, lanes);
        case Instruction::BARRIER:
            if (lanes != warp.lanes) throw Fault("only part of a warp reached a barrier");
            warp.barrier = &instruction;
            return;
        default:
            switch (instruction.types[0].bits) {
            case 8: return access<std::uint8_t>(instruction, warp, lanes);
            case 16: return access<std::uint16_t>(instruction, warp, lanes);
            case 32: return access<std::uint32_t>(instruction, warp, lanes);
            default: return access<std::uint64_t>(instruction, warp, lanes);
            }
        }
    }

    static void branch(const Instruction& instruction, Warp& warp, Mask taking) {
        const Path all = warp.paths.back();
        if (taking == all.lanes) {
            warp.paths.back().next = instruction.target;
            return;
        }
        warp.paths.back().next = instruction.rejoin;
        warp.paths.push_back({all.next, instruction.rejoin, all.lanes & ~taking});
        warp.paths.push_back({instruction.target, instruction.rejoin, taking});
    }

    template <class T> void access(const Instruction& instruction, Warp& warp, Mask lanes) {
        const bool writes = instruction.kind == Instruction::STORE;
        const Word count = instruction.operands.size(), size = count * sizeof(T);
        const Word used_bits = instruction.space == GLOBAL ? ~Word(0) : 0xffffffff;
        const Type type = instruction.types[0];
        const Row& bases = warp.registers[instruction.base];
        // When a whole warp reads one place, two lanes show all that the checks could see.
        Word differences = 0;
        for (Word base : bases) differences |= base ^ bases[0];
        const bool is_local = (instruction.space | bases[0] >> 56 << 56) == LOCAL;
        const bool is_broadcast = !writes && !~lanes && !differences && !is_local;

        Array* array = kernel.globals.get();
        for_lanes(is_broadcast ? 0b11 : lanes, [&](int lane) {
            const Word address =
                instruction.space + ((bases[lane] + instruction.offset) & used_bits);
            if (address & (size - 1)) throw Fault("a misaligned address");
            T* values =
                reinterpret_cast<T*>(reach(address, size, warp.first_thread + lane, writes, array));
            for (Word i = 0; i < count; ++i) {
                Word& word = warp.registers[instruction.operands[i]][lane];
                if (writes) values[i] = word;
                else word = type.widened(values[i]);
            }
        });
        if (is_broadcast)
            for (int at : instruction.operands)
                warp.registers[at].fill(Word(warp.registers[at][0]));
        if (!global_addresses.empty())
            count_sectors(global_addresses, size, writes ? counts.stores : counts.loads);
    }

    // The bytes at a generic address, once the access has passed its checks. `array` is a guess at
    // where they lie, and is put right.
    [[gnu::always_inline]] char* reach(Word address, Word size, int thread, bool writes,
                                       Array*& array) {
        const Word space = address >> 56 << 56, offset = address - space;
        if (space == PARAMETERS && offset + size <= kernel.parameter_bytes)
            return &launch.parameters[offset];
        if (space == LOCAL && offset + size <= kernel.local_bytes)
            return &local_bytes[thread * kernel.local_bytes + offset];
        if (space == SHARED) {
            array = shared.get();
            address = Word(array->bytes) + offset;
            if (!array->holds(address, size)) throw Fault("an access outside shared memory");
        } else {
            if (!array->holds(address, size)) array = given_array(address, size);
            if (machine.counts_sectors) global_addresses.push_back(address);
        }
        if (writes) array->note_write(address - Word(array->bytes), size, thread);
        else array->note_read(address - Word(array->bytes), size, thread);
        return reinterpret_cast<char*>(address);
    }

    Array* given_array(Word address, Word size) const {
        for (const auto& array : launch.arrays) {
            if (!array->holds(address, size)) continue;
            if (array->device != kernel.globals->device) throw Fault("an array of another device");
            return array.get();
        }
        throw Fault("an access outside the arrays that the kernel was given");
    }
};

}  // namespace

// CuPy's own kernels take their pointers inside structures, so any aligned word may be one.
Launch::Launch(const Kernel& kernel, Shape grid, Shape block, void** arguments)
    : kernel(kernel),
      grid(grid),
      block(block),
      parameters(kernel.parameter_bytes),
      arrays{kernel.globals} {
    for (const auto [offset, size] : kernel.parameters)
        std::memcpy(&parameters[offset], *arguments++, size);
    for (std::size_t at = 0; at + sizeof(Word) <= parameters.size(); at += sizeof(Word)) {
        Word word;
        std::memcpy(&word, &parameters[at], sizeof word);
        if (const auto array = array_at(word)) arrays.push_back(array);
    }
}

Counts Launch::run() {
    Multiprocessor multiprocessor(*this);
    try {
        for (const auto& array : arrays) array->check_vacated();
        multiprocessor.run_blocks();
    } catch (const Fault& fault) {
        throw Fault(kernel.name + ": " + fault.what());
    }
    return multiprocessor.counts;
}
