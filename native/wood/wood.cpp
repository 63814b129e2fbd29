#include "wood/wood.hpp"

#include <numeric>

#include "base/simd.hpp"
#include "wood/loads.hpp"
#include "wood/shapes.hpp"

namespace treex {
namespace {

constexpr float kLeastWoodiness = 1e-3f;
constexpr int kTopLevel = 3;

// Within two cells of each level, and four of the last.
void add_shapes(Description& description, int level, const Masses& masses) {
  const auto two_cells = float(2 * kWoodVoxel * (1 << level));
  std::vector<float> radii{two_cells};
  if (level == kTopLevel) radii.push_back(2 * two_cells);
  description.add(shapes_around(description.cells, level, masses, radii));
}

Description by_shapes(const NestedCells& cells) {
  const Masses& voxels = cells.levels[0].masses;
  const auto [bottom, top] = std::minmax_element(voxels.z.data(), voxels.z.data() + voxels.size());
  Features own(0, voxels.size(), 2);
  for (Index voxel = 0; voxel < voxels.size(); ++voxel) {
    own.row(voxel)[0] = rough_log2(voxels.weight[voxel]);
    own.row(voxel)[1] = (voxels.z[voxel] - *bottom) / (*top - *bottom + 1);
  }
  Description description(cells);
  description.add(std::move(own));
  for (int level = 0; level <= kTopLevel; ++level) add_shapes(description, level, cells.levels[level].masses);
  return description;
}

// The mean woodiness of the tips of all paths, which tells a bare tree from one with sparse leaves.
Features bareness(const NestedCells& cells, Span<float> woodiness, Span<float> carried) {
  double sum = 0, tips = 0;
  for (Index fine = 0; fine < woodiness.size; ++fine) {
    const bool is_tip = carried[fine] == cells.levels[1].masses.extra[fine];
    sum += is_tip * woodiness[fine];
    tips += is_tip;
  }
  Features result(kTopLevel, cells.levels[kTopLevel].size(), 1);
  std::fill(result.values.begin(), result.values.end(), float(sum / greater(tips, 1.0)));
  return result;
}

// Adds the first network's verdict, the loads, and the shapes of the likely wood with its load as their extra.
void add_context(Description& description, const Perceptron& first) {
  const NestedCells& cells = description.cells;
  const CellLevel &voxels = cells.levels[0], &fine_cells = cells.levels[1];
  const Buffer<float> logits = predict(description, first);
  Masses wood = voxels.masses;
  Features own(0, voxels.size(), 1);
  Buffer<float> woodiness(fine_cells.size(), 0.f);
  for (Index voxel = 0; voxel < voxels.size(); ++voxel) {
    const float half = lesser(greater(logits[voxel] / 2, -99.f), 99.f);
    const float likely = own.row(voxel)[0] = 0.5f + 0.5f * half / std::sqrt(1 + half * half);
    wood.weight[voxel] *= likely * likely + kLeastWoodiness;
    woodiness[voxels.parents[voxel]] += likely / fine_cells.masses.extra[voxels.parents[voxel]];
  }
  Loads loads = trace_loads(cells, woodiness);
  description.add(std::move(own));
  description.add(std::move(loads.features));
  description.add(bareness(cells, woodiness, loads.carried));
  for (int level = 1; level <= kTopLevel; ++level) {
    wood = summed(wood, cells.levels[level]);
    if (level == 1) std::copy_n(loads.carried.begin(), fine_cells.size(), wood.extra.begin());
    add_shapes(description, level, wood);
  }
}

}  // namespace

Buffer<std::uint8_t> label_wood(Span<Point> points, Span<float> heights, Groups<Index> trees, const Perceptron& first,
                                const Perceptron& second, Workers& workers) {
  require(heights.size == points.size, "heights need one value per point");
  std::vector<std::size_t> largest_first(trees.size());
  std::iota(largest_first.begin(), largest_first.end(), 0);
  std::sort(largest_first.begin(), largest_first.end(), [&](auto a, auto b) { return trees[a].size > trees[b].size; });
  Buffer<std::uint8_t> wood(points.size);
  workers.each(points.size, kPointGrain, [&](std::size_t row) { wood[row] = 0; });
  workers.each(trees.size(), 1, [&](std::size_t number) {
    const Span<Index> rows = trees[largest_first[number]];
    if (rows.size == 0) return;
    const NestedCells cells(points, heights, rows);
    Description description = by_shapes(cells);
    add_context(description, first);
    const Buffer<float> logits = predict(description, second);
    for (std::size_t i = 0; i < rows.size; ++i) wood[rows[i]] = logits[cells.voxel_of[i]] > 0;
  });
  return wood;
}

WoodExamples wood_examples(Span<Point> points, Span<float> heights, const Perceptron& first) {
  require(points.size > 0 && heights.size == points.size, "a tree needs points, and a height for each");
  std::vector<Index> rows(points.size);
  std::iota(rows.begin(), rows.end(), 0);
  const NestedCells cells(points, heights, rows);
  Description description = by_shapes(cells);
  if (!first.empty()) add_context(description, first);
  const std::size_t size = cells.levels[0].size() * (description.own_width() + description.shared_width());
  WoodExamples examples{Buffer<float>(size + Features::kSpare), cells.voxel_of};
  float* row = examples.rows.data();
  for (Index voxel = 0; voxel < cells.levels[0].size(); ++voxel)
    row = description.write_shared(cells.levels[0].parents[voxel], description.write_own(voxel, row));
  examples.rows.resize(size);
  return examples;
}

}  // namespace treex
