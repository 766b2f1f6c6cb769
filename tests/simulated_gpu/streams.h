// Contexts, streams and events: what the runtime, the driver and cuFFT all stand on.
#pragma once

#include <deque>
#include <functional>
#include <memory>

#include "device.h"

// CUDA's own numbers.
enum Status {
    SUCCESS = 0,
    INVALID_VALUE = 1,
    OUT_OF_MEMORY = 2,
    NOT_INITIALIZED = 3,
    DEVICE_UNAVAILABLE = 46,
    NO_DEVICE = 100,
    INVALID_DEVICE = 101,
    INVALID_HANDLE = 400,
    NOT_FOUND = 500,
    NOT_READY = 600,
    LAUNCH_FAILURE = 719,
};

// Makes one call of the interface, alone. `body` may throw a Status, or a Fault, after which the
// device is lost as a real one would be.
int call(const std::function<void()>& body);

// What a thread has selected, and whether it has a context there yet.
struct Selection {
    int device = 0;
    bool has_context = false;
};
extern thread_local Selection selection;

int visible_devices();         // which throws if there is none
void open_device(int device);  // and select it
inline int current_device() {
    open_device(selection.device);
    return selection.device;
}

// Work is done as late as CUDA allows: only when something waits for it.
class Stream {
public:
    const int device;

    Stream(int device, bool blocks);
    static Stream& of(Stream* handle);  // which may stand for the default stream
    static void finish_all();

    void add(std::function<void()> work);
    long added() const { return done + queue.size(); }
    bool has_done(long count) const { return done >= count; }
    void finish(long count);
    void finish() { finish(added()); }

private:
    const bool blocks;  // waits for the default stream, and makes that wait
    std::deque<std::function<void()>> queue;
    long done = 0;
};

// Adds a JSON object to what Python will read.
void record(const std::string& fields);
