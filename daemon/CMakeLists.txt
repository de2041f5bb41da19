foreach(folder system state etcd ops)
    add_subdirectory(${folder})
endforeach()
pkg_check_modules(DAEMON_NEEDS REQUIRED IMPORTED_TARGET libevent_core)

file(GLOB sources CONFIGURE_DEPENDS *.c)
add_executable(unknotd ${sources})
target_link_libraries(unknotd PRIVATE unknot_config unknot_net unknot_core unknot_strategy
                      unknot_system unknot_state unknot_etcd unknot_ops PkgConfig::DAEMON_NEEDS
                      Threads::Threads)
install(TARGETS unknotd)
