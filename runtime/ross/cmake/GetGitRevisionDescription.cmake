# ROSS's master has the module here, and its releases in core/cmake.
include("${CMAKE_CURRENT_LIST_DIR}/../core/cmake/GetGitRevisionDescription.cmake")
