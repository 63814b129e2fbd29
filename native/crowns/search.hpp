// Dijkstra's search for the cheapest path to each supervoxel, on many threads.
//
// It goes in bands of cost. Within a band each block of space is searched on its own, and what the edges between blocks
// change is then set right in the order of cost. The result is that of one plain search, whatever the bands and blocks.
#pragma once

#include <queue>
#include <utility>

#include "base/grouping.hpp"
#include "base/simd.hpp"
#include "crowns/edges.hpp"

namespace treex {

struct Path {
  double cost = INFINITY;
  Label label = 0;
  Index from = kNoIndex;  // The supervoxel before the last, which settles ties.
  Offset heading{};       // The mean direction of the last edges: short where the path winds or has just begun.

  bool beats(const Path& other) const { return cost < other.cost || (cost == other.cost && from < other.from); }
};

// `rules.walker(supervoxel, path)` gives a function from an edge to the longer path, which costs at least the edge's
// own.
template <class Rules>
class Search {
 public:
  // The links of the graph are priced.
  Search(const SupervoxelGraph& graph, const Rules& rules, Workers& workers)
      : graph_(graph),
        rules_(rules),
        workers_(workers),
        nodes_(graph.centres.size()),
        is_spread_(nodes_.size(), false),
        members_(by_block(graph.centres, workers)),
        blocks_(members_.keys.size()) {
    each_by_block([&](Index supervoxel, Index block) { nodes_[supervoxel].block = block; });
  }

  const Path& path_to(Index supervoxel) const { return nodes_[supervoxel]; }

  // Offers each supervoxel a path that starts there. None may be cheaper than what has been searched, `searched`.
  void start(std::function<Path(Index)> start_at, double searched) {
    start_at_ = std::move(start_at);
    each_by_block([&](Index supervoxel, Index block) {
      if (nodes_[supervoxel].cost > searched) offer(supervoxel, start_at_(supervoxel), blocks_[block].waiting);
    });
  }

  void run(double dearest) {
    for (double width = kFirstWidth;;) {
      double cheapest = INFINITY;
      for (const Block& block : blocks_)
        if (!block.waiting.empty()) cheapest = lesser(cheapest, block.waiting.top().first);
      if (cheapest > dearest || cheapest == INFINITY) return;
      const double limit = lesser(cheapest + width, dearest);
      workers_.each(blocks_.size(), blocks_.size() / 512 + 1, [&](std::size_t block) { search_block(block, limit); });
      std::size_t done = 0;
      for (Block& block : blocks_) {
        done += std::exchange(block.done, 0);
        for (const auto& [supervoxel, path] : block.crossings)
          if (is_spread_[path.from]) offer(supervoxel, path, limit);
        block.crossings.clear();
      }
      width *= double(settle(limit)) > kMostRepeated * double(done) + kFewRepeated ? 0.7 : 1.2;
      width = lesser(width, 1e9);
    }
  }

  // For a few more starts, once all else is searched.
  void run_from(const std::vector<std::pair<Index, Path>>& starts) {
    for (const auto& [supervoxel, path] : starts) offer(supervoxel, path, unsettled_);
    settle(INFINITY);
  }

 private:
  static constexpr double kBlockSide = 9.6;  // Metres.
  // Bands are as wide as they can be while few supervoxels are left for one thread to settle.
  static constexpr double kFirstWidth = 0.5, kMostRepeated = 0.015, kFewRepeated = 20;

  using Entry = std::pair<double, Index>;
  struct IsDearer {
    bool operator()(const Entry& a, const Entry& b) const { return a.first > b.first; }
  };
  using Queue = std::priority_queue<Entry, std::vector<Entry>, IsDearer>;
  struct Node : Path {
    Index block;
  };
  static_assert(sizeof(Node) == 32);
  struct alignas(128) Block {
    Queue waiting;
    std::vector<std::pair<Index, Path>> crossings;
    std::size_t done = 0;
  };

  static Grouping by_block(Span<Point> centres, Workers& workers) {
    const auto key_of = [&, cell_of = CellOf(kBlockSide * kTicksPerMetre)](std::size_t supervoxel) {
      const Point p = centres[supervoxel];
      return cell_key(cell_of(p.x), cell_of(p.y), cell_of(p.z)) + 1;
    };
    return group_rows(centres.size, key_of, workers);
  }

  template <class Visit>
  void each_by_block(Visit visit) {
    workers_.each(blocks_.size(), 1, [&](std::size_t block) {
      for (auto i = members_.starts[block]; i < members_.starts[block + 1]; ++i) visit(members_.rows[i], Index(block));
    });
  }

