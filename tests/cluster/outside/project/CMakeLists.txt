# Somebody else's project, which finds Unknot installed.
cmake_minimum_required(VERSION 3.18)
project(outside C)
find_package(unknot REQUIRED)
add_executable(victim victim.c)
target_link_libraries(victim PRIVATE unknot::unknot)
