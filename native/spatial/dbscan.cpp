#include "spatial/dbscan.hpp"

#include <array>
#include <utility>

#include "base/simd.hpp"

namespace treex {
namespace {

// The group and two cell numbers name a line of cells; the last number runs along it.
struct CellKey {
  std::uint64_t major, minor;
  bool operator<(const CellKey& other) const {
    return major != other.major ? major < other.major : minor < other.minor;
  }
};

struct Entry {
  CellKey key;
  Index row;
  bool operator<(const Entry& other) const { return key < other.key; }
};

struct Range {
  std::size_t begin, end;
};

struct Columns {
  Buffer<std::int32_t> x, y, z;
  Point operator[](std::size_t i) const { return {x[i], y[i], z[i]}; }
  float distance(std::size_t i, Point p) const {
    const auto dx = float(x[i] - p.x), dy = float(y[i] - p.y), dz = float(z[i] - p.z);
    return dx * dx + dy * dy + dz * dz;
  }
};

// Counts the points of `range` within reach of `p`, each by its weight of 0 or 1. Reads up to kLanes past the end.
TREEX_SIMD std::size_t count_within(const Columns& columns, const std::int32_t* weights, Range range, Point p,
                                    float reach) {
  alignas(64) std::int32_t counts[kLanes] = {};
  for (std::size_t i = range.begin; i < range.end; i += kLanes) {
    const auto left = static_cast<int>(lesser<std::size_t>(range.end - i, kLanes));
    FOR_LANES(lane) counts[lane] += weights[i + lane] & (columns.distance(i + lane, p) <= reach) & (lane < left);
  }
  return lane_sum(counts);
}

class Clustering {
 public:
  Clustering(Span<Point> points, Span<Label> groups, bool in_plan, double radius, Workers& workers)
      : workers_(workers), in_plan_(in_plan), reach_(squared_ticks(radius)) {
    // Any two points of a cell are neighbours, and all neighbours lie within two cells.
    const CellOf cell_of(std::ceil(to_ticks(radius) / std::sqrt(in_plan ? 2.0 : 3.0)));
    for (std::size_t row = 0; row < points.size; ++row)
      if (!groups.size || groups[row]) entries_.push_back({{}, static_cast<Index>(row)});
    workers.each(entries_.size(), kPointGrain, [&](std::size_t i) {
      const Index row = entries_[i].row;
      const std::int32_t group = groups.size ? static_cast<std::int32_t>(groups[row]) : 0;
      const std::int32_t x = cell_of(points[row].x), y = cell_of(points[row].y);
      entries_[i].key = in_plan ? CellKey{cell_key(group, 0), cell_key(x, y)}
                                : CellKey{cell_key(group, x), cell_key(y, cell_of(points[row].z))};
    });
    parallel_sort(entries_, workers);
    const std::size_t count = entries_.size(), padded = count + kLanes;
    columns_.x.assign(padded, 0);
    columns_.y.assign(padded, 0);
    columns_.z.assign(padded, 0);
    ones_.assign(padded, 1);
    core_.assign(padded, 0);
    workers.each(count, kPointGrain, [&](std::size_t i) {
      const Point p = points[entries_[i].row];
      columns_.x[i] = p.x;
      columns_.y[i] = p.y;
      columns_.z[i] = in_plan ? 0 : p.z;
    });
    for (std::size_t i = 0; i < count; ++i)
      if (i == 0 || keys_.back() < entries_[i].key) {
        keys_.push_back(entries_[i].key);
        starts_.push_back(i);
      }
    starts_.push_back(count);
    has_core_.assign(keys_.size(), 0);
    parents_ = std::vector<std::atomic<Index>>(keys_.size());
  }

  void mark_cores(std::size_t min_points) {
    for_each_cell([&](std::size_t cell, const std::vector<Range>& lines) {
      parents_[cell].store(static_cast<Index>(cell), std::memory_order_relaxed);
      std::size_t around = 0;
      for (const Range& line : lines) around += starts_[line.end] - starts_[line.begin];
      if (around < min_points) return;
      const bool full = starts_[cell + 1] - starts_[cell] >= min_points;
      for (std::size_t i = starts_[cell]; i < starts_[cell + 1]; ++i) {
        std::size_t count = full ? min_points : 0;
        for (auto line = lines.begin(); line != lines.end() && count < min_points; ++line)
          count +=
              count_within(columns_, ones_.data(), {starts_[line->begin], starts_[line->end]}, columns_[i], reach_);
        if (count >= min_points) core_[i] = has_core_[cell] = 1;
      }
    });
  }

  void join_cores() {
    for_each_cell([&](std::size_t cell, const std::vector<Range>& lines) {
      if (!has_core_[cell]) return;
      for (const Range& line : lines)
        for (std::size_t other = line.begin; other < std::min(line.end, cell); ++other)
          if (has_core_[other] && root(cell) != root(other) && cores_touch(cell, other)) unite(cell, other);
    });
  }

