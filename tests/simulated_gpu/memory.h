// Arrays on the device, and what has been done to each of their elements.
#pragma once

#include <memory>
#include <vector>

#include "device.h"

// Time moves on at every launch, block and barrier. Threads are in order only across a barrier of
// their own block, or across launches.
struct Clock {
    std::uint32_t now = 1, launch_began = 0, block_began = 0;
};
extern Clock device_clock;

class Array {
public:
    char* const bytes;
    const std::size_t size;
    const int device;

    Array(char* bytes, std::size_t size, int device) : bytes(bytes), size(size), device(device) {}

    bool holds(Word address, std::size_t count = 1) const {
        const Word offset = address - Word(bytes);
        return offset < size && count <= size - offset;
    }

    // These throw at a race, and at a read of what was never written.
    void note_read(std::size_t offset, std::size_t count, int thread) {
        const Clock& clock = device_clock;
        for (History& element : elements(offset, count)) {
            if (!element.written.when) throw Fault("a read of memory that was never written");
            if (element.written.races_with(thread)) race("reads what another wrote");
            Access& read = element.read;
            if (read.when == clock.now) read.thread = read.thread == thread ? thread : SEVERAL;
            else if (!read.is_of_earlier_block()) read = {clock.now, thread};
        }
    }

    void note_write(std::size_t offset, std::size_t count, int thread) {
        for (History& element : elements(offset, count)) {
            if (element.written.races_with(thread)) race("writes what another wrote");
            if (element.read.races_with(thread)) race("writes what another read");
            element.written = {device_clock.now, thread};
        }
    }

    // For copies and libraries, whose work falls between launches.
    void note_filled(Word address, std::size_t count);

    // Throws if queued work still needs what lay in this memory before.
    void check_vacated() const;

    friend void add_array(char* bytes, std::size_t size, int device);

private:
    static constexpr int SEVERAL = -1;

    struct Access {
        std::uint32_t when = 0;
        int thread = 0;

        bool is_of_earlier_block() const {
            return when >= device_clock.launch_began && when < device_clock.block_began;
        }
        bool races_with(int other) const {
            return is_of_earlier_block() || (when == device_clock.now && thread != other);
        }
    };
    struct History {
        Access written, read;
    };
    struct Elements {
        History *first, *last;
        History* begin() const { return first; }
        History* end() const { return last; }
    };

    // An element is as large as the smallest access so far: 2^shift bytes.
    int shift = 3;
    std::vector<History> history = std::vector<History>((size >> shift) + 1);
    std::vector<std::weak_ptr<Array>> predecessors;

    Elements elements(std::size_t offset, std::size_t count) {
        while ((offset | count) & ((1 << shift) - 1)) halve_elements();
        return {&history[offset >> shift], &history[(offset + count) >> shift]};
    }
    void halve_elements();
    static void race(const char* what);
};

// A new array takes the place of any that overlap it. Queued work keeps those alive.
void add_array(char* bytes, std::size_t size, int device);
void remove_arrays(const char* bytes, std::size_t size);
std::shared_ptr<Array> array_at(Word address);
