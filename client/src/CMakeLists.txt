find_package(OpenSSL 3 REQUIRED)
include(CMakePackageConfigHelpers)

file(GLOB sources CONFIGURE_DEPENDS *.c)
set(public_headers ${PROJECT_SOURCE_DIR}/client/include)
set(exports ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)

add_library(libunknot SHARED ${sources})
add_library(unknot::unknot ALIAS libunknot)
set_target_properties(libunknot PROPERTIES
    OUTPUT_NAME unknot EXPORT_NAME unknot VERSION ${PROJECT_VERSION} SOVERSION 0
    LINK_DEPENDS ${exports})
target_include_directories(libunknot PUBLIC
    $<BUILD_INTERFACE:${public_headers}> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(libunknot PRIVATE unknot_channel unknot_net OpenSSL::SSL Threads::Threads)
# nodelete: the renewal thread may still be running this code when the application calls dlclose.
target_link_options(libunknot PRIVATE
    LINKER:--version-script=${exports} LINKER:-z,nodelete LINKER:--as-needed)

install(TARGETS libunknot EXPORT unknot LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR})
install(FILES ${public_headers}/unknot.h DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/unknot)
install(EXPORT unknot NAMESPACE unknot:: FILE unknot-config.cmake DESTINATION ${package_folder})
write_basic_package_version_file(unknot-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/unknot-config-version.cmake DESTINATION ${package_folder})

# The pkg-config file finds the rest from its own place, so the tree works from any prefix. Outside
# /usr the loader does not know that place, so programs are told it when they are linked.
set(pkgconfig_folder ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig)
file(RELATIVE_PATH prefix_from_pkgconfig ${pkgconfig_folder} ${CMAKE_INSTALL_PREFIX})
file(RELATIVE_PATH include_from_pkgconfig ${pkgconfig_folder} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
set(run_path "")
if(NOT CMAKE_INSTALL_PREFIX STREQUAL "/usr")
    set(run_path " -Wl,-rpath,\${libdir}")
endif()
configure_file(unknot.pc.in unknot.pc @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/unknot.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

set(UNKNOT_PYTHON_DIR lib/python3/dist-packages CACHE STRING
    "Where the Python package goes, under the prefix")
install(DIRECTORY ${PROJECT_SOURCE_DIR}/client/python/unknot DESTINATION ${UNKNOT_PYTHON_DIR}
        PATTERN __pycache__ EXCLUDE)
