option(UNKNOT_BENCH_PEERS "Let unknot bench drive Redis and PostgreSQL too" OFF)

pkg_check_modules(BENCH_NEEDS REQUIRED IMPORTED_TARGET jansson)
unknot_module(bench unknot::unknot unknot_net unknot_inspect unknot_plot PkgConfig::BENCH_NEEDS
              Threads::Threads m)

if(UNKNOT_BENCH_PEERS)
    pkg_check_modules(BENCH_PEERS REQUIRED IMPORTED_TARGET hiredis libpq)
    target_sources(unknot_bench PRIVATE peers/postgres.c peers/redis.c)
    target_compile_definitions(unknot_bench PRIVATE UNKNOT_BENCH_PEERS)
    target_link_libraries(unknot_bench PRIVATE PkgConfig::BENCH_PEERS)
endif()
