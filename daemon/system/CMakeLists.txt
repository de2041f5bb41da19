pkg_check_modules(SYSTEM_NEEDS REQUIRED IMPORTED_TARGET libevent_core)
unknot_module(system unknot_core unknot_net PkgConfig::SYSTEM_NEEDS Threads::Threads)
