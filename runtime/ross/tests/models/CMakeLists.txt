cmake_minimum_required(VERSION 3.16)
project(post C CXX)
find_package(ROSS 8 REQUIRED)

add_executable(post post.c)
target_link_libraries(post PRIVATE ROSS::ROSS)

configure_file(post.c post.cpp COPYONLY)
add_executable(post++ ${CMAKE_CURRENT_BINARY_DIR}/post.cpp)
target_link_libraries(post++ PRIVATE ROSS)
