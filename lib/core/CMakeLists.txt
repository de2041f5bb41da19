# The rooms, from the bottom up. Each sees only the headers of those that it links: see README.md.
foreach(room runtime cluster home owner detection)
    add_subdirectory(${room})
endforeach()
unknot_module(core unknot_detection)
