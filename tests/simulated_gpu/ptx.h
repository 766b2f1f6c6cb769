// Kernels, as read from the PTX that NVRTC emits.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <vector>

#include "memory.h"

// Such as f32 or s16. A predicate counts as one bit.
struct Type {
    char kind;
    int bits;

    bool is_float() const { return kind == 'f'; }
    Word mask() const { return ~Word(0) >> (64 - bits); }
    Word sign() const { return kind == 's' ? Word(1) << (bits - 1) : 0; }
    Word widened(Word value) const { return ((value & mask()) ^ sign()) - sign(); }
};

// A generic address has its space in its top byte.
enum Space : Word {
    GLOBAL = 0,
    SHARED = Word(1) << 56,
    LOCAL = Word(2) << 56,
    PARAMETERS = Word(3) << 56,
};

// Changes the registers of a warp's active lanes.
using Operation = std::function<void(Row* registers, Mask active)>;

struct Instruction {
    enum Kind { ARITHMETIC, COLLECTIVE, LOAD, STORE, BRANCH, BARRIER, EXIT } kind = EXIT;
    Operation operation;
    int guard = -1;  // the register that says which lanes take part
    bool guard_is_negated = false, is_float64 = false;
    int target = 0, rejoin = 0;  // of a branch: where it goes, and where its two ways meet again
    Space space = GLOBAL;
    int base = 0;  // of a load or store: the register with the address
    long offset = 0;
    std::vector<int> operands;  // registers, the results first; constants have registers too
    std::vector<Type> types;
    std::vector<std::string> words;  // of the opcode: "setp", "lt", "f32"
    std::string text;

    const std::string& name() const { return words[0]; }
    bool has(const char* word) const;
};

struct Variable {
    std::size_t offset, size;
};

struct Kernel {
    std::string name;
    std::vector<Instruction> code;
    std::map<std::string, int> registers;
    std::map<int, Word> constants;  // by register
    std::vector<Variable> parameters;
    std::size_t parameter_bytes = 0, shared_bytes = 0, local_bytes = 0, most_threads = 1024;
    std::shared_ptr<Array> globals;  // of its module, which belongs to one device
};

class Module {
public:
    Module(const std::string& ptx, int device);
    Kernel* find(const std::string& name);

private:
    struct Entry {
        std::string head, body;
        std::unique_ptr<Kernel> kernel;  // read when it is first asked for
    };
    std::map<std::string, Entry> entries;
    std::vector<std::string> shared_declarations;
    std::map<std::string, Word> addresses;
    std::vector<char> global_bytes;
    std::shared_ptr<Array> globals;
};

// These give an empty operation for an instruction that they do not know.
Operation arithmetic(const Instruction& instruction);
Operation collective(const Instruction& instruction);
