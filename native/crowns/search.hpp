// Dijkstra's search for the cheapest path to each piece, on many threads.
//
// It goes in bands of cost. Within a band each block of space is searched on its own, and what the steps between blocks
// change is then set right in the order of cost. The result is that of one plain search, whatever the bands and blocks.
#pragma once

#include <queue>
#include <utility>

#include "base/grouping.hpp"
#include "base/simd.hpp"
#include "crowns/steps.hpp"

namespace treex {

struct Path {
  double cost = INFINITY;
  Label label = 0;
  Index from = kNoIndex;  // The piece before the last, which settles ties.
  Offset heading{};       // The mean direction of the last steps: short where the path winds or has just begun.

  bool beats(const Path& other) const { return cost < other.cost || (cost == other.cost && from < other.from); }
};

// `rules.walker(piece, path)` gives a function from a step to the longer path, which costs at least the step's own.
template <class Rules>
class Search {
 public:
  Search(const PieceGraph& graph, Buffer<Step> steps, const Rules& rules, Workers& workers)
      : graph_(graph),
        rules_(rules),
        workers_(workers),
        steps_(std::move(steps)),
        nodes_(graph.centres.size()),
        is_spread_(nodes_.size(), false),
        members_(by_block(graph.centres, workers)),
        blocks_(members_.keys.size()) {
    each_by_block([&](Index piece, Index block) { nodes_[piece].block = block; });
  }

  const Path& path_to(Index piece) const { return nodes_[piece]; }

  // Offers each piece a path that starts there. None may be cheaper than what has been searched, `searched`.
  void start(std::function<Path(Index)> start_at, double searched) {
    start_at_ = std::move(start_at);
    each_by_block([&](Index piece, Index block) {
      if (nodes_[piece].cost > searched) offer(piece, start_at_(piece), blocks_[block].waiting);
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
        for (const auto& [piece, path] : block.crossings)
          if (is_spread_[path.from]) offer(piece, path, limit);
        block.crossings.clear();
      }
      width *= double(settle(limit)) > kMostRepeated * double(done) + kFewRepeated ? 0.7 : 1.2;
      width = lesser(width, 1e9);
    }
  }

  // For a few more starts, once all else is searched.
  void run_from(const std::vector<std::pair<Index, Path>>& starts) {
    for (const auto& [piece, path] : starts) offer(piece, path, unsettled_);
    settle(INFINITY);
  }

 private:
  static constexpr double kBlockSide = 9.6;  // Metres.
  // Bands are as wide as they can be while few pieces are left for one thread to settle.
  static constexpr double kFirstWidth = 0.5, kMostRepeated = 0.015, kFewRepeated = 20;

  using Entry = std::pair<double, Index>;
  using Queue = std::priority_queue<Entry, std::vector<Entry>, std::greater<>>;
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
    const auto key_of = [&, cell_of = CellOf(kBlockSide * kTicksPerMetre)](std::size_t piece) {
      const Point p = centres[piece];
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
  void each_step(Index piece, Visit visit) const {
    for (auto i = graph_.starts[piece], end = graph_.starts[piece + 1]; i < end && steps_[i].to != kNoIndex; ++i)
      visit(steps_[i]);
  }

  bool may_gain(Index piece, const Step& step) const {
    return nodes_[piece].cost + step.length_cost + step.gap_cost < nodes_[step.to].cost;
  }

  void offer(Index piece, const Path& path, Queue& queue) {
    if (!path.beats(nodes_[piece]) || path.cost == INFINITY) return;
    static_cast<Path&>(nodes_[piece]) = path;
    is_spread_[piece] = false;
    queue.emplace(path.cost, piece);
  }

  void offer(Index piece, const Path& path, double limit) {
    offer(piece, path, path.cost <= limit ? unsettled_ : blocks_[nodes_[piece].block].waiting);
  }

  // The next piece to spread from, or kNoIndex.
  Index take(Queue& queue, double limit) {
    while (!queue.empty() && queue.top().first <= limit) {
      const auto [cost, piece] = queue.top();
      queue.pop();
      if (cost == nodes_[piece].cost && !std::exchange(is_spread_[piece], true)) return piece;
    }
    return kNoIndex;
  }

  void search_block(std::size_t number, double limit) {
    Block& block = blocks_[number];
    for (Index piece; (piece = take(block.waiting, limit)) != kNoIndex; ++block.done) {
      if (!block.waiting.empty()) prefetch(&steps_[graph_.starts[block.waiting.top().second]]);
      auto walk = rules_.walker(piece, nodes_[piece]);
      each_step(piece, [&](const Step& step) {
        if (nodes_[step.to].block == number) {
          if (may_gain(piece, step)) offer(step.to, walk(step), block.waiting);
        } else if (step.length_cost < INFINITY) {
          block.crossings.emplace_back(step.to, walk(step));
        }
      });
    }
  }

  // A cheaper path to a piece may be another tree's, or head another way, and so go on at a higher cost.
  std::size_t settle(double limit) {
    std::size_t done = 0;
    for (Index piece; (piece = take(unsettled_, limit)) != kNoIndex; ++done) {
      if (done % kPointGrain == 0) workers_.poll();
      auto walk = rules_.walker(piece, nodes_[piece]);
      each_step(piece, [&](const Step& step) {
        const bool is_stale = nodes_[step.to].from == piece;
        if (!is_stale && !may_gain(piece, step)) return;
        if (const Path path = walk(step); is_stale && !path.beats(nodes_[step.to]))
          take_back(step.to, limit);
        else
          offer(step.to, path, limit);
      });
    }
    return done;
  }

  // Forgets the path to a piece and all that went on from it, and offers those pieces what else leads there.
  void take_back(Index first, double limit) {
    std::vector<Index> pieces{first};
    for (std::size_t i = 0; i < pieces.size(); ++i) {
      const Index piece = pieces[i];
      static_cast<Path&>(nodes_[piece]) = {};
      is_spread_[piece] = false;
      each_step(piece, [&](const Step& step) {
        if (nodes_[step.to].from == piece) pieces.push_back(step.to);
      });
    }
    for (const Index piece : pieces) {
      offer(piece, start_at_(piece), limit);
      each_step(piece, [&](const Step& out) {
        if (!is_spread_[out.to]) return;
        each_step(out.to, [&](const Step& in) {
          if (in.to == piece && may_gain(out.to, in)) offer(piece, rules_.walker(out.to, nodes_[out.to])(in), limit);
        });
      });
    }
  }

  const PieceGraph& graph_;
  const Rules& rules_;
  Workers& workers_;
  Buffer<Step> steps_;
  Buffer<Node> nodes_;
  std::vector<std::uint8_t> is_spread_;  // Whether the steps out of a piece were offered for its present path.
  Grouping members_;
  std::vector<Block> blocks_;
  Queue unsettled_;
  std::function<Path(Index)> start_at_;
};

}  // namespace treex
