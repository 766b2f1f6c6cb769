// The calls of CUDA's runtime and driver that CuPy makes. Any other goes to NVIDIA's own library,
// which finds no driver and fails.

#include <cstring>

#include "launch.h"
#include "streams.h"

namespace {

constexpr int HOST = -1;
constexpr Word FIRST_CONTEXT = 0x1000;  // a context is this plus its device

struct Allocation {
    std::size_t size;
    int device;  // HOST for pinned memory
};
auto& allocations = *new std::map<const char*, Allocation>;

struct Event {
    int device;
    Stream* stream = nullptr;
    long after = 0;  // this much of the stream's work
    std::shared_ptr<long> moment{};
};

long instructions_so_far;  // which stand in for time

const Allocation* allocation_at(const void* pointer) {
    const char* address = static_cast<const char*>(pointer);
    auto found = allocations.upper_bound(address);
    if (found == allocations.begin()) return nullptr;
    --found;
    return address < found->first + found->second.size ? &found->second : nullptr;
}

long free_bytes(int device) {
    long left = device == HOST ? machine.pinned_memory : machine.memory;
    for (const auto& [_, allocation] : allocations)
        if (allocation.device == device) left -= allocation.size;
    return std::max(left, 0L);
}

char* allocate(std::size_t size, int device) {
    if (long(size) > free_bytes(device)) {
        ++machine.refusals;
        throw OUT_OF_MEMORY;
    }
    char* bytes = static_cast<char*>(std::aligned_alloc(512, (size / 512 + 1) * 512));
    std::memset(bytes, 0x7f, size);  // a huge number in any type, where NaN might slip through
    allocations[bytes] = {size, device};
    return bytes;
}

std::string field(const char* name, long value) {
    return ", \"" + std::string(name) + "\": " + std::to_string(value);
}

void run_and_record(Launch& launch) {
    if (--machine.launches_left < 0) throw LAUNCH_FAILURE;
    const Counts counts = launch.run();
    instructions_so_far += counts.instructions;
    record("\"kernel\": \"" + launch.kernel.name + "\"" +
           field("device", launch.kernel.globals->device) + field("blocks", launch.grid[0]) +
           field("warps", (launch.block[0] * launch.block[1] + WARP - 1) / WARP) +
           field("instructions", counts.instructions) + field("lanes", counts.lanes) +
           field("float64", counts.float64) + field("longest_warp", counts.longest_warp) +
           field("loads", counts.loads.requests) + field("load_sectors", counts.loads.sectors) +
           field("fewest_load_sectors", counts.loads.fewest) +
           field("stores", counts.stores.requests) + field("store_sectors", counts.stores.sectors));
}

// Ordinary host memory is read before the call returns, and written once the stream has finished.
// Pinned memory waits its turn, as the device's does.
void copy(char* to, const char* from, std::size_t size, Stream& stream) {
    const Allocation *source = allocation_at(from), *target = allocation_at(to);
    const auto read = array_at(Word(from)), written = array_at(Word(to));
    if (read && !read->holds(Word(from), size))
        throw Fault("a copy runs past the end of its array");
    record("\"copied\": " + std::to_string(size) + field("to_device", bool(written)) +
           field("from_device", bool(read)) + field("pinned", source && source->device == HOST) +
           field("stream", long(&stream)));
    const std::string early(from, source ? 0 : size);
    stream.add([=] {
        for (const auto& array : {read, written})
            if (array) array->check_vacated();
        if (written) written->note_filled(Word(to), size);
        std::memmove(to, source ? from : early.data(), size);
    });
    if (!target) stream.finish();
}

}  // namespace

