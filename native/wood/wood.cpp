#include "wood/wood.hpp"

#include <numeric>

#include "base/simd.hpp"
#include "wood/loads.hpp"
#include "wood/shapes.hpp"

namespace treex {
namespace {

constexpr std::size_t kBatch = 48;  // Voxels whose rows stay in the nearest cache.
constexpr float kLeastWoodiness = 1e-3f;

// All that is known of a tree's voxels, each part at the level of its own cells.
class Description {
 public:
  explicit Description(const NestedCells& cells) : cells_(cells) {
    const Masses& voxels = cells.levels[0].masses;
    const auto [bottom, top] = std::minmax_element(voxels.z.begin(), voxels.z.end());
    Traits own(0, voxels.size(), 2);
    for (Index voxel = 0; voxel < voxels.size(); ++voxel) {
      own.row(voxel)[0] = rough_log(voxels.weight[voxel]);
      own.row(voxel)[1] = (voxels.z[voxel] - *bottom) / (*top - *bottom + 1);
    }
    add(std::move(own));
    add(shapes_around(cells, 0, voxels, {0.1f, 0.2f}));
    for (int level = 1; level <= 3; ++level) add_shapes(level, cells.levels[level].masses);
  }

  // `logits` are the first network's.
  void add_context(Span<float> logits) {
    const Masses& voxels = cells_.levels[0].masses;
    const CellLevel& twigs = cells_.levels[1];
    Masses wood = voxels;
    Traits own(0, voxels.size(), 1);
    Buffer<float> woodiness(twigs.size(), 0.f);
    for (Index voxel = 0; voxel < voxels.size(); ++voxel) {
      const float half = logits[voxel] / 2,
                  likely = own.row(voxel)[0] = 0.5f + 0.5f * half / std::sqrt(1 + half * half);
      const Index twig = cells_.levels[0].parents[voxel];
      wood.weight[voxel] *= likely * likely + kLeastWoodiness;
      woodiness[twig] += likely / twigs.masses.extra[twig];
    }
    Loads loads = trace_loads(cells_, woodiness);
    for (Index voxel = 0; voxel < voxels.size(); ++voxel) {
      const Index twig = cells_.levels[0].parents[voxel];
      wood.extra[voxel] = loads.carried[twig] / twigs.masses.extra[twig];
    }
    add(std::move(own));
    add(bareness(woodiness, loads.carried));
    add(std::move(loads.traits));
    for (int level = 0; level <= 3; ++level) {
      if (level) wood = summed(wood, cells_.levels[level]);
      add_shapes(level, wood);
    }
  }

  std::size_t width() const { return width_; }

  void fill(Index begin, Index end, float* rows) const {
    for (Index voxel = begin; voxel < end; ++voxel) {
      Index cell[4] = {voxel};
      for (int level = 0; level < 3; ++level) cell[level + 1] = cells_.levels[level].parents[cell[level]];
      for (const Traits& part : parts_) rows = std::copy_n(part.row(cell[part.level]), part.width, rows);
    }
  }

  Buffer<float> judged(const Perceptron& network) const {
    std::size_t widest = width_;
    for (const Layer& layer : network) widest = greater(widest, layer.outputs());
    require(network.front().inputs() == width_, "the network was trained on other traits");
    const Index count = cells_.levels[0].size();
    Buffer<float> logits(count), rows(kBatch * widest), results(kBatch * widest);
    for (Index begin = 0; begin < count; begin += kBatch) {
      const Index size = lesser<Index>(kBatch, count - begin);
      fill(begin, begin + size, rows.data());
      for (const Layer& layer : network) {
        layer.apply(rows.data(), size, results.data());
        rows.swap(results);
      }
      std::copy_n(rows.data(), size, &logits[begin]);
    }
    return logits;
  }

 private:
  void add(Traits part) {
    width_ += part.width;
    parts_.push_back(std::move(part));
  }

  // The mean woodiness of the tips of all paths, which tells a bare tree from one with sparse leaves.
  Traits bareness(Span<float> woodiness, Span<float> carried) const {
    double sum = 0, tips = 0;
    for (Index twig = 0; twig < woodiness.size; ++twig) {
      const bool is_tip = carried[twig] == cells_.levels[1].masses.extra[twig];
      sum += is_tip * woodiness[twig];
      tips += is_tip;
    }
    Traits result(3, cells_.levels[3].size(), 1);
    std::fill(result.values.begin(), result.values.end(), float(sum / greater(tips, 1.0)));
    return result;
  }

  void add_shapes(int level, const Masses& masses) {
    add(shapes_around(cells_, level, masses, {float(4 * kWoodVoxel * (1 << level))}));
  }

  const NestedCells& cells_;
  std::vector<Traits> parts_;
  std::size_t width_ = 0;
};

void check(const Perceptron& network) {
  require(!network.empty() && network.back().outputs() == 1, "a network must end in one output");
  for (std::size_t i = 1; i < network.size(); ++i)
    require(network[i].inputs() == network[i - 1].outputs(), "the network's layers don't agree");
}

}  // namespace

Buffer<std::uint8_t> label_wood(Span<Point> points, Span<float> heights, Groups<Index> trees, const Perceptron& first,
                                const Perceptron& second, Workers& workers) {
  require(heights.size == points.size, "heights need one value per point");
  check(first);
  check(second);
  std::vector<std::size_t> largest_first(trees.size());
  std::iota(largest_first.begin(), largest_first.end(), 0);
  std::sort(largest_first.begin(), largest_first.end(), [&](auto a, auto b) { return trees[a].size > trees[b].size; });
  Buffer<std::uint8_t> wood(points.size);
  workers.each(points.size, kPointGrain, [&](std::size_t row) { wood[row] = 0; });
  workers.each(trees.size(), 1, [&](std::size_t number) {
    const Span<Index> rows = trees[largest_first[number]];
    if (rows.size == 0) return;
    const NestedCells cells(points, heights, rows);
    Description description(cells);
    description.add_context(description.judged(first));
    const Buffer<float> logits = description.judged(second);
    for (std::size_t i = 0; i < rows.size; ++i) wood[rows[i]] = logits[cells.voxel_of[i]] > 0;
  });
  return wood;
}

WoodExamples wood_examples(Span<Point> points, Span<float> heights, const Perceptron& first) {
  require(points.size > 0 && heights.size == points.size, "a tree needs points, and a height for each");
  std::vector<Index> rows(points.size);
  std::iota(rows.begin(), rows.end(), 0);
  const NestedCells cells(points, heights, rows);
  Description description(cells);
  if (!first.empty()) {
    check(first);
    description.add_context(description.judged(first));
  }
  WoodExamples examples{Buffer<float>(cells.levels[0].size() * description.width()), cells.voxel_of};
  description.fill(0, cells.levels[0].size(), examples.rows.data());
  return examples;
}

}  // namespace treex
