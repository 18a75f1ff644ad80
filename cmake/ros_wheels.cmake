# What building against ROS from wheels needs. With an installed ROS, none of it changes anything.
find_package(Python3 REQUIRED COMPONENTS Interpreter)

if(SKBUILD)
  # Build isolation hides the wheels' prefix, so derive it from where ament_package lies.
  execute_process(
    COMMAND "${Python3_EXECUTABLE}" -c
      "import ament_package, pathlib; print(next(p for p in pathlib.Path(ament_package.__file__).parents if (p / 'share/ament_cmake').is_dir()))"
    OUTPUT_VARIABLE ros_prefix OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  list(PREPEND CMAKE_PREFIX_PATH "${ros_prefix}")
  set(ENV{AMENT_PREFIX_PATH} "${ros_prefix}")
  set(BUILD_TESTING OFF CACHE BOOL "")
  set(CMAKE_INSTALL_RPATH "$ORIGIN;$ORIGIN/../../..")
endif()

# The wheels' imported targets carry include paths of the machine that built them.
function(forget_foreign_include_paths)
  get_directory_property(targets IMPORTED_TARGETS)
  list(FILTER targets INCLUDE REGEX "__rosidl_generator_py$")
  foreach(target ${targets})
    get_target_property(paths ${target} INTERFACE_INCLUDE_DIRECTORIES)
    set(present "")
    foreach(path ${paths})
      if(EXISTS "${path}")
        list(APPEND present "${path}")
      endif()
    endforeach()
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${present}")
  endforeach()
endfunction()