  template <class Visit>
  void each_edge(Index supervoxel, Visit visit) const {
    for (const Link& link : graph_.links_of(supervoxel)) {
      if (link.to == kNoIndex) break;
      visit(Edge::of(link));
    }
  }

  bool may_gain(Index supervoxel, const Edge& edge) const {
    return nodes_[supervoxel].cost + edge.length_cost + edge.gap_cost < nodes_[edge.to].cost;
  }

  void offer(Index supervoxel, const Path& path, Queue& queue) {
    if (!path.beats(nodes_[supervoxel]) || path.cost == INFINITY) return;
    static_cast<Path&>(nodes_[supervoxel]) = path;
    is_spread_[supervoxel] = false;
    if (graph_.starts[supervoxel] < graph_.starts[supervoxel + 1]) queue.emplace(path.cost, supervoxel);
  }

  void offer(Index supervoxel, const Path& path, double limit) {
    offer(supervoxel, path, path.cost <= limit ? unsettled_ : blocks_[nodes_[supervoxel].block].waiting);
  }

  // The next supervoxel to spread from, or kNoIndex.
  Index take(Queue& queue, double limit) {
    while (!queue.empty() && queue.top().first <= limit) {
      const auto [cost, supervoxel] = queue.top();
      queue.pop();
      if (cost == nodes_[supervoxel].cost && !std::exchange(is_spread_[supervoxel], true)) return supervoxel;
    }
    return kNoIndex;
  }

  void search_block(std::size_t number, double limit) {
    Block& block = blocks_[number];
    for (Index supervoxel; (supervoxel = take(block.waiting, limit)) != kNoIndex; ++block.done) {
      if (!block.waiting.empty()) prefetch(graph_.links_of(block.waiting.top().second).data);
      auto walk = rules_.walker(supervoxel, nodes_[supervoxel]);
      each_edge(supervoxel, [&](const Edge& edge) {
        if (nodes_[edge.to].block == number) {
          if (may_gain(supervoxel, edge)) offer(edge.to, walk(edge), block.waiting);
        } else if (edge.length_cost < INFINITY) {
          block.crossings.emplace_back(edge.to, walk(edge));
        }
      });
    }
  }

  // A cheaper path to a supervoxel may be another tree's, or head another way, and so go on at a higher cost.
  std::size_t settle(double limit) {
    std::size_t done = 0;
    for (Index supervoxel; (supervoxel = take(unsettled_, limit)) != kNoIndex; ++done) {
      if (done % kPointGrain == 0) workers_.poll();
      auto walk = rules_.walker(supervoxel, nodes_[supervoxel]);
      each_edge(supervoxel, [&](const Edge& edge) {
        const bool is_stale = nodes_[edge.to].from == supervoxel;
        if (!is_stale && !may_gain(supervoxel, edge)) return;
        if (const Path path = walk(edge); is_stale && !path.beats(nodes_[edge.to]))
          take_back(edge.to, limit);
        else
          offer(edge.to, path, limit);
      });
    }
    return done;
  }

  // Forgets the path to a supervoxel and all that went on from it, and offers those supervoxels what else leads there.
  void take_back(Index first, double limit) {
    std::vector<Index> supervoxels{first};
    for (std::size_t i = 0; i < supervoxels.size(); ++i) {
      const Index supervoxel = supervoxels[i];
      static_cast<Path&>(nodes_[supervoxel]) = {};
      is_spread_[supervoxel] = false;
      each_edge(supervoxel, [&](const Edge& edge) {
        if (nodes_[edge.to].from == supervoxel) supervoxels.push_back(edge.to);
      });
    }
    for (const Index supervoxel : supervoxels) {
      offer(supervoxel, start_at_(supervoxel), limit);
      each_edge(supervoxel, [&](const Edge& out) {
        if (!is_spread_[out.to]) return;
        each_edge(out.to, [&](const Edge& in) {
          if (in.to == supervoxel && may_gain(out.to, in))
            offer(supervoxel, rules_.walker(out.to, nodes_[out.to])(in), limit);
        });
      });
    }
  }

  const SupervoxelGraph& graph_;
  const Rules& rules_;
  Workers& workers_;
  Buffer<Node> nodes_;
  std::vector<std::uint8_t> is_spread_;  // Whether the edges out of a supervoxel were offered for its present path.
  Grouping members_;
  std::vector<Block> blocks_;
  Queue unsettled_;
  std::function<Path(Index)> start_at_;
};

}  // namespace treex
