cmake_minimum_required(VERSION 3.20...3.31)
project(gpufd LANGUAGES NONE)

# NVRTC compiles these on the user's machine.
install(DIRECTORY kernels DESTINATION gpufd PATTERN cpu EXCLUDE)

# Without a toolchain the package still installs, and runs on NumPy or CUDA.
include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
  find_package(Python COMPONENTS Interpreter Development.Module)
endif()
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR NOT Python_FOUND)
  message(WARNING "The native backend needs GCC or Clang and Python's headers: leaving it out.")
  return()
endif()

set(CMAKE_CXX_STANDARD 17)
find_package(nanobind CONFIG REQUIRED)

file(GLOB kernels CONFIGURE_DEPENDS kernels/*.cu)
list(TRANSFORM kernels REPLACE "(.+)" "#include \"\\1\"\n")
list(JOIN kernels "" kernel_includes)
file(CONFIGURE OUTPUT every_kernel.h CONTENT "@kernel_includes@" @ONLY)

# One module per instruction set, so that no AVX2 code is even loaded on a CPU without it.
function(add_instruction_set name)
  nanobind_add_module(${name} NB_DOMAIN gpufd_${name} kernels/cpu/module.cpp)
  target_compile_definitions(${name} PRIVATE MODULE=${name})
  foreach(sample short float double)
    set(variant ${name}_${sample})
    add_library(${variant} OBJECT kernels/cpu/variant.cpp)
    set_target_properties(${variant} PROPERTIES
      POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
    target_include_directories(${variant} PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
    target_compile_definitions(${variant} PRIVATE SAMPLE=${sample})
    target_compile_options(${variant} PRIVATE -Wall -Wextra -fno-math-errno ${ARGN})
    target_link_libraries(${name} PRIVATE ${variant})
  endforeach()
  # Beside gpufd, not in it, so that Python started in a checkout still finds the modules.
  install(TARGETS ${name} LIBRARY DESTINATION _gpufd_native)
endfunction()

add_instruction_set(baseline)
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" TARGETS_X86_64)
if(TARGETS_X86_64)
  add_instruction_set(avx2 -mavx2 -mfma)
  add_instruction_set(avx512 -mavx512f -mavx512dq -mavx512bw -mavx512vl -mfma
    -mprefer-vector-width=512)
endif()
