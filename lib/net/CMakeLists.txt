find_package(OpenSSL 3 REQUIRED)
unknot_module(net unknot_tls)
target_link_libraries(unknot_net PRIVATE OpenSSL::SSL Threads::Threads)
