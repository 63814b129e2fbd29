#include "bindings/arrays.hpp"
#include "terrain/cloth.hpp"
#include "terrain/ground.hpp"
#include "terrain/kriging.hpp"
#include "terrain/raster.hpp"
#include "terrain/smooth_surfaces.hpp"
#include "terrain/surface.hpp"

namespace treex {

void bind_terrain(py::module_& module) {
  module.attr("BLOCK_CELLS") = kBlockCells;
  using BlocksAndNodes = std::pair<Ticks, Array<double>>;
  module.def("heights_above", [](const Ticks& points, const std::vector<BlocksAndNodes>& given, double cell,
                                 int threads) {
    std::vector<Raster> rasters;
    for (const auto& [blocks, nodes] : given) rasters.push_back({rows_as<Block>(blocks), values(nodes)});
    return computed<float>(threads, [&](Workers& w) { return heights_above(points_of(points, w), rasters, cell, w); });
  });
  module.def("drape_cloth", [](const Array<double>& ground, std::size_t side, int rigidness, int iterations,
                               bool steep_slopes, int threads) {
    return computed<double>(threads, [&](Workers& w) {
      return drape_cloth(values(ground), side, {rigidness, iterations, steep_slopes}, w);
    });
  });
  module.def("inverse_distance_heights",
             [](const Ticks& ground, const Ticks& places, std::size_t k, double power, int threads) {
               return computed<double>(threads, [&](Workers& w) {
                 return inverse_distance_heights(points_of(ground, w), points_of(places, w), k, power, w);
               });
             });
  module.def("plane_heights", [](const Ticks& ground, const Ticks& places, std::size_t k, int threads) {
    return computed<double>(
        threads, [&](Workers& w) { return plane_heights(points_of(ground, w), points_of(places, w), k, w); });
  });
  module.def("kriged_heights", [](const Ticks& ground, const Ticks& places, bool others_only, int threads) {
    return computed<double>(threads, [&](Workers& w) {
      return kriged_heights(points_of(ground, w), points_of(places, w), others_only, w);
    });
  });
  module.def("find_ground", [](const Ticks& points, const std::optional<Array<bool>>& trusted,
                               const std::optional<Array<bool>>& settled, int threads) {
    return computed<Index>(
        threads, [&](Workers& w) { return find_ground(points_of(points, w), values(trusted), values(settled), w); });
  });
  module.def("pit_depths", [](const Ticks& lows, double roughness, int threads) {
    return computed<double>(threads, [&](Workers& w) { return pit_depths(points_of(lows, w), roughness, w); });
  });
  module.def("fit_smooth_surfaces", [](const Ticks& points, int threads) {
    return computed<double>(threads, [&](Workers& w) { return fit_smooth_surfaces(points_of(points, w), w); });
  });
  module.def("rise_over_cones", [](const Ticks& lows, const Ticks& places, double radius, double slope, int threads) {
    return computed<double>(threads, [&](Workers& w) {
      return rise_over_cones(points_of(lows, w), points_of(places, w), radius, slope, w);
    });
  });
}

}  // namespace treex
