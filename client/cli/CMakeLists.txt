# Each commands/NAME.c defines command_NAME. Other folders here hold what commands need.
add_subdirectory(display)
pkg_check_modules(CLI_NEEDS REQUIRED IMPORTED_TARGET jansson libedit openssl
                  libevent_core libevent_openssl)

file(GLOB commands CONFIGURE_DEPENDS commands/*.c)
foreach(source IN LISTS commands)
    get_filename_component(name ${source} NAME_WE)
    string(APPEND declarations "extern const struct command command_${name};\n")
    string(APPEND entries "    &command_${name},\n")
endforeach()
configure_file(commands.c.in commands.c)

file(GLOB sources CONFIGURE_DEPENDS *.c */*.c)
list(FILTER sources EXCLUDE REGEX "/cli/display/[^/]*$")
add_executable(unknot_cli ${sources} ${CMAKE_CURRENT_BINARY_DIR}/commands.c)
target_include_directories(unknot_cli PRIVATE .)
target_link_libraries(unknot_cli PRIVATE unknot::unknot unknot_base unknot_display unknot_protocol
                      unknot_net unknot_config unknot_strategy unknot_sim unknot_plot
                      unknot_inspect unknot_bench PkgConfig::CLI_NEEDS Threads::Threads m)

file(RELATIVE_PATH to_libraries ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
set_target_properties(unknot_cli PROPERTIES OUTPUT_NAME unknot
                      INSTALL_RPATH "$ORIGIN/${to_libraries}")
install(TARGETS unknot_cli)
