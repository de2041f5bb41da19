pkg_check_modules(CHECK REQUIRED IMPORTED_TARGET check)
add_library(unknot_test_main STATIC main.c)
target_include_directories(unknot_test_main PUBLIC .)
target_link_libraries(unknot_test_main PUBLIC PkgConfig::CHECK)

# unknot_tests(LIBRARY...) makes a Check program, and a CTest test, of each test_*.c in this folder.
function(unknot_tests)
    file(GLOB sources CONFIGURE_DEPENDS test_*.c)
    foreach(source IN LISTS sources)
        get_filename_component(name ${source} NAME_WE)
        add_executable(${name} ${source})
        target_link_libraries(${name} PRIVATE unknot_test_main ${ARGN})
        add_test(NAME ${name} COMMAND ${name} WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}/tests)
    endforeach()
endfunction()

file(GLOB folders CONFIGURE_DEPENDS unit/*/CMakeLists.txt sim/CMakeLists.txt
     crowds/CMakeLists.txt histories/CMakeLists.txt cluster/*/CMakeLists.txt)
foreach(folder IN LISTS folders)
    get_filename_component(folder ${folder} DIRECTORY)
    add_subdirectory(${folder})
endforeach()
