#include "streams.h"

#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <mutex>
#include <sstream>
#include <utility>
#include <vector>

Machine machine;
thread_local Selection selection;

namespace {

constexpr int MOST_DEVICES = 8;

// None of these is ever destroyed, since CuPy makes calls while the process exits.
auto& lock = *new std::mutex;
auto& streams = *new std::vector<Stream*>;
auto& records = *new std::string;
Stream* default_streams[MOST_DEVICES];

pid_t first_user;
bool is_lost;

const int lock_survives_a_fork =
    pthread_atfork([] { lock.lock(); }, [] { lock.unlock(); }, [] { lock.unlock(); });

// The machine's number for each device that this process can see.
std::vector<int> device_numbers() {
    std::vector<int> numbers;
    const char* visible = std::getenv("CUDA_VISIBLE_DEVICES");
    std::istringstream listed(visible ? visible : "0,1,2,3,4,5,6,7");
    for (int number; listed >> number && number < machine.devices; listed.ignore())
        numbers.push_back(number);
    return numbers;
}

}  // namespace

int call(const std::function<void()>& body) {
    const std::lock_guard alone(lock);
    if (!first_user) first_user = getpid();
    if (first_user != getpid()) return NOT_INITIALIZED;
    try {
        body();
        return SUCCESS;
    } catch (Status status) {
        return status;
    } catch (const Fault& fault) {
        std::string text = fault.what();
        std::ranges::replace_if(text, [](char c) { return std::isspace(c); }, ' ');
        std::fprintf(stderr, "fault on the simulated GPU: %s\n", text.c_str());
        record("\"fault\": \"" + text + "\"");
        is_lost = true;
        return LAUNCH_FAILURE;
    }
}

int visible_devices() {
    if (const int count = device_numbers().size()) return count;
    throw NO_DEVICE;
}

void open_device(int device) {
    const auto numbers = device_numbers();
    if (device < 0 || device >= visible_devices()) throw INVALID_DEVICE;
    if (machine.busy >> numbers[device] & 1) throw DEVICE_UNAVAILABLE;
    if (is_lost || machine.launches_left < 0) throw LAUNCH_FAILURE;
    machine.opened |= 1 << numbers[device];
    selection = {device, true};
}

Stream::Stream(int device, bool blocks) : device(device), blocks(blocks) {
    streams.push_back(this);
}

Stream& Stream::of(Stream* handle) {
    if (Word(handle) > 2) return *handle;
    Stream*& own = default_streams[current_device()];
    if (!own) own = new Stream(selection.device, true);
    return *own;
}

void Stream::finish_all() {
    for (Stream* stream : streams) stream->finish();
}

void Stream::add(std::function<void()> work) {
    const Stream* the_default = default_streams[device];
    for (Stream* other : streams) {
        const bool both_block = blocks && other->blocks && other->device == device;
        if (both_block && (this == the_default) != (other == the_default)) other->finish();
    }
    queue.push_back(std::move(work));
}

void Stream::finish(long count) {
    while (done < count) {
        const auto work = std::move(queue.front());
        queue.pop_front();
        ++done;
        if (!is_lost) work();
    }
}

void record(const std::string& fields) { records += "{" + fields + "}\n"; }

// What has happened since the last call, a line each.
extern "C" const char* take_records() {
    static std::string taken;
    const std::lock_guard alone(lock);
    taken = std::exchange(records, "");
    return taken.c_str();
}

// As if the process, and this thread, had never used CUDA.
extern "C" void forget_use() {
    const std::lock_guard alone(lock);
    is_lost = true;  // so that what is still queued is dropped
    Stream::finish_all();
    is_lost = false;
    first_user = 0;
    selection = {};
}
