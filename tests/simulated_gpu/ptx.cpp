#include "ptx.h"

#include <algorithm>
#include <cstring>
#include <sstream>
#include <utility>

namespace {

using std::string;

std::vector<string> split(const string& text, const char* separators) {
    std::vector<string> parts;
    for (auto at = text.find_first_not_of(separators); at != string::npos;) {
        const auto end = text.find_first_of(separators, at);
        parts.push_back(text.substr(at, end - at));
        at = text.find_first_not_of(separators, end);
    }
    return parts;
}

bool contains(const string& text, const string& part) { return text.find(part) != string::npos; }

bool is_type(const string& word) {
    return word.size() > 1 && std::strchr("bsuf", word[0]) && std::isdigit(word[1]);
}

// Floating-point numbers are written as their bits, as in 0f3F800000.
Word number(const string& text) {
    if (text.starts_with("0f") || text.starts_with("0d"))
        return std::strtoull(text.c_str() + 2, nullptr, 16);
    return std::strtoull(text.c_str(), nullptr, 0);
}

// Such as ".shared .align 8 .b8 name[2048]" or ".global .u32 WIDTH = 32".
struct Declaration {
    string name;
    std::size_t element = 1, count = 1, alignment = 1;
    std::vector<string> values;

    explicit Declaration(const string& text) {
        const auto sides = split(text, "=");
        const auto words = split(sides[0], " \t\n[]");
        for (std::size_t i = 0; i < words.size(); ++i) {
            if (words[i] == ".align") alignment = number(words[++i]);
            else if (std::isdigit(words[i][0])) count *= number(words[i]);
            else if (words[i][0] != '.') name = words[i];
            else if (is_type(words[i].substr(1))) element = number(words[i].substr(2)) / 8;
        }
        if (sides.size() > 1) values = split(sides[1], "{}, \t\n");
    }

    // Puts it after the `used` bytes of some memory.
    Variable place(std::size_t& used) const {
        const std::size_t multiple = std::max(alignment, element);
        const Variable variable{(used + multiple - 1) / multiple * multiple, element * count};
        used = variable.offset + variable.size;
        return variable;
    }
};

// Lanes that part at a branch meet again at the first instruction that lies on every way from it to
// the end: its immediate post-dominator. The method is that of Cooper, Harvey and Kennedy (2001).
void find_rejoins(std::vector<Instruction>& code) {
    const int end = code.size() - 1;
    std::vector<std::vector<int>> after(end + 1), before(end + 1);
    for (int i = 0; i < end; ++i) {
        const bool jumps = code[i].kind == Instruction::BRANCH;
        if (jumps) after[i].push_back(code[i].target);
        if (!jumps || code[i].guard >= 0) after[i].push_back(i + 1);
        for (int next : after[i]) before[next].push_back(i);
    }
    std::vector<int> finished, rank(end + 1, -1), meeting(end + 1, -1), path{end};
    std::vector<bool> seen(end + 1);
    while (!path.empty()) {
        auto& sources = before[path.back()];
        if (sources.empty()) {
            rank[path.back()] = finished.size();
            finished.push_back(path.back());
            path.pop_back();
            continue;
        }
        if (!seen[sources.back()]) path.push_back(sources.back());
        seen[sources.back()] = true;
        sources.pop_back();
    }
    const auto common = [&](int a, int b) {
        while (a != b) {
            if (rank[a] < rank[b]) a = meeting[a];
            else b = meeting[b];
        }
        return a;
    };
    meeting[end] = end;
    for (bool changed = true; std::exchange(changed, false);) {
        for (auto i = finished.rbegin() + 1; i != finished.rend(); ++i) {
            int found = -1;
            for (int next : after[*i])
                if (meeting[next] >= 0) found = found < 0 ? next : common(found, next);
            changed |= std::exchange(meeting[*i], found) != found;
        }
    }
    for (int i = 0; i < end; ++i) code[i].rejoin = meeting[i];
}

struct KernelReader {
    Kernel& kernel;
    std::map<string, Word> addresses;
    std::map<string, int> labels{};
    std::map<int, string> jumps{};  // by instruction

    void declare(const string& text, std::size_t& used) {
        const Declaration declaration(text);
        addresses[declaration.name] = declaration.place(used).offset;
    }

    int register_of(const string& operand) {
        const auto [entry, is_new] = kernel.registers.emplace(operand, kernel.registers.size());
        if (is_new && addresses.contains(operand))
            kernel.constants[entry->second] = addresses[operand];
        else if (is_new && (std::isdigit(operand[0]) || operand[0] == '-'))
            kernel.constants[entry->second] = number(operand);
        return entry->second;
    }

    void read_head(const string& head) {
        const auto open = head.find('('), close = head.find(')');
        for (const string& text : split(head.substr(open, close - open), "(,\n")) {
            const Declaration parameter(text);
            kernel.parameters.push_back(parameter.place(kernel.parameter_bytes));
            addresses[parameter.name] = kernel.parameters.back().offset;
        }
        if (const auto at = head.find(".maxntid "); at != string::npos)
            kernel.most_threads = std::stoul(head.substr(at + std::strlen(".maxntid ")));
    }

