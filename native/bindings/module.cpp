// The module `_native`. This folder holds the only code that knows Python, a file for each of the others.
#include <pybind11/pybind11.h>

namespace treex {

void bind_records(pybind11::module_& module);
void bind_base(pybind11::module_& module);
void bind_cloud(pybind11::module_& module);
void bind_spatial(pybind11::module_& module);
void bind_terrain(pybind11::module_& module);
void bind_canopy(pybind11::module_& module);
void bind_tubes(pybind11::module_& module);
void bind_candidates(pybind11::module_& module);
void bind_stems(pybind11::module_& module);
void bind_crowns(pybind11::module_& module);
void bind_wood(pybind11::module_& module);
void bind_inventory(pybind11::module_& module);
void bind_io(pybind11::module_& module);

}  // namespace treex

PYBIND11_MODULE(_native, module) {
  treex::bind_records(module);
  treex::bind_base(module);
  treex::bind_cloud(module);
  treex::bind_spatial(module);
  treex::bind_terrain(module);
  treex::bind_canopy(module);
  treex::bind_tubes(module);
  treex::bind_candidates(module);
  treex::bind_stems(module);
  treex::bind_crowns(module);
  treex::bind_wood(module);
  treex::bind_inventory(module);
  treex::bind_io(module);
}
