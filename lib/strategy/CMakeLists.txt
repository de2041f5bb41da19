unknot_module(strategy unknot_detection)
file(GLOB families CONFIGURE_DEPENDS */*.c)
target_sources(unknot_strategy PRIVATE ${families})