    void read_body(const string& body) {
        for (string statement : split(body, ";")) {
            statement.erase(0, statement.find_first_not_of(" \t\n{}"));
            while (statement.starts_with("$")) {
                const auto colon = statement.find(':');
                labels[statement.substr(0, colon)] = kernel.code.size();
                statement.erase(0, statement.find_first_not_of(" \t\n{}", colon + 1));
            }
            if (statement.starts_with(".shared")) declare(statement, kernel.shared_bytes);
            else if (statement.starts_with(".local")) declare(statement, kernel.local_bytes);
            else if (!statement.empty() && statement[0] != '.') read_instruction(statement);
        }
        labels["end"] = kernel.code.size();
        kernel.code.emplace_back();
        for (const auto& [at, label] : jumps) kernel.code[at].target = labels.at(label);
        find_rejoins(kernel.code);
    }

    void read_instruction(const string& text) {
        Instruction& made = kernel.code.emplace_back();
        made.text = text;
        auto parts = split(text, " \t\n,{}|");
        if (parts[0][0] == '@') {
            made.guard_is_negated = parts[0][1] == '!';
            made.guard = register_of(parts[0].substr(made.guard_is_negated ? 2 : 1));
            parts.erase(parts.begin());
        }
        read_opcode(made, parts[0]);
        if (made.name() == "bra" || made.name() == "ret") {
            made.kind = Instruction::BRANCH;
            jumps[kernel.code.size() - 1] = made.name() == "ret" ? "end" : parts[1];
            return;
        }
        for (auto part = parts.begin() + 1; part != parts.end(); ++part) {
            if (part->starts_with("[")) {
                const auto address = split(*part, "[+]");
                made.base = register_of(address[0]);
                made.offset = address.size() > 1 ? number(address[1]) : 0;
            } else made.operands.push_back(register_of(*part));
        }
        if (made.name() == "ld") made.kind = Instruction::LOAD;
        else if (made.name() == "st") made.kind = Instruction::STORE;
        else if (parts[0] == "bar.sync") made.kind = Instruction::BARRIER;
        else {
            const bool is_collective = made.has("sync");
            made.kind = is_collective ? Instruction::COLLECTIVE : Instruction::ARITHMETIC;
            made.operation = is_collective ? collective(made) : arithmetic(made);
        }
        if (made.kind <= Instruction::COLLECTIVE && !made.operation)
            made.operation = [](Row*, Mask) { throw Fault("the simulation lacks an instruction"); };
    }

    static void read_opcode(Instruction& made, const string& opcode) {
        made.words = split(opcode, ".");
        for (const string& word : made.words) {
            if (word == "pred") made.types.push_back({'b', 1});
            if (is_type(word)) made.types.push_back({word[0], std::stoi(word.substr(1))});
        }
        if (made.has("shared")) made.space = SHARED;
        if (made.has("local")) made.space = LOCAL;
        if (made.has("param")) made.space = PARAMETERS;
        const bool only_moves = contains(" ld st mov selp ", " " + made.name() + " ");
        made.is_float64 = made.has("f64") && !only_moves;
    }
};

string without_comments(const string& ptx) {
    std::istringstream lines(ptx);
    string text;
    for (string line; std::getline(lines, line);) text += line.substr(0, line.find("//")) + "\n";
    return text;
}

}  // namespace

bool Instruction::has(const char* word) const {
    return std::find(words.begin(), words.end(), word) != words.end();
}

Module::Module(const string& ptx, int device) {
    const string text = without_comments(ptx);
    std::size_t used = 0, at = text.find('\n', text.find(".address_size")), end;
    for (; (end = text.find_first_of(";={", at)) != string::npos; at = end + 1) {
        const string head = text.substr(at, end - at);
        if (text[end] == '{') {
            const std::size_t open = end;
            for (int depth = 1; depth; depth += text[end] == '{' ? 1 : -1)
                end = text.find_first_of("{}", end + 1);
            if (const auto entry = head.find(".entry"); entry != string::npos)
                entries[split(head.substr(entry), " (")[1]] = {
                    head, text.substr(open, end - open), {}};
            continue;
        }
        end = text.find(';', end);
        if (contains(head, ".shared")) shared_declarations.push_back(head);
        else if (!contains(head, ".func")) {
            const Declaration variable(text.substr(at, end - at));
            const Word offset = addresses[variable.name] = variable.place(used).offset;
            global_bytes.resize(used);
            for (std::size_t i = 0; i < variable.values.size(); ++i) {
                const Word value = number(variable.values[i]);
                std::memcpy(&global_bytes[offset + i * variable.element], &value, variable.element);
            }
        }
    }
    for (auto& [name, address] : addresses) address += Word(global_bytes.data());
    globals = std::make_shared<Array>(global_bytes.data(), used, device);
    if (used) globals->note_filled(Word(global_bytes.data()), used);
}

Kernel* Module::find(const string& name) {
    if (!entries.contains(name)) return nullptr;
    auto& [head, body, kernel] = entries[name];
    if (kernel) return kernel.get();
    kernel = std::make_unique<Kernel>();
    kernel->name = name;
    kernel->globals = globals;
    KernelReader reader{*kernel, addresses};
    for (const string& text : shared_declarations)
        if (contains(body, Declaration(text).name)) reader.declare(text, kernel->shared_bytes);
    reader.read_head(head);
    reader.read_body(body);
    return kernel.get();
}