  Buffer<Label> labels(std::size_t count) {
    std::vector<Label> cell_labels(keys_.size(), 0);
    Label clusters = 0;
    for (std::size_t cell = 0; cell < keys_.size(); ++cell)
      if (has_core_[cell]) cell_labels[cell] = root(cell) == cell ? ++clusters : cell_labels[root(cell)];
    Buffer<Label> result(count, 0);
    for_each_cell([&](std::size_t cell, const std::vector<Range>& lines) {
      for (std::size_t i = starts_[cell]; i < starts_[cell + 1]; ++i)
        result[entries_[i].row] = core_[i] ? cell_labels[cell] : nearest_core(columns_[i], lines, cell_labels);
    });
    return result;
  }

 private:
  // Calls visit(cell, lines), where `lines` are the runs of cells that can hold its neighbours, nearest first.
  template <class Visit>
  void for_each_cell(Visit visit) {
    std::vector<std::array<std::int64_t, 2>> offsets;
    for (const int major : {0, -1, 1, -2, 2})
      for (const int minor : {0, -1, 1, -2, 2})
        if (!in_plan_ || major == 0) offsets.push_back({major, minor * (std::int64_t{1} << 32)});
    workers_.ranges(keys_.size(), 512, [&](std::size_t begin, std::size_t end, int) {
      std::vector<std::size_t> cursors(offsets.size());
      std::vector<Range> lines;
      for (std::size_t cell = begin; cell < end; ++cell) {
        lines.clear();
        for (std::size_t line = 0; line < offsets.size(); ++line) {
          const CellKey first{keys_[cell].major + offsets[line][0], keys_[cell].minor + offsets[line][1] - 2};
          const CellKey last{first.major, first.minor + 4};
          std::size_t& from = cursors[line];  // Cells are sorted, so each line's start only moves forward.
          if (cell == begin) from = std::lower_bound(keys_.begin(), keys_.end(), first) - keys_.begin();
          while (from < keys_.size() && keys_[from] < first) ++from;
          std::size_t to = from;
          while (to < keys_.size() && !(last < keys_[to])) ++to;
          if (to > from) lines.push_back({from, to});
        }
        visit(cell, lines);
      }
    });
  }

  bool cores_touch(std::size_t cell, std::size_t other) const {
    for (std::size_t i = starts_[cell]; i < starts_[cell + 1]; ++i)
      if (core_[i] && count_within(columns_, core_.data(), {starts_[other], starts_[other + 1]}, columns_[i], reach_))
        return true;
    return false;
  }

  Label nearest_core(Point p, const std::vector<Range>& lines, const std::vector<Label>& cell_labels) const {
    std::pair<float, Label> best{reach_, kNoIndex};
    for (const Range& line : lines)
      for (std::size_t cell = line.begin; cell < line.end; ++cell)
        for (std::size_t i = starts_[cell]; has_core_[cell] && i < starts_[cell + 1]; ++i)
          if (core_[i]) best = std::min(best, {columns_.distance(i, p), cell_labels[cell]});
    return best.second == kNoIndex ? 0 : best.second;
  }

  // Parents only ever decrease, so threads can share the forest without a lock, and a root is its set's first cell.
  std::size_t root(std::size_t cell) {
    for (Index parent; (parent = parents_[cell].load(std::memory_order_relaxed)) != cell;) {
      const Index above = parents_[parent].load(std::memory_order_relaxed);
      if (above != parent) parents_[cell].store(above, std::memory_order_relaxed);
      cell = above;
    }
    return cell;
  }

  void unite(std::size_t a, std::size_t b) {
    while ((a = root(a)) != (b = root(b))) {
      auto expected = static_cast<Index>(std::max(a, b));
      if (parents_[expected].compare_exchange_strong(expected, static_cast<Index>(std::min(a, b)))) return;
    }
  }

  Workers& workers_;
  bool in_plan_;
  float reach_;
  Buffer<Entry> entries_;
  Columns columns_;
  Buffer<std::int32_t> ones_, core_, has_core_;
  std::vector<CellKey> keys_;
  std::vector<std::size_t> starts_;
  std::vector<std::atomic<Index>> parents_;
};

}  // namespace

Buffer<Label> dbscan(Span<Point> points, Span<Label> groups, bool in_plan, double radius, std::size_t min_points,
                     Workers& workers) {
  require(groups.size == 0 || groups.size == points.size, "groups need one value per point");
  Clustering clustering(points, groups, in_plan, radius, workers);
  clustering.mark_cores(min_points);
  clustering.join_cores();
  return clustering.labels(points.size);
}

}  // namespace treex
