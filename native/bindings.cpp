// The only file that knows Python. Each entry point checks its arrays, then works without the GIL.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "circles.hpp"
#include "cloth.hpp"
#include "crown_shape.hpp"
#include "dbscan.hpp"
#include "frame.hpp"
#include "grouping.hpp"
#include "growing.hpp"
#include "nearest.hpp"
#include "outline.hpp"
#include "paths.hpp"
#include "raster.hpp"
#include "selection.hpp"
#include "stem_points.hpp"
#include "surface.hpp"
#include "tracing.hpp"
#include "voxels.hpp"

namespace py = pybind11;
using namespace treex;

namespace {

// A single field of a packed record counts as contiguous, yet may be misaligned.
template <class T>
using Array = py::array_t<T, py::array::c_style | int{py::detail::npy_api::NPY_ARRAY_ALIGNED_}>;
using Ticks = Array<std::int32_t>;
using Starts = Array<std::int64_t>;
using Columns = std::array<py::array_t<double>, 3>;

// Reads an array of T as items that are each a row of it.
template <class Item, class T>
Span<Item> rows_as(const Array<T>& array) {
  constexpr auto width = py::ssize_t(sizeof(Item) / sizeof(T));
  require(array.ndim() == 2 && array.shape(1) == width, "an array has the wrong number of columns");
  require(array.shape(0) < kNoIndex, "more than 4.29 billion points; use `pdal-treex tile`");
  return {reinterpret_cast<const Item*>(array.data()), std::size_t(array.shape(0))};
}

template <class T>
Span<T> values(const Array<T>& array) {
  return {array.data(), std::size_t(array.size())};
}

template <class T>
Span<T> values(const std::optional<Array<T>>& array) {
  return array ? values(*array) : Span<T>{};
}

template <class T>
Groups<T> grouped(Span<T> items, const Starts& array) {
  const auto starts = values(array);
  require(starts.size > 0 && starts[0] >= 0 && std::is_sorted(starts.begin(), starts.end()) &&
              std::size_t(starts[starts.size - 1]) <= items.size,
          "the starts of the groups must ascend within the items");
  return {items, starts};
}

Span<Point> points_of(const Ticks& array, Workers& workers) {
  const auto points = rows_as<Point>(array);
  workers.ranges(3 * points.size, 4 * kPointGrain, [ticks = array.data()](std::size_t begin, std::size_t end, int) {
    std::uint32_t outside = 0;
    for (std::size_t i = begin; i < end; ++i) outside |= std::uint32_t(ticks[i]) + kMaxTicks > 2u * kMaxTicks;
    require(!outside, "a point lies more than 100 km from the origin");
  });
  return points;
}

Coordinates coordinates(const Columns& columns, const std::optional<Array<bool>>& skip) {
  Coordinates xyz{{}, {}, std::size_t(columns[0].size()), values(skip)};
  for (int axis = 0; axis < 3; ++axis) {
    require(columns[axis].ndim() == 1 && columns[axis].size() == columns[0].size(),
            "x, y and z must be alike in length");
    xyz.columns[axis] = static_cast<const char*>(static_cast<const py::array&>(columns[axis]).data());
    xyz.strides[axis] = columns[axis].strides(0);
  }
  require(!skip || xyz.skip.size == xyz.size, "the mask needs one value per point");
  return xyz;
}

// Hands a vector to NumPy without a copy. An item of several T becomes a row.
template <class T, class Vector>
py::array as_array(Vector items) {
  constexpr auto width = py::ssize_t(sizeof(typename Vector::value_type) / sizeof(T));
  auto* owned = new Vector(std::move(items));
  const py::capsule owner(owned, [](void* vector) { delete static_cast<Vector*>(vector); });
  std::vector<py::ssize_t> shape{py::ssize_t(owned->size())};
  if (width > 1) shape.push_back(width);
  return py::array_t<T>(shape, reinterpret_cast<const T*>(owned->data()), owner);
}

template <class Work>
auto without_gil(int threads, Work work) {
  const py::gil_scoped_release released;
  Workers workers(threads, [] {
    const py::gil_scoped_acquire acquired;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  });
  return work(workers);
}

template <class T, class Work>
py::array computed(int threads, Work work) {
  return as_array<T>(without_gil(threads, work));
}

template <class T>
T setting(const py::object& settings, const char* name) {
  return settings.attr(name).cast<T>();
}

TracingRules tracing_rules(const py::object& stems) {
  return {setting<double>(stems, "min_height"), setting<double>(stems, "max_height"),
          setting<double>(stems, "max_diameter")};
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

void bind_clouds(py::module_& module) {
  module.attr("TICKS_PER_METRE") = kTicksPerMetre;
  module.attr("MAX_TICKS") = kMaxTicks;
  module.attr("NO_ROW") = kNoIndex;
  module.def("take_census",
             [](const Columns& columns, const std::optional<Array<bool>>& skip, double side, int threads) {
               const auto xyz = coordinates(columns, skip);
               return computed<double>(threads, [&](Workers& w) { return take_census(xyz, side, w); });
             });
  module.def("look_up_cells", [](const Columns& columns, const std::optional<Array<bool>>& skip, double side,
                                 const Ticks& cells, const Array<std::int32_t>& given, int threads) {
    const auto xyz = coordinates(columns, skip);
    return computed<std::int32_t>(
        threads, [&](Workers& w) { return look_up_cells(xyz, side, rows_as<Block>(cells), values(given), w); });
  });
  module.def("quantise", [](const Columns& columns, const std::optional<Array<Index>>& chosen, Vector3 origin,
                            Vector3 metres_per_unit, int threads) {
    const auto xyz = coordinates(columns, {});
    const auto rows = values(chosen);
    require(std::all_of(rows.begin(), rows.end(), [&](Index row) { return row < xyz.size; }), "no such row");
    return computed<std::int32_t>(
        threads, [&](Workers& w) { return quantise(xyz, chosen ? &rows : nullptr, origin, metres_per_unit, w); });
  });
  module.def("take_points", [](const Ticks& points, const Array<Index>& rows, int threads) {
    return computed<std::int32_t>(threads, [&](Workers& w) { return taken(rows_as<Point>(points), values(rows), w); });
  });
  module.def("take_words", [](const Array<Label>& words, const Array<Index>& rows, int threads) {
    return computed<Label>(threads, [&](Workers& w) { return taken(values(words), values(rows), w); });
  });
  module.def("between", [](const Array<float>& array, float low, float high, int threads) {
    return computed<bool>(threads, [&](Workers& w) { return between(values(array), low, high, w); });
  });
  module.def("group_labels", [](const Array<Label>& array, int threads) {
    auto groups = without_gil(threads, [labels = values(array)](Workers& w) {
      return group_rows(labels.size, [&](std::size_t row) { return std::uint64_t{labels[row]}; }, w);
    });
    return py::make_tuple(as_array<Label>(std::vector<Label>(groups.keys.begin(), groups.keys.end())),
                          as_array<Index>(std::move(groups.rows)), as_array<std::int64_t>(std::move(groups.starts)));
  });
  module.def("voxelise", [](const Ticks& points, const std::optional<Array<bool>>& wanted, double size, bool lowest,
                            bool with_members, int threads) {
    auto voxels = without_gil(threads, [&](Workers& w) {
      return voxelise(points_of(points, w), values(wanted), size, lowest ? Pick::kLowest : Pick::kCentral, with_members,
                      w);
    });
    return py::make_tuple(as_array<Index>(std::move(voxels.picked)), as_array<Index>(std::move(voxels.members)),
                          as_array<std::int64_t>(std::move(voxels.starts)));
  });
  module.def(
      "least_labels", [](const Array<Index>& members, const Starts& starts, const Array<Label>& labels, int threads) {
        return computed<Label>(
            threads, [&](Workers& w) { return least_labels(grouped(values(members), starts), values(labels), w); });
      });
  module.def("spread_labels", [](const Array<Index>& members, const Starts& starts, const Array<Label>& labels,
                                 std::size_t count, int threads) {
    return computed<Label>(
        threads, [&](Workers& w) { return spread_labels(grouped(values(members), starts), values(labels), count, w); });
  });
  module.def("has_neighbours", [](const Ticks& points, double radius, std::size_t others, int threads) {
    return computed<bool>(threads, [&](Workers& w) { return has_neighbours(points_of(points, w), radius, others, w); });
  });
  module.def("nearest_rows", [](const Ticks& points, const Ticks& places, double radius, int threads) {
    return computed<Index>(
        threads, [&](Workers& w) { return nearest_rows(points_of(points, w), points_of(places, w), radius, w); });
  });
}

void bind_terrain(py::module_& module) {
  module.attr("BLOCK_CELLS") = kBlockCells;
  module.def("occupied_blocks", [](const Ticks& points, double cell, int threads) {
    return computed<std::int32_t>(threads, [&](Workers& w) { return occupied_blocks(points_of(points, w), cell, w); });
  });
  module.def("heights_above",
             [](const Ticks& points, const Ticks& blocks, const Array<double>& nodes, double cell, int threads) {
               return computed<float>(threads, [&](Workers& w) {
                 return heights_above(points_of(points, w), rows_as<Block>(blocks), values(nodes), cell, w);
               });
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
  module.def("pit_depths", [](const Ticks& lows, std::size_t k, double roughness, int threads) {
    return computed<double>(threads, [&](Workers& w) { return pit_depths(points_of(lows, w), k, roughness, w); });
  });
  module.def("rise_over_cones", [](const Ticks& lows, const Ticks& places, double radius, double slope, int threads) {
    return computed<double>(threads, [&](Workers& w) {
      return rise_over_cones(points_of(lows, w), points_of(places, w), radius, slope, w);
    });
  });
}

void bind_stems(py::module_& module) {
  module.def("dbscan", [](const Ticks& points, const std::optional<Array<Label>>& groups, bool in_plan, double radius,
                          std::size_t min_points, int threads) {
    return computed<Label>(threads, [&](Workers& w) {
      return dbscan(points_of(points, w), values(groups), in_plan, radius, min_points, w);
    });
  });
  module.def("fit_circles", [](const Ticks& points, const Starts& starts, const py::object& stems, int threads) {
    const CircleRules rules{setting<std::string>(stems, "circle_fit") == "gradient",
                            setting<double>(stems, "min_diameter"),
                            setting<double>(stems, "max_diameter"),
                            setting<double>(stems, "bandwidth"),
                            setting<double>(stems, "min_circle_score"),
                            setting<std::optional<double>>(stems, "min_completeness").value_or(0),
                            setting<std::size_t>(stems, "min_circle_points"),
                            setting<int>(stems, "ransac_iterations")};
    return computed<double>(threads,
                            [&](Workers& w) { return fit_circles(grouped(points_of(points, w), starts), rules, w); });
  });
  module.def("outline_diameters", [](const Ticks& points, const Starts& starts, const Array<double>& circles,
                                     double buffer, double max_range, int threads) {
    return computed<double>(threads, [&](Workers& w) {
      return outline_diameters(grouped(points_of(points, w), starts), rows_as<Circle>(circles), buffer, max_range, w);
    });
  });
}

void bind_tracing(py::module_& module) {
  module.def("trace_stems", [](const Ticks& points, const Array<float>& heights, const py::object& stems, int threads) {
    const auto rules = tracing_rules(stems);
    return flattened(
        without_gil(threads, [&](Workers& w) { return trace_stems(points_of(points, w), values(heights), rules, w); }));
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
  module.def("trace_trees", [](const Ticks& points, const Starts& starts, const Array<float>& heights,
                               const py::object& stems, int threads) {
    const auto rules = tracing_rules(stems);
    return flattened(without_gil(threads, [&](Workers& w) {
      return trace_trees(grouped(points_of(points, w), starts), values(heights), rules, w);
    }));
  });
}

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
                                    const Array<double>& diameters, const py::object& crowns, int threads) {
    const PathRules rules{setting<double>(crowns, "voxel_size"), setting<double>(crowns, "min_height"),
                          setting<double>(crowns, "max_radius")};
    return computed<Label>(threads, [&](Workers& w) {
      return grow_along_paths(points_of(points, w), values(heights), values(seeds), values(diameters), rules, w);
    });
  });
  module.def("hull_area", [](const Ticks& points, int threads) {
    return without_gil(threads, [&](Workers& w) { return hull_area(points_of(points, w), w); });
  });
  module.def("crown_shapes",
             [](const Ticks& points, const Starts& starts, const Array<double>& diameters, int threads) {
               auto shapes = without_gil(threads, [&](Workers& w) {
                 return crown_shapes(grouped(points_of(points, w), starts), values(diameters), w);
               });
               std::vector<std::array<double, 4>> measures;
               py::list outlines;
               for (auto& shape : shapes) {
                 measures.push_back({shape.top, shape.base, shape.area, shape.volume});
                 outlines.append(as_array<double>(std::move(shape.outline)));
               }
               return py::make_tuple(as_array<double>(std::move(measures)), outlines);
             });
}

}  // namespace

PYBIND11_MODULE(_native, module) {
  bind_clouds(module);
  bind_terrain(module);
  bind_stems(module);
  bind_tracing(module);
  bind_crowns(module);
}
