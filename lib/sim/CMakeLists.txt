unknot_module(sim unknot_core unknot_channel unknot_wire)
file(GLOB sources CONFIGURE_DEPENDS world/*.c oracle/*.c runs/*.c crowds/*.c)
target_sources(unknot_sim PRIVATE ${sources})
