# With this, a ROSS model may have this whole tree where it had ROSS's. See docs/ross.md.
cmake_minimum_required(VERSION 3.16)
project(nodewarp NONE)
add_subdirectory(runtime/ross)
