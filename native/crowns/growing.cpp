#include "crowns/growing.hpp"

#include <cstring>

#include "spatial/point_tree.hpp"

namespace treex {
namespace {

struct alignas(64) Nearest {
  float distance[kLanes];
  Label label[kLanes];
};

// For each point of `target`, the nearest of the given lanes of `source`. Ties go to the lower label, so labels
// don't depend on point order or thread count. Returns the lanes that have one within reach.
TREEX_SIMD LaneMask find_nearest(const Leaf& target, const Leaf& source, LaneMask lanes, const Label* labels,
                                 float z_weight, float reach, Nearest& result) {
  Nearest best;
  FOR_LANES(lane) {
    best.distance[lane] = kFar;
    best.label[lane] = 0;
  }
  while (lanes) {
    const int from = pop_lane(lanes);
    const Point p = source[from];
    const Label label = labels[from];
    FOR_LANES(lane) {
      const float distance = squared_distance(target, lane, p, z_weight), before = best.distance[lane];
      const Label held = best.label[lane], if_tied = distance == before ? lesser(label, held) : held;
      best.label[lane] = distance < before ? label : if_tied;
      best.distance[lane] = lesser(distance, before);
    }
  }
  LaneMask within = 0;
  REDUCE_LANES(lane, | : within) within |= kLaneBit[lane] & -LaneMask(best.distance[lane] <= reach);
  result = best;
  return within;
}

class Growth {
 public:
  Growth(Span<Point> points, Span<Label> seeds, Span<bool> terrain, double z_scale, Workers& workers)
      : workers_(workers),
        tree_(points, float(1 / z_scale), workers),
        leaves_(tree_.leaf_count()),
        labels_(leaves_.size() * kLanes),
        claims_(labels_.size()),
        scratch_(workers) {
    for (const Label seed : seeds)
      if (seed) tree_labels_.push_back(seed);
    unassigned_ = seeds.size - tree_labels_.size();
    std::sort(tree_labels_.begin(), tree_labels_.end());
    tree_labels_.erase(std::unique(tree_labels_.begin(), tree_labels_.end()), tree_labels_.end());
    grew_ = std::vector<std::atomic<bool>>(tree_labels_.size() + 1);
    workers.each(leaves_.size(), 1024, [&](std::size_t leaf) {
      State& state = leaves_[leaf];
      for (int lane = 0; lane < tree_.size_of(leaf); ++lane) {
        const Index row = tree_.leaf(leaf).row[lane];
        const auto rank =
            seeds[row] ? std::upper_bound(tree_labels_.begin(), tree_labels_.end(), seeds[row]) - tree_labels_.begin()
                       : 0;
        labels_[leaf * kLanes + lane] = static_cast<Label>(rank);
        claims_[leaf * kLanes + lane].store(~std::uint64_t{0}, std::memory_order_relaxed);
        (rank ? state.assigned : state.open) |= kLaneBit[lane];
        if (terrain[row]) state.terrain |= kLaneBit[lane];
      }
      if (!state.open) tree_.close(leaf);
    });
  }

  // Makes every assigned point a seed, but for those known to have nothing within `reach`.
  void seed_from_all(float reach) {
    frontier_.clear();
    for (std::size_t leaf = 0; leaf < leaves_.size(); ++leaf)
      if (leaves_[leaf].assigned && leaves_[leaf].clear < reach)
        frontier_.push_back({Index(leaf), leaves_[leaf].assigned});
  }

  void close_terrain() {
    workers_.each(leaves_.size(), 4096, [&](std::size_t leaf) { shut(leaf, leaves_[leaf].terrain); });
  }

  struct Ratios {
    double points, trees;
  };

  Ratios iterate(float reach) {
    workers_.ranges(frontier_.size(), 32, [&](std::size_t begin, std::size_t end, int worker) {
      for (std::size_t i = begin; i < end; ++i) claim_around(frontier_[i], reach, scratch_[worker]);
    });
    frontier_.clear();
    for (int worker = 0; worker < scratch_.size(); ++worker) {
      for (const Index leaf : scratch_[worker].reached) frontier_.push_back({leaf, 0});
      scratch_[worker].reached.clear();
    }
    std::atomic<std::size_t> gained{0};
    workers_.ranges(frontier_.size(), 256, [&](std::size_t begin, std::size_t end, int) {
      std::size_t count = 0;
      for (std::size_t i = begin; i < end; ++i) count += settle(frontier_[i]);
      gained += count;
    });
    std::size_t trees = 0;
    for (auto& grew : grew_) trees += grew.exchange(false, std::memory_order_relaxed);
    const Ratios ratios{double(gained) / double(unassigned_), double(trees) / double(tree_labels_.size())};
    unassigned_ -= gained;
    return ratios;
  }

  bool can_grow() const { return unassigned_ && !tree_labels_.empty(); }

  Buffer<Label> labels(std::size_t count) {
    claims_ = decltype(claims_)();  // The result takes their memory.
    Buffer<Label> result(count);
    workers_.each(leaves_.size(), 1024, [&](std::size_t leaf) {
      for (int lane = 0; lane < tree_.size_of(leaf); ++lane) {
        const Label rank = labels_[leaf * kLanes + lane];
        result[tree_.leaf(leaf).row[lane]] = rank ? tree_labels_[rank - 1] : 0;
      }
    });
    return result;
  }

