#include "spatial/voxels.hpp"

#include <utility>

#include "base/grouping.hpp"
#include "base/morton.hpp"

namespace treex {
namespace {

struct Voxel {
  Point point;
  Index row;
  std::int64_t rank;  // The point of least rank stands for the voxel.
  Index count;
};

// Thins one column of voxels, which is small enough for its hash table to stay in the cache.
class ColumnThinner {
 public:
  void thin(Span<Point> points, Index* rows, std::size_t count, std::int32_t size, Pick pick) {
    const CellOf cell_of(size);
    index_.clear();
    voxels_.clear();
    numbers_.resize(count);
    for (std::size_t i = 0; i < count; ++i) {
#ifdef __GNUC__
      __builtin_prefetch(&points[rows[std::min(i + 24, count - 1)]]);
#endif
      const Point p = points[rows[i]];
      const std::int32_t x = cell_of(p.x), y = cell_of(p.y), z = cell_of(p.z);
      const auto from_centre = [&](std::int64_t at, std::int64_t cell) {
        const std::int64_t twice = 2 * (at - cell * size) - size;
        return twice * twice;
      };
      const std::int64_t rank =
          pick == Pick::kLowest ? p.z : from_centre(p.x, x) + from_centre(p.y, y) + from_centre(p.z, z);
      const Index number = numbers_[i] = index_.add(cell_key(z, (x & 255) << 8 | (y & 255)));
      if (number == voxels_.size()) voxels_.push_back({p, rows[i], rank, 0});
      Voxel& voxel = voxels_[number];
      ++voxel.count;
      if (rank < voxel.rank || (rank == voxel.rank && p < voxel.point)) voxel = {p, rows[i], rank, voxel.count};
    }
    // Morton order keeps neighbours in space close in memory for the steps that follow.
    order_.clear();
    for (const std::uint64_t key : index_.keys()) {
      const std::uint64_t z = key >> 32;
      const std::uint64_t morton =
          spread_bits(z & 255) << 2 | spread_bits(key >> 8 & 255) << 1 | spread_bits(key & 255);
      order_.emplace_back(z >> 8 << 24 | morton, static_cast<Index>(order_.size()));
    }
    std::sort(order_.begin(), order_.end(), [](const auto& a, const auto& b) { return a.first < b.first; });
  }

  std::vector<Index> picked() const {
    std::vector<Index> rows;
    rows.reserve(order_.size());
    for (const auto& entry : order_) rows.push_back(voxels_[entry.second].row);
    return rows;
  }

  // Sorts the column's rows by voxel, and returns where each voxel starts among them.
  std::vector<Index> sort_rows(Index* rows) {
    std::vector<Index> starts;
    starts.reserve(order_.size());
    Index next = 0;
    for (const auto& entry : order_) {
      starts.push_back(next);
      next += std::exchange(voxels_[entry.second].count, next);
    }
    unsorted_.assign(rows, rows + numbers_.size());
    for (std::size_t i = 0; i < numbers_.size(); ++i) rows[voxels_[numbers_[i]].count++] = unsorted_[i];
    return starts;
  }

 private:
  KeyIndex index_;
  std::vector<Voxel> voxels_;
  Buffer<Index> numbers_, unsorted_;
  std::vector<std::pair<std::uint64_t, Index>> order_;
};

}  // namespace

Voxels voxelise(Span<Point> points, Span<bool> wanted, double size, Pick pick, bool with_members, Workers& workers) {
  require(wanted.size == 0 || wanted.size == points.size, "the mask needs one value per point");
  const std::int32_t ticks = to_ticks(size);
  int across = 256;
  while (across > 1 && across * size > 3.3) across /= 2;
  const CellOf column_of(double(ticks) * across);
  const auto key_of = [&](std::size_t row) {
    return wanted.size && !wanted[row] ? kLeaveOut : cell_key(column_of(points[row].x), column_of(points[row].y));
  };
  Grouping columns = group_rows(points.size, key_of, workers);

  const std::size_t column_count = columns.keys.size();
  std::vector<std::vector<Index>> picked(column_count), starts(column_count);
  PerWorker<ColumnThinner> thinners(workers);
  workers.ranges(column_count, 1, [&](std::size_t column, std::size_t, int worker) {
    Index* rows = columns.rows.data() + columns.starts[column];
    thinners[worker].thin(points, rows, columns.starts[column + 1] - columns.starts[column], ticks, pick);
    picked[column] = thinners[worker].picked();
    if (with_members) starts[column] = thinners[worker].sort_rows(rows);
  });

  std::vector<std::size_t> first(column_count + 1, 0);
  for (std::size_t column = 0; column < column_count; ++column)
    first[column + 1] = first[column] + picked[column].size();
  Voxels voxels;
  voxels.picked.resize(first.back());
  voxels.starts.resize(with_members ? first.back() + 1 : 1);
  workers.each(column_count, 16, [&](std::size_t column) {
    std::copy(picked[column].begin(), picked[column].end(), voxels.picked.begin() + first[column]);
    for (std::size_t i = 0; i < starts[column].size(); ++i)
      voxels.starts[first[column] + i] = columns.starts[column] + starts[column][i];
  });
  if (with_members) voxels.members = std::move(columns.rows);
  voxels.starts.back() = static_cast<std::int64_t>(voxels.members.size());
  return voxels;
}

Buffer<Point> voxel_centres(Span<Point> points, Groups<Index> voxels, Workers& workers) {
  Buffer<Point> centres(voxels.size());
  workers.each(voxels.size(), kPointGrain / 16, [&](std::size_t voxel) {
    require(voxels[voxel].size > 0, "a voxel is empty");
    std::int64_t x = 0, y = 0, z = 0;
    for (const Index row : voxels[voxel]) {
      require(row < points.size, "a voxel names a row that doesn't exist");
      x += points[row].x;
      y += points[row].y;
      z += points[row].z;
    }
    const auto mean = [&](std::int64_t sum) { return std::int32_t(std::floor(double(sum) / double(voxels[voxel].size))); };
    centres[voxel] = {mean(x), mean(y), mean(z)};
  });
  return centres;
}

Buffer<Label> least_labels(Groups<Index> voxels, Span<Label> labels, Workers& workers) {
  Buffer<Label> least(voxels.size());
  workers.each(voxels.size(), kPointGrain / 4, [&](std::size_t voxel) {
    Label below = kNoIndex;  // One less than the label, so that 0 wraps round and loses.
    for (const Index row : voxels[voxel]) {
      require(row < labels.size, "a voxel names a row that doesn't exist");
      below = std::min<Label>(below, labels[row] - 1);
    }
    least[voxel] = below + 1;
  });
  return least;
}

Buffer<Label> spread_labels(Groups<Index> voxels, Span<Label> labels, std::size_t count, Workers& workers) {
  require(labels.size == voxels.size(), "each voxel needs a label");
  Buffer<Label> spread(count);
  workers.each(count, kPointGrain, [&](std::size_t row) { spread[row] = 0; });
  workers.each(voxels.size(), kPointGrain / 4, [&](std::size_t voxel) {
    if (labels[voxel] == 0) return;
    for (const Index row : voxels[voxel]) {
      require(row < count, "a voxel names a row that doesn't exist");
      spread[row] = labels[voxel];
    }
  });
  return spread;
}

}  // namespace treex
