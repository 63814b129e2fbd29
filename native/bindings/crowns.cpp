#include "bindings/ballots.hpp"
#include "crowns/growing.hpp"
#include "crowns/paths.hpp"

namespace treex {

void bind_crowns(py::module_& module) {
  module.def("grow_regions", [](const Ticks& points, const Array<Label>& seeds, const Array<bool>& terrain,
                                const py::object& crowns, int threads) {
    const GrowingRules rules{setting<double>(crowns, "voxel_size"),
                             setting<double>(crowns, "max_radius"),
                             setting<std::string>(crowns, "radius_schedule") == "double",
                             setting<double>(crowns, "z_scale"),
                             setting<double>(crowns, "min_point_ratio"),
                             setting<double>(crowns, "min_tree_ratio"),
                             setting<int>(crowns, "shrink_after"),
                             setting<int>(crowns, "max_iterations"),
                             setting<double>(crowns, "terrain_reach")};
    return computed<Label>(threads, [&](Workers& w) {
      return grow_regions(points_of(points, w), values(seeds), values(terrain), rules, w);
    });
  });
  module.def("grow_along_paths", [](const Ticks& points, const Array<float>& heights, const Array<Label>& seeds,
                                    const Array<double>& diameters, const Ballots& ballots, const Array<Index>& cells,
                                    const py::object& crowns, int threads) {
    const PathRules rules{setting<double>(crowns, "voxel_size"), setting<double>(crowns, "min_height"),
                          setting<double>(crowns, "max_radius")};
    return computed<Label>(threads, [&](Workers& w) {
      return grow_along_paths(points_of(points, w), values(heights), values(seeds), values(diameters),
                              ballots_of(ballots, w), values(cells), rules, w);
    });
  });
}

}  // namespace treex
