pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET GLOBAL jansson)
unknot_module(inspect unknot_net unknot_proto PkgConfig::JANSSON)
