#include "bindings/arrays.hpp"
#include "stems/auto/whole_stems.hpp"
#include "tubes/breast_height.hpp"
#include "tubes/foot.hpp"
#include "tubes/stem_points.hpp"
#include "tubes/tracing.hpp"

namespace treex {
namespace {

TracingRules tracing_rules(const py::object& stems) {
  return {setting<double>(stems, "min_height"), setting<double>(stems, "max_height"),
          std::min(setting<double>(stems, "max_diameter"), kThickestTraced)};
}

// The tubes of all traces as rows, and where each trace starts.
py::tuple flattened(const std::vector<Trace>& traces) {
  Trace tubes;
  std::vector<std::int64_t> starts{0};
  for (const Trace& trace : traces) {
    tubes.insert(tubes.end(), trace.begin(), trace.end());
    starts.push_back(std::int64_t(tubes.size()));
  }
  return py::make_tuple(as_array<double>(std::move(tubes)), as_array<std::int64_t>(std::move(starts)));
}

}  // namespace

void bind_tubes(py::module_& module) {
  module.def("trace_stems", [](const Ticks& points, const Array<float>& heights,
                               const std::optional<Array<bool>>& may_start, const py::object& stems, int threads) {
    const auto rules = tracing_rules(stems);
    return flattened(without_gil(threads, [&](Workers& w) {
      return trace_stems(points_of(points, w), values(heights), values(may_start), rules, w);
    }));
  });
  for (const auto& [name, settle] : {std::pair{"join_traces", &join_traces}, std::pair{"part_stems", &part_stems}})
    module.def(name, [settle = settle](const Array<double>& tubes, const Starts& starts, int threads) {
      return flattened(
          without_gil(threads, [&](Workers& w) { return settle(grouped(rows_as<TracedTube>(tubes), starts), w); }));
    });
  module.def("label_stems", [](const Ticks& points, const Array<double>& tubes, const Starts& starts, int threads) {
    return computed<Label>(threads, [&](Workers& w) {
      return label_stems(points_of(points, w), grouped(rows_as<TracedTube>(tubes), starts), w);
    });
  });
  module.def("refit_tubes", [](const Ticks& points, const Starts& starts, const Array<float>& heights,
                               const Array<double>& tubes, const Starts& tube_starts, int threads) {
    return computed<double>(threads, [&](Workers& w) {
      return refit_tubes(grouped(points_of(points, w), starts), values(heights),
                         grouped(rows_as<TracedTube>(tubes), tube_starts), w);
    });
  });
  module.def("breast_levels",
             [](const Ticks& points, const Starts& starts, const Array<float>& heights, const Array<double>& tubes,
                const Starts& tube_starts, double breast_height, int threads) {
               return computed<double>(threads, [&](Workers& w) {
                 return breast_levels(grouped(points_of(points, w), starts), values(heights),
                                      grouped(rows_as<TracedTube>(tubes), tube_starts), breast_height, w);
               });
             });
  module.def("foot_of", [](const Ticks& points, const Array<float>& heights, const Array<double>& bole, double top,
                           double reach, double lowest_height, double cell, int sectors, int threads) {
    Foot foot = without_gil(threads, [&](Workers& w) {
      return foot_of(points_of(points, w), values(heights), rows_as<TracedTube>(bole),
                     {top, reach, lowest_height, cell, sectors}, w);
    });
    const auto metres = [](auto& column) { return as_array<double>(std::move(column)); };
    const auto numbers = [](auto& column) { return as_array<std::int64_t>(std::move(column)); };
    return py::make_tuple(as_array<Index>(std::move(foot.rows)), metres(foot.z), metres(foot.radii),
                          metres(foot.beyond_bark), numbers(foot.sectors),
                          py::make_tuple(numbers(foot.levels), numbers(foot.columns_x), numbers(foot.columns_y)));
  });
  module.def("reached_cells",
             [](const Array<bool>& sources, const Array<bool>& filled, std::size_t width, bool on_the_level) {
               return as_array<bool>(reached_cells(values(sources), values(filled), width, on_the_level));
             });
  module.def("trace_trees", [](const Ticks& points, const Starts& starts, const Array<float>& heights,
                               const py::object& stems, int threads) {
    const auto rules = tracing_rules(stems);
    return flattened(without_gil(threads, [&](Workers& w) {
      return trace_trees(grouped(points_of(points, w), starts), values(heights), rules, w);
    }));
  });
}

}  // namespace treex
