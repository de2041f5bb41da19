pkg_check_modules(ETCD_NEEDS REQUIRED IMPORTED_TARGET libevent_core libevent_extra libevent_openssl
                  openssl jansson)
unknot_module(etcd unknot_config unknot_system PkgConfig::ETCD_NEEDS)