extern "C" {

// Python tells of each array that CuPy's pool hands out, so that its exact bounds are known.
int note_array(char* bytes, std::size_t size) {
    return call([&] { add_array(bytes, size, allocation_at(bytes)->device); });
}

// Devices

int cudaGetDeviceCount(int* count) {
    return call([&] { *count = visible_devices(); });
}

int cudaGetDevice(int* device) {
    return call([&] {
        visible_devices();
        *device = selection.device;
    });
}

// Since CUDA 12 this opens the device at once.
int cudaSetDevice(int device) {
    return call([&] { open_device(device); });
}

int cudaGetDeviceProperties(char* properties, int) {
    constexpr int SIZE = 1000;  // of cudaDeviceProp, or a little less; it starts with the name
    return call([&] { std::strncpy(properties, "simulated GPU", SIZE); });
}

int cudaDeviceGetAttribute(int* value, int attribute, int) {
    enum { THREADS = 1, WARP_SIZE = 10, MULTIPROCESSORS = 16, MAJOR = 75, MINOR = 76 };
    std::map<int, int> known{
        {THREADS, 1024}, {WARP_SIZE, WARP}, {MULTIPROCESSORS, 128}, {MAJOR, 8}, {MINOR, 9}};
    return call([&] { *value = known[attribute]; });
}

int cudaDriverGetVersion(int* version) {
    *version = 13000;
    return SUCCESS;
}

int cudaGetLastError() { return SUCCESS; }

int cudaDeviceSynchronize() {
    return call([] {
        current_device();
        Stream::finish_all();
    });
}

// Memory

int cudaMemGetInfo(std::size_t* free, std::size_t* total) {
    return call([&] {
        const long left = free_bytes(current_device());
        *free = machine.reported_free ? machine.reported_free : left;
        *total = machine.memory;
    });
}

int cudaMalloc(char** bytes, std::size_t size) {
    return call([&] { *bytes = allocate(size, current_device()); });
}

int cudaHostAlloc(char** bytes, std::size_t size, unsigned) {
    return call([&] {
        current_device();
        *bytes = allocate(size, HOST);
    });
}

int cudaFree(char* bytes) {
    return call([&] {
        current_device();
        Stream::finish_all();
        if (!bytes) return;
        remove_arrays(bytes, allocations.at(bytes).size);
        allocations.erase(bytes);
        std::free(bytes);
    });
}

int cudaFreeHost(char* bytes) { return cudaFree(bytes); }

struct PointerAttributes {
    enum { UNREGISTERED, PINNED, DEVICE } type;
    int device;
    void *on_device, *on_host;
};

int cudaPointerGetAttributes(PointerAttributes* found, void* pointer) {
    return call([&] {
        const Allocation* owner = allocation_at(pointer);
        if (!owner) *found = {found->UNREGISTERED, -2, nullptr, pointer};
        else if (owner->device == HOST)
            *found = {found->PINNED, selection.device, pointer, pointer};
        else *found = {found->DEVICE, owner->device, pointer, nullptr};
    });
}

int cudaMemcpyAsync(char* to, const char* from, std::size_t size, int, Stream* stream) {
    return call([&] { copy(to, from, size, Stream::of(stream)); });
}

int cudaMemcpy(char* to, const char* from, std::size_t size, int) {
    return call([&] {
        copy(to, from, size, Stream::of(nullptr));
        Stream::of(nullptr).finish();
    });
}

int cudaMemsetAsync(char* bytes, int value, std::size_t size, Stream* stream) {
    return call([&] {
        Stream::of(stream).add([=, array = array_at(Word(bytes))] {
            array->note_filled(Word(bytes), size);
            std::memset(bytes, value, size);
        });
    });
}

// Streams and events

int cudaStreamCreateWithPriority(Stream** stream, unsigned flags, int) {
    constexpr unsigned NON_BLOCKING = 1;
    return call([&] { *stream = new Stream(current_device(), !(flags & NON_BLOCKING)); });
}

int cudaStreamDestroy(Stream*) {
    return call([] {});  // its work stays queued
}

int cudaStreamSynchronize(Stream* stream) {
    return call([&] {
        current_device();
        Stream::of(stream).finish();
    });
}

int cudaStreamIsCapturing(Stream*, int* is_capturing) {
    return call([&] { *is_capturing = false; });
}

int cudaStreamWaitEvent(Stream* stream, Event* event, unsigned) {
    return call([&] {
        if (event->stream)
            Stream::of(stream).add(
                [other = event->stream, after = event->after] { other->finish(after); });
    });
}

int cudaEventCreateWithFlags(Event** event, unsigned) {
    return call([&] { *event = new Event{current_device()}; });
}

int cudaEventDestroy(Event* event) {
    return call([&] { delete event; });
}

int cudaEventRecord(Event* event, Stream* handle) {
    return call([&] {
        Stream& stream = Stream::of(handle);
        if (stream.device != event->device) throw INVALID_HANDLE;
        const auto moment = std::make_shared<long>();
        stream.add([moment] { *moment = instructions_so_far; });
        *event = {event->device, &stream, stream.added(), moment};
    });
}

int cudaEventQuery(Event* event) {
    return call([&] {
        if (event->stream && !event->stream->has_done(event->after)) throw NOT_READY;
    });
}

int cudaEventSynchronize(Event* event) {
    return call([&] {
        if (event->stream) event->stream->finish(event->after);
    });
}

int cudaEventElapsedTime(float* milliseconds, Event* start, Event* stop) {
    for (Event* event : {start, stop})
        if (const int status = cudaEventQuery(event)) return status;
    return call([&] { *milliseconds = (*stop->moment - *start->moment) * 1e-6; });
}

// Modules and launches

int cuModuleLoadData(Module** module, const char* ptx) {
    return call([&] { *module = new Module(ptx, current_device()); });
}

int cuModuleUnload(Module*) {
    return call([] {});  // queued launches may still need it
}

int cuModuleGetFunction(Kernel** kernel, Module* module, const char* name) {
    return call([&] {
        if (!(*kernel = module->find(name))) throw NOT_FOUND;
    });
}

int cuLaunchKernel(Kernel* kernel, unsigned blocks_x, unsigned blocks_y, unsigned blocks_z,
                   unsigned x, unsigned y, unsigned z, unsigned more_shared_bytes, Stream* handle,
                   void** arguments, void**) {
    return call([&] {
        Stream& stream = Stream::of(handle);
        if (kernel->globals->device != current_device() || stream.device != current_device())
            throw INVALID_HANDLE;
        const bool grid_fits = blocks_x && blocks_x < 1u << 31 && (blocks_y | blocks_z) < 1 << 16;
        const bool block_fits = x * y * z <= kernel->most_threads && kernel->shared_bytes <= 49152;
        if (!grid_fits || !block_fits || more_shared_bytes) throw INVALID_VALUE;
        Launch launch(*kernel, {blocks_x, blocks_y, blocks_z}, {x, y, z}, arguments);
        stream.add([launch]() mutable { run_and_record(launch); });
    });
}

int cuGetErrorName(int status, const char** name) {
    *name = strdup(("CUDA_ERROR_" + std::to_string(status)).c_str());
    return SUCCESS;
}

int cuGetErrorString(int status, const char** text) { return cuGetErrorName(status, text); }

int cuCtxGetCurrent(Word* context) {
    return call([&] { *context = selection.has_context ? FIRST_CONTEXT + selection.device : 0; });
}

}  // extern "C"
