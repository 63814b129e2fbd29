#include "bindings/votes.hpp"
#include "crowns/edges.hpp"
#include "crowns/growing.hpp"
#include "crowns/rival_paths.hpp"

namespace treex {
namespace {

template <class Network>
Network cost_network_of(const Layers& layers) {
  require(layers.size() == 2, "a network of costs needs two layers");
  return Network(values(layers[0].first), values(layers[0].second), values(layers[1].first), values(layers[1].second));
}

// For the functions that take the arguments of `grow_along_paths`.
template <class Item, class Function>
void define_on_paths(py::module_& module, const char* name, Function function) {
  module.def(name, [function](const Ticks& points, const Array<float>& heights, const Array<Label>& seeds,
                              const Array<double>& diameters, const Votes& votes, const Array<Index>& cells,
                              const py::object& crowns, const Layers& links, const Layers& places, int threads) {
    const PathRules rules{setting<double>(crowns, "voxel_size"), setting<double>(crowns, "min_height"),
                          setting<double>(crowns, "max_radius"), cost_network_of<LinkNetwork>(links),
                          cost_network_of<PlaceNetwork>(places)};
    return computed<Item>(threads, [&](Workers& w) {
      return function(points_of(points, w), values(heights), values(seeds), values(diameters), votes_of(votes, w),
                      values(cells), rules, w);
    });
  });
}

}  // namespace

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
  define_on_paths<Label>(module, "grow_along_paths", grow_along_paths);
  define_on_paths<Index>(module, "rival_paths", rival_paths);
  module.def("supervoxel_edges", [](const Ticks& points, const Array<Label>& kinds, double spacing, int threads) {
    SupervoxelGraph graph;
    auto listed = without_gil(threads, [&](Workers& w) {
      require(kinds.size() == points.size() / 3, "kinds need one value per point");
      graph = supervoxel_graph(points_of(points, w), values(kinds), spacing, kLongestLinkVoxels * spacing, w);
      return all_edges(graph, w);
    });
    return py::make_tuple(as_array<Index>(std::move(graph.supervoxel_of)), as_array<Index>(std::move(graph.first_row)),
                          as_array<std::int32_t>(std::move(graph.centres)), as_array<Index>(std::move(listed)));
  });
}

}  // namespace treex
