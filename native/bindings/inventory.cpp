#include "bindings/arrays.hpp"
#include "inventory/crown_shape.hpp"
#include "inventory/point_counts.hpp"
#include "inventory/top_signs.hpp"

namespace treex {

void bind_inventory(py::module_& module) {
  module.def("hull_corners", [](const Ticks& points, int threads) {
    return as_array<std::int32_t>(
        without_gil(threads, [&](Workers& w) { return hull_corners(points_of(points, w), w); }));
  });
  module.def("crown_shapes",
             [](const Ticks& points, const Starts& starts, const Array<double>& diameters, int threads) {
               auto shapes = without_gil(threads, [&](Workers& w) {
                 return crown_shapes(grouped(points_of(points, w), starts), values(diameters), w);
               });
               std::vector<CrownMeasures> measures(shapes.begin(), shapes.end());
               std::vector<std::array<double, 2>> corners;
               std::vector<std::int64_t> corner_starts{0};
               for (const CrownShape& shape : shapes) {
                 corners.insert(corners.end(), shape.outline.begin(), shape.outline.end());
                 corner_starts.push_back(std::int64_t(corners.size()));
               }
               return py::make_tuple(as_array<double>(std::move(measures)), as_array<double>(std::move(corners)),
                                     as_array<std::int64_t>(std::move(corner_starts)));
             });
  module.def("top_signs", [](const Ticks& points, const Starts& starts, const Array<double>& tubes,
                             const Starts& tube_starts, const Array<double>& levels, int threads) {
    return computed<double>(threads, [&](Workers& w) {
      return top_signs(grouped(points_of(points, w), starts), grouped(rows_as<TracedTube>(tubes), tube_starts),
                       rows_as<TopLevels>(levels), w);
    });
  });
  module.def("count_points", [](const Array<float>& heights, const std::optional<Array<Label>>& tree_ids,
                                float sunken_below, float canopy_above, int threads) {
    return without_gil(threads, [&](Workers& w) {
      return count_points(values(heights), values(tree_ids), sunken_below, canopy_above, w);
    });
  });
}

}  // namespace treex
