# Builds one library for each instruction set and precision, such as avx2-double.so. They are kept
# apart so that a linker can never put one's instructions into another's functions.
cmake_minimum_required(VERSION 3.21)
project(jaxbf LANGUAGES CXX)

option(JAXBF_WERROR "Treat warnings as errors" OFF)
option(JAXBF_SANITIZE "Check addresses and undefined behaviour at run time" OFF)
set(JAXBF_XLA_HEADERS "" CACHE PATH "The folder that holds xla/ffi/api; by default jaxlib's")

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR WIN32)
  message(FATAL_ERROR "The kernels need GCC or Clang, on Linux or macOS.")
endif()

if(NOT JAXBF_XLA_HEADERS)
  find_package(Python REQUIRED COMPONENTS Interpreter)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c
            "import importlib.util as u; print(u.find_spec('jaxlib').submodule_search_locations[0])"
    OUTPUT_VARIABLE jaxlib OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  set(JAXBF_XLA_HEADERS "${jaxlib}/include")
endif()

# loader.py computes the same digest, and refuses a library that was built from other sources.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" *.cc *.h)
list(SORT sources)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${sources})
foreach(source IN LISTS sources)
  file(SHA256 "${PROJECT_SOURCE_DIR}/${source}" one)
  string(APPEND digests "${one}")
endforeach()
string(SHA256 digest "${digests}")

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# -O3 takes longer to compile and gains nothing, since the lanes are vectors already.
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
include_directories("${PROJECT_SOURCE_DIR}")
add_compile_options(-Wall -Wextra -Wshadow -fno-fast-math -ffp-contract=fast -fno-math-errno)
if(JAXBF_WERROR)
  add_compile_options(-Werror)
endif()
if(JAXBF_SANITIZE)
  add_compile_definitions(JAXBF_SANITIZE)
  add_compile_options(-O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()

add_library(entry OBJECT entry.cc)
target_include_directories(entry SYSTEM PRIVATE "${JAXBF_XLA_HEADERS}")
target_compile_definitions(entry PRIVATE JAXBF_SOURCE_DIGEST="${digest}")

set(instruction_sets baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
  list(APPEND instruction_sets avx2 avx512)
endif()
set(flags_avx2 -mavx2 -mfma)
set(flags_avx512 -mavx2 -mfma -mavx512f -mavx512dq)
set(scalar_double double)
set(scalar_single float)

foreach(instructions IN LISTS instruction_sets)
  foreach(precision double single)
    set(library ${instructions}-${precision})
    add_library(${library} MODULE $<TARGET_OBJECTS:entry> kernels.cc)
    target_compile_options(${library} PRIVATE ${flags_${instructions}})
    target_compile_definitions(${library} PRIVATE JAXBF_SCALAR=${scalar_${precision}})
    set_target_properties(${library} PROPERTIES PREFIX "" SUFFIX .so)
    install(TARGETS ${library} DESTINATION jaxbf/native/lib)
  endforeach()
endforeach()
