cmake_minimum_required(VERSION 3.18)
project(pdal_treex LANGUAGES CXX)

option(TREEX_WERROR "Treat warnings as errors" OFF)
set(TREEX_SANITIZE "" CACHE STRING "The sanitizers to build with, as for -fsanitize")

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS native/*.cpp)
pybind11_add_module(_native NO_EXTRAS ${sources})
# pybind11 takes longer to compile than all the kernels, so the bindings share one run of it.
file(GLOB bindings CONFIGURE_DEPENDS native/bindings/*.cpp)
set_source_files_properties(${bindings} PROPERTIES UNITY_GROUP bindings)
set_target_properties(_native PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
target_compile_features(_native PRIVATE cxx_std_17)
target_include_directories(_native PRIVATE native)
target_link_libraries(_native PRIVATE Threads::Threads)

if(MSVC)
  # The bindings have more sections than a plain object file holds.
  target_compile_options(_native PRIVATE /bigobj /utf-8 /fp:precise)
else()
  # Without fused multiply-add, every instruction set rounds alike and gives the same labels.
  target_compile_options(_native PRIVATE -Wall -Wextra -ffp-contract=off -fopenmp-simd -fno-math-errno
                                         -fno-trapping-math)
  # Vectors pass only between inlined functions, so their calling convention doesn't matter.
  target_compile_options(_native PRIVATE -Wno-psabi)
endif()
if(TREEX_WERROR)
  target_compile_options(_native PRIVATE $<IF:$<BOOL:${MSVC}>,/WX,-Werror>)
endif()
if(TREEX_SANITIZE)
  set(sanitizers -fsanitize=${TREEX_SANITIZE} -fno-sanitize-recover=all)
  target_compile_options(_native PRIVATE ${sanitizers} -g -O1)
  target_compile_definitions(_native PRIVATE TREEX_SANITIZED)
  target_link_options(_native PRIVATE ${sanitizers})
endif()

install(TARGETS _native DESTINATION pdal_treex)
install(DIRECTORY pipelines DESTINATION pdal_treex)
