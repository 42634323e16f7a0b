# SPDX-License-Identifier: GPL-3.0-or-later
option(CI_BLP_SANITIZE "Build the kernel with the address and undefined-behaviour sanitizers" OFF)

# solve.cpp is built once for each instruction set, in a namespace of that name.
set(builds portable)
set(portable_flags -DCI_BLP_LANES=2)
set(avx2_flags -DCI_BLP_LANES=4 -mavx2 -mfma)
set(avx512_flags -DCI_BLP_LANES=8 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$")
  list(APPEND builds avx2 avx512)
endif()

# NO_EXTRAS: link-time optimisation could move wide instructions into the portable code.
pybind11_add_module(_kernel MODULE NO_EXTRAS bindings.cpp dispatch.cpp)
set(targets _kernel)
if(avx2 IN_LIST builds)
  target_compile_definitions(_kernel PRIVATE CI_BLP_X86)
endif()

# Narrowest first: of the standard library's inline functions, the linker keeps the first copy.
foreach(build IN LISTS builds)
  add_library(kernel_${build} OBJECT solve.cpp)
  target_compile_options(kernel_${build} PRIVATE
    -DCI_BLP_BUILD=${build} ${${build}_flags} -O2 -ffp-contract=fast -fno-math-errno)
  target_sources(_kernel PRIVATE $<TARGET_OBJECTS:kernel_${build}>)
  list(APPEND targets kernel_${build})
endforeach()

foreach(target IN LISTS targets)
  target_compile_features(${target} PRIVATE cxx_std_17)
  target_compile_options(${target} PRIVATE -Wall -Wextra)
  set_target_properties(${target} PROPERTIES
    POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
  if(CI_BLP_SANITIZE)
    target_compile_options(${target} PRIVATE
      -g -O1 -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_link_options(${target} PRIVATE -fsanitize=address,undefined)
  endif()
endforeach()
