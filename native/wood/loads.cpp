#include "wood/loads.hpp"

#include <algorithm>
#include <utility>

#include "base/bucket_queue.hpp"

namespace treex {
namespace {

constexpr float kLeafCost = 6;      // Of a step through leaves, over one through wood.
constexpr float kUsualStep = 0.1f;  // Metres. A step costs its square, so paths keep to the points.
constexpr float kLeastCost = 0.05f;
constexpr float kJumpCost = 12;  // In metres of wood. By then few cells nearby are open, so jumps cost little time.
constexpr float kLeafyFootMetres = 2;  // A foot is sought low down, and in wood.
constexpr float kMemoryMetres = 0.7f;  // How far along a path the features look.
constexpr int kJumpLevel = 3;

// Dijkstra's search. Steps lead to the cells of the blocks round about, and jumps to those of blocks four times as
// wide.
class Search {
 public:
  Search(const NestedCells& cells, Span<float> woodiness)
      : cells_(cells),
        at_(cells.levels[1].masses),
        hardness_(at_.size() + kFloats, 0.f),
        costs_(at_.size() + kFloats, kFar),
        settled_at_(at_.size()),
        open_(cells.levels[kJumpLevel].size()),
        parents(at_.size(), kNoIndex) {
    for (Index cell = 0; cell < at_.size(); ++cell) hardness_[cell] = (1 + kLeafCost * (1 - woodiness[cell])) / 2;
    for (Index wide = 0; wide < open_.size(); ++wide) open_[wide] = size_of(wide);
    order.reserve(at_.size());
  }

  bool is_settled(Index cell) const { return costs_[cell] < 0; }

  TREEX_SIMD void run_from(Index root) {
    queue_.push(costs_[root] = 0, root);
    while (!queue_.empty()) {
      const Index item = queue_.pop();
      if (item >= at_.size()) {
        jump_from(item - at_.size());
      } else if (!is_settled(item)) {
        settle(item);
      }
    }
  }

 private:
  Run cells_in(Index wide) const { return cells_.grandchildren_of(kJumpLevel, wide); }
  Index size_of(Index wide) const { return cells_in(wide).end - cells_in(wide).begin; }

  void offer(Index from, Run run, float start) {
    const float x = at_.x[from], y = at_.y[from], z = at_.z[from];
    for (Index first = run.begin; first < run.end; first += kFloats) {
      const Floats dx = load_floats(&at_.x[first]) - x, dy = load_floats(&at_.y[first]) - y;
      const Floats dz = load_floats(&at_.z[first]) - z;
      const Floats step = (dx * dx + dy * dy + dz * dz) * (1 / kUsualStep) + kLeastCost;
      const Floats costs = start + step * (hardness_[from] + load_floats(&hardness_[first]));
      const LaneMask own = first_lanes(lesser<int>(run.end - first, kFloats));
      for (LaneMask better = negative_lanes(costs - load_floats(&costs_[first])) & own; better;) {
        const int lane = pop_lane(better);
        parents[first + lane] = from;
        queue_.push(costs_[first + lane] = costs[lane], first + lane);
      }
    }
  }

  void settle(Index cell) {
    const float cost = costs_[cell];
    const Index block = cells_.levels[1].parents[cell], wide = cells_.levels[2].parents[block];
    order.push_back(cell);
    if (open_[wide]-- == size_of(wide)) queue_.push(cost + kJumpCost, at_.size() + wide);
    settled_at_[cell] = cost;
    costs_[cell] = -1;  // No offer beats this.
    for (const Index other : cells_.levels[2].around(block)) offer(cell, cells_.levels[2].children_of(other), cost);
  }

  void jump_from(Index wide) {
    const CellLevel& above = cells_.levels[kJumpLevel + 1];
    for (const Index group : above.around(cells_.levels[kJumpLevel].parents[wide]))
      for (Index other = above.children_of(group).begin; other < above.children_of(group).end; ++other)
        for (Index from = cells_in(wide).begin; open_[other] && from < cells_in(wide).end; ++from)
          if (is_settled(from)) offer(from, cells_in(other), settled_at_[from] + kJumpCost);
  }

