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
