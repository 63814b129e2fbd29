#include "bindings/arrays.hpp"
#include "spatial/dbscan.hpp"
#include "spatial/nearest.hpp"
#include "spatial/squares.hpp"
#include "spatial/voxels.hpp"

namespace treex {

void bind_spatial(py::module_& module) {
  module.def("voxelise", [](const Ticks& points, const std::optional<Array<bool>>& wanted, double size, bool lowest,
                            bool with_members, int threads) {
    auto voxels = without_gil(threads, [&](Workers& w) {
      return voxelise(points_of(points, w), values(wanted), size, lowest ? Pick::kLowest : Pick::kCentral, with_members,
                      w);
    });
    return py::make_tuple(as_array<Index>(std::move(voxels.picked)), as_array<Index>(std::move(voxels.members)),
                          as_array<std::int64_t>(std::move(voxels.starts)));
  });
  module.def("voxel_centres", [](const Ticks& points, const Array<Index>& members, const Starts& starts, int threads) {
    return computed<std::int32_t>(
        threads, [&](Workers& w) { return voxel_centres(points_of(points, w), grouped(values(members), starts), w); });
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
  module.def("pack_points", [](const Ticks& points, int threads) {
    return computed<std::uint32_t>(threads, [&](Workers& w) { return pack_points(rows_as<Point>(points), w); });
  });
  module.def("unpack_points", [](const Array<std::uint32_t>& packed, const Array<Index>& members, const Starts& starts,
                                 const Ticks& near, int threads) {
    return computed<std::int32_t>(threads, [&](Workers& w) {
      return unpack_points(values(packed), grouped(values(members), starts), points_of(near, w), w);
    });
  });
  module.def("unpack_rows", [](const Array<std::uint32_t>& packed, const Array<Index>& members, const Starts& starts,
                               const Ticks& near, const Array<Index>& rows, int threads) {
    return computed<std::int32_t>(threads, [&](Workers& w) {
      return unpack_rows(values(packed), grouped(values(members), starts), points_of(near, w), values(rows), w);
    });
  });
  module.def(
      "count_in_squares", [](const Ticks& points, const std::optional<Array<bool>>& wanted, double side, int threads) {
        auto squares = without_gil(threads, [&](Workers& w) {
          return count_in_squares(points_of(points, w), values(wanted), to_ticks(side), w);
        });
        return py::make_tuple(as_cell_keys(std::move(squares.keys)), as_array<std::int64_t>(std::move(squares.counts)));
      });
  module.def("pick_in_squares",
             [](const Ticks& points, const std::optional<Array<bool>>& wanted, double side, bool lowest, int threads) {
               const Pick pick = lowest ? Pick::kLowest : Pick::kCentral;
               return computed<Index>(threads, [&](Workers& w) {
                 return pick_in_squares(points_of(points, w), values(wanted), to_ticks(side), pick, w);
               });
             });
  module.def("lie_in_squares", [](const Ticks& points, const Array<std::int64_t>& squares, double side, int threads) {
    std::vector<std::uint64_t> keys;
    for (const std::int64_t key : values(squares)) keys.push_back(key + cell_key(0, 0));
    return computed<bool>(threads,
                          [&](Workers& w) { return lie_in_squares(points_of(points, w), keys, to_ticks(side), w); });
  });
  module.def("has_neighbours", [](const Ticks& points, double radius, std::size_t others, int threads) {
    return computed<bool>(threads, [&](Workers& w) { return has_neighbours(points_of(points, w), radius, others, w); });
  });
  module.def("peel_lonely", [](const Ticks& points, const Array<Index>& doubted, const Array<double>& radii,
                               std::size_t others, int rounds, int threads) {
    return computed<bool>(threads, [&](Workers& w) {
      return peel_lonely(points_of(points, w), values(doubted), values(radii), others, rounds, w);
    });
  });
  module.def("kth_distances", [](const Ticks& points, const Ticks& places, std::size_t k, int threads) {
    return computed<double>(
        threads, [&](Workers& w) { return kth_distances(points_of(points, w), points_of(places, w), k, w); });
  });
  module.def("nearest_rows", [](const Ticks& points, const Ticks& places, double radius, int threads) {
    return computed<Index>(
        threads, [&](Workers& w) { return nearest_rows(points_of(points, w), points_of(places, w), radius, w); });
  });
  module.def("dbscan", [](const Ticks& points, const std::optional<Array<Label>>& groups, bool in_plan, double radius,
                          std::size_t min_points, int threads) {
    return computed<Label>(threads, [&](Workers& w) {
      return dbscan(points_of(points, w), values(groups), in_plan, radius, min_points, w);
    });
  });
}

}  // namespace treex
