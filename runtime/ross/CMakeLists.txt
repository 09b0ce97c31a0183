# Stands in for ROSS's source tree. See docs/ross.md.
cmake_minimum_required(VERSION 3.16)
project(ROSS_TOP C)

add_subdirectory(core)

option(ROSS_BUILD_MODELS "Build the models in the folder `models`" OFF)
if(ROSS_BUILD_MODELS)
    enable_testing()
    add_subdirectory(models)
endif()
