# The target ROSS, and the variables ROSS_SOURCE_DIR and ROSS_BINARY_DIR.
cmake_minimum_required(VERSION 3.16)
project(ROSS VERSION 8.1.1 LANGUAGES C)

set(NODEWARP_ROSS_LIBRARY "$ENV{NODEWARP_ROSS_LIBRARY}" CACHE FILEPATH
    "A libnodewarp_ross.a that is built already. Without it, Cargo builds one.")
# A project may reach this folder through a symbolic link.
get_filename_component(core "${CMAKE_CURRENT_SOURCE_DIR}" REALPATH)
set(common bash "${core}/../package/common.sh")

# In C++, mpi.h may need a library of its own.
get_property(languages GLOBAL PROPERTY ENABLED_LANGUAGES)
list(FILTER languages INCLUDE REGEX "^(C|CXX)$")
find_package(MPI REQUIRED COMPONENTS ${languages})
list(TRANSFORM languages PREPEND MPI::MPI_ OUTPUT_VARIABLE mpi)

execute_process(COMMAND ${common} put_other_headers "${ROSS_BINARY_DIR}")
file(GENERATE OUTPUT "${ROSS_BINARY_DIR}/ross.h" CONTENT "#include \"${core}/ross.h\"\n")
# Projects compile some files with only ROSS's two folders on their path. MPICH's mpi.h needs
# its other headers there too.
if(MPI_C_HEADER_DIR)
    file(GLOB headers RELATIVE "${MPI_C_HEADER_DIR}" "${MPI_C_HEADER_DIR}/mpi*.h")
    foreach(header ${headers})
        file(GENERATE OUTPUT "${ROSS_BINARY_DIR}/${header}"
            CONTENT "#pragma GCC system_header\n#include \"${MPI_C_HEADER_DIR}/${header}\"\n")
    endforeach()
endif()

# Only Cargo knows whether the library is up to date, so this always runs.
set(object "${ROSS_BINARY_DIR}/ross.o")
set(with_mpi "${CMAKE_COMMAND}" -E env "MPICC=${MPI_C_COMPILER}")
add_custom_target(ROSS_object
    COMMAND ${with_mpi} ${common} put_object "${object}" ${NODEWARP_ROSS_LIBRARY}
    BYPRODUCTS "${object}" VERBATIM USES_TERMINAL)
add_library(ROSS STATIC "${object}")
add_library(ROSS::ROSS ALIAS ROSS)
add_dependencies(ROSS ROSS_object)
set_target_properties(ROSS PROPERTIES LINKER_LANGUAGE C)
target_include_directories(ROSS INTERFACE "${ROSS_SOURCE_DIR}" "${ROSS_BINARY_DIR}")
execute_process(COMMAND ${common} libraries OUTPUT_VARIABLE libraries)
separate_arguments(libraries UNIX_COMMAND "${libraries}")
target_link_libraries(ROSS INTERFACE ${mpi} ${libraries})

install(CODE "
    execute_process(RESULT_VARIABLE failed COMMAND \"${CMAKE_COMMAND}\" -E env \"MPICC=${MPI_C_COMPILER}\"
        \"${core}/../install\" --library \"$<TARGET_FILE:ROSS>\" \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}\")
    if(failed)
        message(FATAL_ERROR \"The ROSS layer was not installed.\")
    endif()")
