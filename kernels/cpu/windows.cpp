// The little that a Windows library needs of a C runtime's start-up code, which zig would otherwise
// take minutes to compile: the directory by which each thread gets its thread_local variables.

#define WIN32_LEAN_AND_MEAN
#include <windows.h>

// The linker sorts sections by name, so these two enclose the compiler's own ".tls$" sections.
__attribute__((section(".tls"), aligned(16))) static char first_variable;
__attribute__((section(".tls$ZZZ"))) static char last_variable;
static const PIMAGE_TLS_CALLBACK no_callbacks[] = {nullptr};

extern "C" {
ULONG _tls_index;
extern const IMAGE_TLS_DIRECTORY _tls_used = {
    ULONG_PTR(&first_variable), ULONG_PTR(&last_variable), ULONG_PTR(&_tls_index),
    ULONG_PTR(no_callbacks),    0,                         0};
}
