# As in ROSS, each folder or link here that has a CMakeLists.txt is a model, or has models in it.

function(ROSS_TEST_SCHEDULERS target)
    add_test(NAME ${target}_SCHED_Sequential COMMAND ${target} --synch=1)
    add_test(NAME ${target}_SCHED_Conservative COMMAND mpirun -np 2 $<TARGET_FILE:${target}> --synch=2)
    add_test(NAME ${target}_SCHED_Optimistic COMMAND mpirun -np 2 $<TARGET_FILE:${target}> --synch=3)
    add_test(NAME ${target}_SCHED_RollbackCheck COMMAND ${target} --synch=6)
endfunction()

# The layer has no instrumentation to test.
function(ROSS_TEST_INSTRUMENTATION target)
endfunction()

file(GLOB_RECURSE lists FOLLOW_SYMLINKS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" */CMakeLists.txt)
foreach(list IN LISTS lists)
    get_filename_component(folder "${list}" DIRECTORY)
    if(folder)
        add_subdirectory("${folder}")
    endif()
endforeach()
