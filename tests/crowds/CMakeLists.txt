# A second copy of all that a site runs, which counts the basic blocks that it enters. Its objects
# take the place of the libraries' own. No sanitizer, so that every build counts about the same.
set(lib ${PROJECT_SOURCE_DIR}/lib)
file(GLOB_RECURSE sources CONFIGURE_DEPENDS
     ${lib}/base/*.c ${lib}/protocol/*.c ${lib}/core/*.c ${lib}/strategy/*.c)
add_library(unknot_counted OBJECT ${sources})
target_include_directories(unknot_counted PRIVATE ${lib})
target_link_libraries(unknot_counted PRIVATE unknot_strategy)
target_compile_options(unknot_counted PRIVATE
                       -O1 -g1 -fno-sanitize=all -fsanitize-coverage=trace-pc)
set_target_properties(unknot_counted PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
set_source_files_properties(meter.c PROPERTIES COMPILE_OPTIONS "-O2;-fno-sanitize=all")

add_executable(crowds crowds.c meter.c)
target_include_directories(crowds PRIVATE ../sim)
target_link_libraries(crowds PRIVATE unknot_counted unknot_sim unknot_strategy)
target_link_options(crowds PRIVATE LINKER:--wrap=memcpy,--wrap=memmove)

add_test(NAME crowds_of_every_shape COMMAND crowds --seed 3 --size 600)
add_test(NAME crowds_under_every_strategy COMMAND crowds --strategy all --shape upgrades,ladder)
add_test(NAME crowds_that_are_upset COMMAND crowds --strategy all --upset all --size 500 --sample 100)
add_test(NAME crowds_that_recover COMMAND crowds --shape readers,hoard --upset restart,join)
add_test(NAME crowds_whose_victims_are_judged
         COMMAND crowds --strategy all --upset all --size 20 --sample 80)

# Probes with no backstop are quadratic in these shapes, which shows that the checks can fail.
add_test(NAME a_crowd_can_grow_too_costly COMMAND crowds --bare --shape writers --size 500)
add_test(NAME a_crowd_can_pass_a_bound COMMAND crowds --bare --shape chain --size 500)
set_tests_properties(a_crowd_can_grow_too_costly PROPERTIES
                     PASS_REGULAR_EXPRESSION "FAILED: ten times the crowd costs")
set_tests_properties(a_crowd_can_pass_a_bound PROPERTIES PASS_REGULAR_EXPRESSION "and its bound")
