# A project that has ROSS's source tree in it, as most do.
cmake_minimum_required(VERSION 3.16)
project(post C)
add_subdirectory("${ROSS_TREE}" ross EXCLUDE_FROM_ALL)

list(APPEND CMAKE_MODULE_PATH "${ROSS_SOURCE_DIR}/cmake/")
include(GetGitRevisionDescription)
get_git_head_revision(reference hash)
if(NOT hash MATCHES "^[0-9a-f]+$|NOTFOUND$")
    message(FATAL_ERROR "The hash is `${hash}`.")
endif()

# This library is not linked with ROSS, and has only those two folders to find the headers.
include_directories("${ROSS_SOURCE_DIR}" "${ROSS_BINARY_DIR}")
add_library(cases_code ../cases.c)
add_executable(post ../post.c)
target_compile_options(post PRIVATE -Wall -Wextra -Wpedantic -Wshadow -Wno-unused-parameter -Werror)
target_link_libraries(post m ROSS)
