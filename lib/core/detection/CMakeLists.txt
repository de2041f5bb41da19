unknot_module(detection unknot_home unknot_owner)
file(GLOB backstop CONFIGURE_DEPENDS backstop/*.c)
target_sources(unknot_detection PRIVATE ${backstop})
