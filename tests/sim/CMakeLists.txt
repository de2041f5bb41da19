include_directories(.)
unknot_tests(unknot_sim unknot_strategy)
add_subdirectory(strategies)

add_executable(simulate simulate.c)
target_link_libraries(simulate PRIVATE unknot_sim unknot_strategy)
