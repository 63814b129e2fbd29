#include "bindings/arrays.hpp"
#include "stems/feet.hpp"
#include "stems/paper/circles.hpp"
#include "stems/paper/outline.hpp"

namespace treex {

void bind_stems(py::module_& module) {
  module.attr("TALL") = kTall;
  module.def("feet_of", [](const Ticks& points, const Starts& starts, const Array<float>& heights, int threads) {
    return computed<double>(
        threads, [&](Workers& w) { return feet_of(grouped(points_of(points, w), starts), values(heights), w); });
  });
  module.def("fit_circles",
             [](const Ticks& points, const Starts& starts, const py::object& stems, bool best_only, int threads) {
               const CircleRules rules{setting<std::string>(stems, "circle_fit") == "gradient",
                                       setting<double>(stems, "min_diameter"),
                                       setting<double>(stems, "max_diameter"),
                                       setting<double>(stems, "bandwidth"),
                                       setting<double>(stems, "min_circle_score"),
                                       setting<std::optional<double>>(stems, "min_completeness").value_or(0),
                                       setting<std::size_t>(stems, "min_circle_points"),
                                       setting<int>(stems, "ransac_iterations"),
                                       best_only};
               return computed<double>(
                   threads, [&](Workers& w) { return fit_circles(grouped(points_of(points, w), starts), rules, w); });
             });
  module.def("outline_diameters", [](const Ticks& points, const Starts& starts, const Array<double>& circles,
                                     double buffer, double max_range, int threads) {
    return computed<double>(threads, [&](Workers& w) {
      return outline_diameters(grouped(points_of(points, w), starts), rows_as<Circle>(circles), buffer, max_range, w);
    });
  });
}

}  // namespace treex