 private:
  struct State {
    std::uint16_t open = 0, assigned = 0, terrain = 0;
    std::atomic<std::uint16_t> claimed{0};
    float clear = 0;  // No open point lies within this reach of the leaf's assigned points, the frontier aside.
  };
  struct Seeds {
    Index leaf;
    LaneMask lanes;
  };
  struct Scratch {
    std::vector<NearLeaf> near;
    std::vector<Index> reached;
  };

  void claim_around(Seeds seeds, float reach, Scratch& scratch) {
    State& own = leaves_[seeds.leaf];
    own.clear = seeds.lanes == own.assigned ? reach : lesser(own.clear, reach);
    tree_.find_leaves(tree_.box_of(seeds.leaf, seeds.lanes), reach, scratch.near);
    for (const NearLeaf& near : scratch.near) {
      State& state = leaves_[near.leaf];
      Nearest nearest;
      const LaneMask within =
          state.open & find_nearest(tree_.leaf(near.leaf), tree_.leaf(seeds.leaf), seeds.lanes,
                                    &labels_[std::size_t{seeds.leaf} * kLanes], tree_.z_weight(), reach, nearest);
      if (within & ~LaneMask{state.claimed.load(std::memory_order_relaxed)})
        if (!state.claimed.fetch_or(std::uint16_t(within), std::memory_order_relaxed))
          scratch.reached.push_back(near.leaf);
      for (LaneMask lanes = within; lanes;) {
        const int lane = pop_lane(lanes);
        std::uint32_t bits;  // Positive floats sort as their bits do.
        std::memcpy(&bits, &nearest.distance[lane], sizeof bits);
        const std::uint64_t claim = std::uint64_t{bits} << 32 | nearest.label[lane];
        auto& best = claims_[std::size_t{near.leaf} * kLanes + lane];
        for (auto held = best.load(std::memory_order_relaxed);
             claim < held && !best.compare_exchange_weak(held, claim, std::memory_order_relaxed);) {
        }
      }
    }
  }

  // Gives each claimed point of a leaf to its nearest claimant; they are the next seeds. Returns their number.
  std::size_t settle(Seeds& seeds) {
    State& state = leaves_[seeds.leaf];
    seeds.lanes = state.claimed.load(std::memory_order_relaxed);
    state.claimed.store(0, std::memory_order_relaxed);
    state.assigned |= seeds.lanes;
    if (seeds.lanes == state.assigned) state.clear = 0;
    shut(seeds.leaf, seeds.lanes);
    std::size_t count = 0;
    for (LaneMask lanes = seeds.lanes; lanes; ++count) {
      const std::size_t slot = std::size_t{seeds.leaf} * kLanes + pop_lane(lanes);
      auto& grew = grew_[labels_[slot] = static_cast<Label>(claims_[slot].load(std::memory_order_relaxed))];
      if (!grew.load(std::memory_order_relaxed)) grew.store(true, std::memory_order_relaxed);
    }
    return count;
  }

  void shut(std::size_t leaf, LaneMask lanes) {
    State& state = leaves_[leaf];
    if (state.open && !(state.open &= ~lanes)) tree_.close(leaf);
  }

  Workers& workers_;
  PointTree tree_;
  std::vector<State> leaves_;
  Buffer<Label> labels_;  // By leaf and lane; ranks in `tree_labels_`, from 1.
  Buffer<std::atomic<std::uint64_t>> claims_;
  PerWorker<Scratch> scratch_;
  std::vector<Label> tree_labels_;
  std::vector<std::atomic<bool>> grew_;
  std::vector<Seeds> frontier_;
  std::size_t unassigned_ = 0;
};

}  // namespace

Buffer<Label> grow_regions(Span<Point> points, Span<Label> seeds, Span<bool> terrain, const GrowingRules& rules,
                           Workers& workers) {
  require(seeds.size == points.size && terrain.size == points.size, "seeds and terrain need one value per point");
  const std::int64_t step = to_ticks(rules.start_radius), largest = to_ticks(rules.max_radius);
  Growth growth(points, seeds, terrain, rules.z_scale, workers);
  std::int64_t radius = step, travelled = 0;
  int steady = 0;
  bool widened = true, terrain_open = true;
  for (int iteration = 0; iteration < rules.max_iterations && radius <= largest && growth.can_grow(); ++iteration) {
    const float reach = float(radius) * float(radius);
    if (widened) growth.seed_from_all(reach);
    travelled += radius;
    if (terrain_open && double(travelled) > rules.terrain_reach * kTicksPerMetre) {
      growth.close_terrain();
      terrain_open = false;
    }
    const auto ratios = growth.iterate(reach);
    widened = ratios.points < rules.min_point_ratio || ratios.trees < rules.min_tree_ratio;
    if (widened) {
      radius = rules.doubling ? 2 * radius : radius + step;
      steady = 0;
    } else if (ratios.points == 0) {
      break;
    } else if (++steady == rules.shrink_after) {
      radius = std::max(step, rules.doubling ? radius / 2 : radius - step);
      steady = 0;
    }
  }
  return growth.labels(points.size);
}

}  // namespace treex