  const NestedCells& cells_;
  const Masses& at_;
  Buffer<float> hardness_, costs_, settled_at_;
  Buffer<Index> open_;
  BucketQueue queue_{kLeastCost};

 public:
  Buffer<Index> parents, order;  // A cell comes after its parent.
};

// Searches from the foot, and then from the foot of each part that no jump reaches.
void reach_all(Search& search, const NestedCells& cells, Span<float> woodiness) {
  const CellLevel& level = cells.levels[1];
  std::vector<std::pair<float, Index>> feet;
  for (Index cell = 0; cell < level.size(); ++cell) {
    const float height = cells.heights[level.first_children[cell]] + 0.01f * level.masses.z[cell];
    feet.emplace_back(height + kLeafyFootMetres * (1 - woodiness[cell]), cell);
  }
  search.run_from(std::min_element(feet.begin(), feet.end())->second);
  feet.erase(std::remove_if(feet.begin(), feet.end(), [&](auto foot) { return search.is_settled(foot.second); }),
             feet.end());
  std::sort(feet.begin(), feet.end());
  for (const auto& foot : feet)
    if (!search.is_settled(foot.second)) search.run_from(foot.second);
}

struct Path {
  float step = 0;  // Metres from the parent.
  // Towards the foot: the mean woodiness, and the mean direction.
  float behind = 0, x = 0, y = 0, z = 0;
  // Towards the tips: the longest way, the woodiness summed, and its mean along the way that carries most.
  float reach = 0, wood = 0, ahead = 0, heaviest = 0;
};

float blended(float before, float now, float step) {
  return (kMemoryMetres * before + step * now) / (kMemoryMetres + step);
}

}  // namespace

Loads trace_loads(const NestedCells& cells, Span<float> woodiness) {
  const Masses& at = cells.levels[1].masses;
  Search search(cells, woodiness);
  reach_all(search, cells, woodiness);
  Loads loads{at.extra, Features(1, at.size(), kLoadFeatures)};
  std::vector<Path> paths(at.size());
  for (const Index cell : search.order) {
    Path& own = paths[cell];
    own.behind = own.ahead = woodiness[cell];
    own.wood = woodiness[cell] * at.extra[cell];
    const Index parent = search.parents[cell];
    if (parent == kNoIndex) continue;
    const float dx = at.x[cell] - at.x[parent], dy = at.y[cell] - at.y[parent], dz = at.z[cell] - at.z[parent];
    const float step = own.step = std::sqrt(dx * dx + dy * dy + dz * dz) + 1e-4f;
    own.behind = blended(paths[parent].behind, woodiness[cell], step);
    own.x = blended(paths[parent].x, dx / step, step);
    own.y = blended(paths[parent].y, dy / step, step);
    own.z = blended(paths[parent].z, dz / step, step);
  }
  for (auto cell = search.order.rbegin(); cell != search.order.rend(); ++cell) {
    const Index parent = search.parents[*cell];
    if (parent == kNoIndex) continue;
    const Path& own = paths[*cell];
    Path& below = paths[parent];
    loads.carried[parent] += loads.carried[*cell];
    below.wood += own.wood;
    below.reach = greater(below.reach, own.reach + own.step);
    if (loads.carried[*cell] > below.heaviest) {
      below.heaviest = loads.carried[*cell];
      below.ahead = blended(own.ahead, woodiness[parent], own.step);
    }
  }
  const auto voxels = float(cells.levels[0].size());
  for (Index cell = 0; cell < at.size(); ++cell) {
    const Path& own = paths[cell];
    const float carried = loads.carried[cell];
    const Index parent = search.parents[cell];
    const float features[kLoadFeatures] = {rough_log2(carried),
                                           rough_log2(voxels),
                                           rough_log2(parent == kNoIndex ? carried : loads.carried[parent]),
                                           rough_log2(own.reach + kUsualStep),
                                           rough_log2(own.step + kUsualStep / 4),
                                           own.behind,
                                           own.ahead,
                                           own.wood / carried,
                                           std::sqrt(own.x * own.x + own.y * own.y + own.z * own.z),
                                           own.z};
    std::copy_n(features, kLoadFeatures, loads.features.row(cell));
  }
  return loads;
}

}  // namespace treex
