add_library(unknot_stage STATIC stage.c)
target_link_libraries(unknot_stage PUBLIC unknot_sim unknot_strategy unknot_test_main)
unknot_tests(unknot_stage)
