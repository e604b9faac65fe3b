# The library alone: as a component of ESP-IDF, or for `add_subdirectory`.
cmake_minimum_required(VERSION 3.16)

file(GLOB sources ${CMAKE_CURRENT_LIST_DIR}/src/*.c)

if(ESP_PLATFORM)
  idf_component_register(SRCS ${sources} INCLUDE_DIRS src)
  set(library ${COMPONENT_LIB})
else()
  project(darc_caster C)
  set(library darc_caster)
  add_library(${library} STATIC ${sources})
  target_include_directories(${library} PUBLIC src)
  target_compile_features(${library} PUBLIC c_std_99)
endif()

option(DARC_WITHOUT_BLOCKS "Leave out DARC" OFF)
option(DARC_WITHOUT_KEYS "Leave out keys" OFF)
target_compile_definitions(${library} PRIVATE
  $<$<BOOL:${DARC_WITHOUT_BLOCKS}>:DARC_WITHOUT_BLOCKS>
  $<$<BOOL:${DARC_WITHOUT_KEYS}>:DARC_WITHOUT_KEYS>)
