# find_package(ROSS) gives the target ROSS::ROSS: ROSS's interface on the nodewarp engine.
include(CMakeFindDependencyMacro)
get_property(_ross_languages GLOBAL PROPERTY ENABLED_LANGUAGES)
# In C++, mpi.h may need a library of its own.
list(FILTER _ross_languages INCLUDE REGEX "^(C|CXX)$")
find_dependency(MPI COMPONENTS ${_ross_languages})
list(TRANSFORM _ross_languages PREPEND MPI::MPI_ OUTPUT_VARIABLE _ross_mpi)

get_filename_component(_ross_prefix "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)
set(ROSS_INCLUDE_DIRS "${_ross_prefix}/include/ross")
if(NOT TARGET ROSS::ROSS)
    add_library(ROSS::ROSS STATIC IMPORTED)
    separate_arguments(_ross_libraries UNIX_COMMAND "@LIBRARIES@")
    set_target_properties(ROSS::ROSS PROPERTIES
        IMPORTED_LOCATION "${_ross_prefix}/lib/libROSS.a"
        INTERFACE_INCLUDE_DIRECTORIES "${ROSS_INCLUDE_DIRS}"
        INTERFACE_LINK_LIBRARIES "${_ross_mpi};${_ross_libraries}")
endif()
# Older projects link it by this name.
if(NOT TARGET ROSS)
    add_library(ROSS INTERFACE IMPORTED)
    set_target_properties(ROSS PROPERTIES INTERFACE_LINK_LIBRARIES ROSS::ROSS)
endif()
