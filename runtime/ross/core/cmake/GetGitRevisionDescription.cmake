# The functions that models expect of the module of this name in ROSS's tree. They ask Git about the
# folder of the calling CMakeLists.txt. Without an answer, the result ends in -NOTFOUND.
include_guard(GLOBAL)

function(_ross_ask_git result)
    execute_process(COMMAND git ${ARGN} WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}"
        RESULT_VARIABLE failed OUTPUT_VARIABLE answer OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    if(failed)
        set(answer GITDIR-NOTFOUND)
    endif()
    set(${result} "${answer}" PARENT_SCOPE)
endfunction()

macro(get_git_head_revision reference hash)
    _ross_ask_git(${reference} rev-parse --symbolic-full-name HEAD)
    _ross_ask_git(${hash} rev-parse --verify HEAD)
endmacro()

macro(git_describe result)
    _ross_ask_git(${result} describe ${ARGN})
endmacro()

macro(git_describe_working_tree result)
    _ross_ask_git(${result} describe --dirty ${ARGN})
endmacro()

macro(git_get_exact_tag result)
    _ross_ask_git(${result} describe --exact-match ${ARGN})
endmacro()
