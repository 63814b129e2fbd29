#include "cloud/swarms.hpp"

#include "base/grouping.hpp"
#include "spatial/point_tree.hpp"

namespace treex {
namespace {

class BodyFinder {
 public:
  // Follows the body that holds `seed`. Returns false as soon as that is too wide for a swarm.
  bool is_a_swarm(const PointTree& tree, Span<Point> points, Index seed, SwarmSizes sizes) {
    const float reach = squared_ticks(sizes.gap);
    const std::int32_t widest = to_ticks(sizes.widest);
    const Point origin = points[seed];
    Box box{origin, origin};
    found_.clear();
    found_.add(seed);
    // The furthest point goes first, which leads out of a large body in a few steps.
    for (open_.assign(1, {0, seed}); !open_.empty();) {
      std::pop_heap(open_.begin(), open_.end());
      const Point place = points[open_.back().second];
      open_.pop_back();
      tree.for_each_within(place, reach, scratch_, [&](Point p, Index row) {
        const std::size_t known = found_.size();
        if (found_.add(row) < known) return;
        box.include({p, p});
        open_.push_back({span_of({origin, p}), row});
        std::push_heap(open_.begin(), open_.end());
      });
      if (span_of(box) >= widest) return false;
    }
    return true;
  }

  const std::vector<std::uint64_t>& rows() const { return found_.keys(); }

 private:
  static std::int32_t span_of(Box box) {
    return std::max(
        {std::abs(box.high.x - box.low.x), std::abs(box.high.y - box.low.y), std::abs(box.high.z - box.low.z)});
  }

  KeyIndex found_;
  std::vector<std::pair<std::int32_t, Index>> open_;
  std::vector<NearLeaf> scratch_;
};

}  // namespace

Buffer<std::uint8_t> swarms_on_top(Span<Point> points, Span<bool> wanted, SwarmSizes sizes, Workers& workers) {
  require(wanted.size == points.size, "the mask needs one value per point");
  const CellOf square_of(to_ticks(sizes.square));
  const auto key_of = [&](std::size_t row) {
    return wanted[row] ? cell_key(square_of(points[row].x), square_of(points[row].y)) : kLeaveOut;
  };
  Grouping squares = group_rows(points.size, key_of, workers);
  const PointTree tree(points, 1, workers);
  const auto is_lower = [&](Index a, Index b) {
    return points[a].z != points[b].z ? points[a].z < points[b].z : points[a] < points[b];
  };

  PerWorker<KeyIndex> in_swarms(workers);
  workers.ranges(squares.keys.size(), 16, [&](std::size_t begin, std::size_t end, int worker) {
    BodyFinder body;
    for (std::size_t square = begin; square < end; ++square) {
      Index* first = squares.rows.data() + squares.starts[square];
      Index* last = squares.rows.data() + squares.starts[square + 1];
      for (std::make_heap(first, last, is_lower); first < last; std::pop_heap(first, last--, is_lower)) {
        if (in_swarms[worker].find(*first) != kNoIndex) continue;
        if (!body.is_a_swarm(tree, points, *first, sizes)) break;
        for (const std::uint64_t row : body.rows()) in_swarms[worker].add(row);
      }
    }
  });
  Buffer<std::uint8_t> is_in_swarm(points.size, 0);
  for (int worker = 0; worker < in_swarms.size(); ++worker)
    for (const std::uint64_t row : in_swarms[worker].keys()) is_in_swarm[row] = true;
  return is_in_swarm;
}

}  // namespace treex
