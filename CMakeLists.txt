# Nothing is compiled here. CMake finds MPI, and calls the scripts for the stack of a preset.
cmake_minimum_required(VERSION 3.25)
project(lrtan_sparse LANGUAGES NONE)

set(LRTAN_STACK "" CACHE STRING "none, debian-real, debian-complex, source or own")
if(NOT LRTAN_STACK)
  message(FATAL_ERROR "Choose a preset. `cmake --list-presets` shows them.")
endif()
set(scripts "${PROJECT_SOURCE_DIR}/scripts")
set(variables "LRTAN_STACK=${LRTAN_STACK}")

if(LRTAN_STACK STREQUAL "own")
  # The build and the tests use the PETSc of the last configuration that named one.
  foreach(name PETSC_DIR PETSC_ARCH SLEPC_DIR PYTHON)
    if(DEFINED ENV{PETSC_DIR} AND NOT "$ENV{${name}}" STREQUAL "${${name}_SEEN}")
      set(${name} "$ENV{${name}}" CACHE STRING "As in the environment" FORCE)
      set(${name}_SEEN "$ENV{${name}}" CACHE INTERNAL "")
    endif()
    list(APPEND variables "${name}=${${name}}")
  endforeach()
endif()

execute_process(
  COMMAND "${CMAKE_COMMAND}" -E env ${variables} "${scripts}/prepare" --check
  RESULT_VARIABLE failed ERROR_VARIABLE reason
)
if(failed)
  message(FATAL_ERROR "${reason}")
endif()

if(LRTAN_STACK MATCHES "^debian-")
  # Debian's bindings come built, so they need a launcher and no compiler.
  find_program(MPIEXEC_EXECUTABLE mpiexec.openmpi REQUIRED)
elseif(NOT LRTAN_STACK STREQUAL "none")
  enable_language(C)
  find_package(MPI REQUIRED COMPONENTS C)
  list(APPEND variables "MPICC=${MPI_C_COMPILER}")
endif()
if(NOT LRTAN_STACK STREQUAL "none")
  if(NOT EXISTS "${MPIEXEC_EXECUTABLE}")
    message(FATAL_ERROR "There is no mpiexec. Give its full path with -DMPIEXEC_EXECUTABLE=...")
  endif()
  message(STATUS "The tests start their ranks with ${MPIEXEC_EXECUTABLE}")
  list(APPEND variables "LRTAN_MPIEXEC=${MPIEXEC_EXECUTABLE}")
  set(rank_counts 1 2 3)
endif()

add_custom_target(
  environment ALL "${CMAKE_COMMAND}" -E env ${variables} "${scripts}/prepare"
  USES_TERMINAL VERBATIM
)

# A test starts its own ranks, so these are parts of one suite, and no test runs twice.
enable_testing()
function(add_part name)
  add_test(
    NAME ${name} WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
    COMMAND "${scripts}/test" --numprocesses auto --maxprocesses 4 --dist worksteal ${ARGN}
  )
  set_tests_properties(${name} PROPERTIES ENVIRONMENT "${variables}" RUN_SERIAL ON TIMEOUT 3600)
endfunction()

if(rank_counts)
  add_part(general --ranks other)
  foreach(count IN LISTS rank_counts)
    add_part(ranks-${count} --ranks ${count})
  endforeach()
else()
  add_part(serial)
endif()
