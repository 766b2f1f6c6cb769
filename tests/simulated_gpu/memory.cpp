#include "memory.h"

#include <map>

Clock device_clock;

namespace {

// Never destroyed, since CuPy frees its memory while the process exits.
auto& arrays = *new std::map<Word, std::shared_ptr<Array>>;

auto overlapping(const char* bytes, std::size_t size) {
    auto first = arrays.lower_bound(Word(bytes));
    if (first != arrays.begin() && std::prev(first)->second->holds(Word(bytes))) --first;
    return std::pair(first, arrays.lower_bound(Word(bytes + size)));
}

}  // namespace

void Array::note_filled(Word address, std::size_t count) {
    if (!holds(address, count)) throw Fault("a copy runs past the end of its array");
    ++device_clock.now;
    for (History& element : elements(address - Word(bytes), count))
        element.written = {device_clock.now, 0};
}

void Array::check_vacated() const {
    for (const auto& earlier : predecessors)
        if (!earlier.expired())
            throw Fault("memory is used again while another stream has work queued on it");
}

void Array::halve_elements() {
    std::vector<History> finer(2 * history.size());
    for (std::size_t i = 0; i < finer.size(); ++i) finer[i] = history[i / 2];
    history.swap(finer);
    --shift;
}

void Array::race(const char* what) {
    if (machine.stops_at_races) throw Fault(std::string("a race: one thread ") + what);
}

void add_array(char* bytes, std::size_t size, int device) {
    const auto array = std::make_shared<Array>(bytes, size, device);
    for (auto [each, end] = overlapping(bytes, size); each != end; ++each) {
        array->predecessors.push_back(each->second);
        for (const auto& earlier : each->second->predecessors)
            if (!earlier.expired()) array->predecessors.push_back(earlier);
    }
    remove_arrays(bytes, size);
    arrays[Word(bytes)] = array;
}

void remove_arrays(const char* bytes, std::size_t size) {
    const auto [first, end] = overlapping(bytes, size);
    arrays.erase(first, end);
}

std::shared_ptr<Array> array_at(Word address) {
    const auto after = arrays.upper_bound(address);
    if (after == arrays.begin()) return nullptr;
    return std::prev(after)->second->holds(address) ? std::prev(after)->second : nullptr;
}
