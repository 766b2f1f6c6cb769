// Runs a grid on the host. Each CUDA thread is a fiber that runs until it must wait, and each warp
// runs as far ahead of the others as barriers allow, so that a missing barrier changes the result.

#include <link.h>
#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <cstdint>
#include <numeric>
#include <random>
#include <vector>

#include "device.h"

Index threadIdx, blockIdx, blockDim;

namespace {

enum State { READY, AT_SHUFFLE, AT_BARRIER, DONE };
enum Order { FORWARDS, BACKWARDS, SHUFFLED };

struct Thread {
    jmp_buf place;
    State state;
    long long bits;
    int from_lane;
};

struct Buffer {
    std::uintptr_t begin, end;
};

constexpr int WARP = 32, MOST_THREADS = 1024, STACK_BYTES = 1 << 16;
constexpr std::uintptr_t RED_ZONE = 1 << 16;  // around every allocation; cupy.py leaves as much

Thread threads[MOST_THREADS];
alignas(64) char stacks[MOST_THREADS][STACK_BYTES];
int current, started;
jmp_buf scheduler;
void (*body)(void**);
void** arguments;
const Buffer *buffers, *buffers_end;
const char* failure;

void wait_at(State state) {
    threads[current].state = state;
    if (!_setjmp(threads[current].place)) _longjmp(scheduler, 1);
}

void fail(const char* why) {
    failure = why;
    wait_at(DONE);
}

void fiber() {
    for (;;) {
        body(arguments);
        wait_at(DONE);
    }
}

// ucontext only gives each fiber its stack: its own switch costs a system call.
__attribute__((noinline)) void resume(int thread) {
    current = thread;
    threadIdx = {thread % blockDim.x, thread / blockDim.x, 0};
    if (_setjmp(scheduler)) return;
    static bool has_stack[MOST_THREADS];
    if (!started++) std::fill_n(has_stack, MOST_THREADS, false);
    if (std::exchange(has_stack[current], true)) _longjmp(threads[current].place, 1);
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {stacks[current], 0, STACK_BYTES};
    makecontext(&context, fiber, 0);
    setcontext(&context);
}

int count(int first, int last, State state) {
    return std::count_if(threads + first, threads + last,
                         [&](auto& t) { return t.state == state; });
}

std::vector<int> turns(int n, int order) {
    static std::mt19937 random;
    std::vector<int> all(n);
    std::iota(all.begin(), all.end(), 0);
    if (order == BACKWARDS) std::reverse(all.begin(), all.end());
    if (order == SHUFFLED) std::shuffle(all.begin(), all.end(), random);
    return all;
}

void run_warp(int first, int order) {
    for (const std::vector<int> lanes = turns(WARP, order);;) {
        for (int lane : lanes)
            if (!failure) resume(first + lane);
        const int shuffling = count(first, first + WARP, AT_SHUFFLE);
        if (failure || !shuffling) return;
        if (shuffling < WARP) {
            failure = "only part of a warp reached a shuffle";
            return;
        }
        long long given[WARP];
        for (int l = 0; l < WARP; ++l) given[l] = threads[first + l].bits;
        for (int l = 0; l < WARP; ++l)
            threads[first + l].bits = given[threads[first + l].from_lane];
    }
}

int spoil_shared_memory(dl_phdr_info* library, size_t, void*) {
    bool is_ours = false;
    size_t size = 0;
    for (auto* part = library->dlpi_phdr; part < library->dlpi_phdr + library->dlpi_phnum; ++part) {
        is_ours |= std::uintptr_t(fiber) - library->dlpi_addr - part->p_vaddr < part->p_memsz;
        if (part->p_type == PT_TLS) size = part->p_memsz;
    }
    if (is_ours && library->dlpi_tls_data) memset(library->dlpi_tls_data, 0x7f, size);
    return is_ours;
}

void run_block(int size, int order) {
    static thread_local volatile char touched;  // makes this thread's storage exist
    touched = 0, (void)touched;
    dl_iterate_phdr(spoil_shared_memory, nullptr);
    while (!failure) {
        for (int warp : turns(size / WARP, order)) run_warp(warp * WARP, order);
        const int waiting = count(0, size, AT_BARRIER);
        if (failure || !waiting) return;
        if (waiting < size) failure = "only part of a block reached a barrier";
    }
}

void check(std::uintptr_t at, size_t size) {
    bool near = false;
    for (const Buffer* b = buffers; b < buffers_end; ++b) {
        if (at >= b->begin && at + size <= b->end) {
            if (size <= 8 && at % size) fail("misaligned access");
            return;
        }
        near |= at + RED_ZONE >= b->begin && at < b->end + RED_ZONE;
    }
    if (near) fail("out-of-bounds access");
}

}  // namespace

void __syncthreads() { wait_at(AT_BARRIER); }

long long exchange_in_warp(unsigned mask, long long bits, int from_lane) {
    if (mask != 0xffffffffu) fail("the stand-in knows only shuffles of whole warps");
    threads[current].bits = bits, threads[current].from_lane = from_lane % WARP;
    wait_at(AT_SHUFFLE);
    return threads[current].bits;
}

// The kernels are compiled with GCC's sanitizers, which call these for every load, store and index.
extern "C" {
#define CHECKS(size)                                                       \
    void __asan_load##size##_noabort(std::uintptr_t at) { check(at, size); } \
    void __asan_store##size##_noabort(std::uintptr_t at) { check(at, size); }
CHECKS(1) CHECKS(2) CHECKS(4) CHECKS(8) CHECKS(16)
void __asan_loadN_noabort(std::uintptr_t at, size_t size) { check(at, size); }
void __asan_storeN_noabort(std::uintptr_t at, size_t size) { check(at, size); }
void __asan_handle_no_return() {}
void __asan_before_dynamic_init(const char*) {}
void __asan_after_dynamic_init() {}
void __ubsan_handle_out_of_bounds(void*, void*) { fail("out-of-bounds index"); }

// Gives the fault, or null.
const char* run_grid(void (*thread)(void**), void** given, unsigned blocks, unsigned width,
                     unsigned height, const Buffer* arrays, int array_count, int order) {
    if (width % WARP || width * height > MOST_THREADS)
        return "the block is no whole number of warps, or too large";
    body = thread, arguments = given, buffers = arrays, buffers_end = arrays + array_count;
    blockDim = {width, height, 1}, failure = nullptr, started = 0;
    for (int block : turns(blocks, order)) {
        blockIdx = {unsigned(block), 0, 0};
        if (!failure) run_block(width * height, order);
    }
    return failure;
}
}
