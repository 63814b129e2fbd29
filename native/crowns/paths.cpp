#include "crowns/paths.hpp"

#include "base/selection.hpp"
#include "crowns/path_need.hpp"
#include "spatial/nearest.hpp"

namespace treex {
namespace {

// Links each supervoxel that no path reached to the nearest one that was, over ever more gaps.
void bridge_gaps(Search<Costs>& search, Span<Point> centres, const PathRules& rules, Workers& workers) {
  const auto is_reached = [&](Index supervoxel) { return search.path_to(supervoxel).label != 0; };
  Buffer<Index> lost =
      group_rows(centres.size, [&](std::size_t supervoxel) { return !is_reached(Index(supervoxel)); }, workers).rows;
  if (lost.empty()) return;
  const PointTree tree(centres, 1, workers);
  for (const double share : {0.4, 1.0, 1.0, 1.0}) {
    std::vector<Point> places;
    for (const Index supervoxel : lost) places.push_back(centres[supervoxel]);
    const auto nearest = nearest_rows(tree, places, share * rules.widest_gap, is_reached, workers);
    std::vector<std::pair<Index, Path>> jumps;
    for (std::size_t i = 0; i < lost.size(); ++i) {
      if (nearest[i] == kNoIndex) continue;
      const Path& near = search.path_to(nearest[i]);
      jumps.push_back({lost[i], {near.cost + jump_cost(centres[nearest[i]], places[i], rules.spacing), near.label}});
    }
    if (jumps.empty() && share == 1) return;
    search.run_from(jumps);
    lost.erase(std::remove_if(lost.begin(), lost.end(), is_reached), lost.end());
  }
}

// Replaces each point's kind with its tree.
void follow_paths(Span<Point> points, Span<float> heights, Span<Index> cells, Span<double> diameters,
                  const Claims& claims, const PathRules& rules, Buffer<Label>& labels, Workers& workers) {
  SupervoxelGraph graph = supervoxel_graph(points, labels, rules.spacing, rules.longest_link(), workers);
  const Costs costs(graph, labels, heights, cells, diameters, claims, rules.places, workers);
  price_links(graph, costs.kinds(), rules.links, workers);
  Search search(graph, costs, workers);
  search.start([&](Index supervoxel) { return costs.seeded(supervoxel); }, -1);
  search.run(kLeastClaimCost);
  search.start([&](Index supervoxel) { return costs.claimed(supervoxel); }, kLeastClaimCost);
  search.run(INFINITY);
  bridge_gaps(search, graph.centres, rules, workers);
  workers.each(points.size, kPointGrain,
               [&](std::size_t row) { labels[row] = tree_of(search.path_to(graph.supervoxel_of[row]).label); });
}

}  // namespace

Buffer<Label> starting_labels(Span<float> heights, Span<Label> seeds, std::size_t trees, const PathRules& rules,
                              Workers& workers) {
  require(heights.size == seeds.size, "heights and seeds need one value per point");
  Buffer<Label> labels(seeds.size);
  workers.each(seeds.size, kPointGrain, [&](std::size_t row) {
    require(seeds[row] <= trees, "a seed names a tree without a diameter");
    labels[row] = seeds[row] ? seeds[row] : heights[row] < rules.min_height ? kGround : 0;
  });
  return labels;
}

Buffer<Label> grow_along_paths(Span<Point> points, Span<float> heights, Span<Label> seeds, Span<double> diameters,
                               Span<Vote> votes, Span<Index> cells, const PathRules& rules, Workers& workers) {
  require(heights.size == points.size, "each point needs a height");
  Buffer<Label> labels = starting_labels(heights, seeds, diameters.size, rules, workers);
  const Claims claims(votes, cells, seeds, diameters.size, workers);
  Buffer<Index> rows = rows_needing_paths(points, votes, claims, workers);
  if (rows.size() == points.size) {
    rows = Buffer<Index>();
    follow_paths(points, heights, cells, diameters, claims, rules, labels, workers);
    return labels;
  }
  Buffer<Label> reached = taken<Label>(labels, rows, workers);
  follow_paths(taken(points, rows, workers), taken(heights, rows, workers), taken(cells, rows, workers), diameters,
               claims, rules, reached, workers);
  workers.each(points.size, kPointGrain, [&](std::size_t row) {
    labels[row] = labels[row] || !cells[row] ? tree_of(labels[row]) : claims.tree_of(cells[row] - 1);
  });
  workers.each(rows.size(), kPointGrain, [&](std::size_t i) { labels[rows[i]] = reached[i]; });
  return labels;
}

}  // namespace treex
