find_package(OpenSSL 3 REQUIRED)
unknot_module(tls unknot_wire)
target_link_libraries(unknot_tls PRIVATE OpenSSL::SSL Threads::Threads)
