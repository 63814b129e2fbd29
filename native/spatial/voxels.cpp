#include "spatial/voxels.hpp"

#include <bitset>
#include <utility>

#include "base/grouping.hpp"
#include "base/morton.hpp"
#include "base/row_sorter.hpp"
#include "base/simd.hpp"

namespace treex {
namespace {

constexpr std::int32_t kPackedBits = 10, kPackedMask = (1 << kPackedBits) - 1;

Point unpacked(std::uint32_t packed, Point near) {
  const auto nearest = [](std::uint32_t bits, std::int32_t to) {
    const std::int32_t lowest = to - kPackedMask / 2;
    return lowest + std::int32_t((bits - lowest) & kPackedMask);
  };
  return {nearest(packed >> 2 * kPackedBits, near.x), nearest(packed >> kPackedBits, near.y), nearest(packed, near.z)};
}

// Thins one column of voxels, which is small enough to be sorted in the cache.
class ColumnThinner {
 public:
  // The column is 2 to the power of `bits` voxels wide. Its rows are sorted by voxel, in Morton order.
  void thin(Span<Point> points, Index* rows, std::size_t count, std::int32_t size, int bits, Pick pick,
            std::vector<Index>& picked, std::vector<Index>& starts) {
    gather(points, rows, count);
    find_keys_and_ranks(size, bits, pick);
    const auto order = sorter_.order(Span<std::uint64_t>(keys_));
    firsts_.resize(count + 1);
    std::size_t voxels = 0;
    for (std::size_t i = 0; i < count; ++i) {
      firsts_[voxels] = Index(i);
      voxels += i == 0 || order[i].key != order[i - 1].key;
      rows[i] = members_[order[i].row].row;
    }
    firsts_[voxels] = Index(count);
    starts.assign(firsts_.begin(), firsts_.begin() + voxels);
    picked.resize(voxels);
    for (std::size_t voxel = 0; voxel < voxels; ++voxel) {
      const auto members = order.part(firsts_[voxel], firsts_[voxel + 1]);
      picked[voxel] = members.size == 1 ? rows[firsts_[voxel]] : best_of(members);
    }
  }

 private:
  struct Member {
    Point point;
    Index row;
  };

  // The row with the least rank. Ties go to the least point.
  Index best_of(Span<RowSorter::Entry> entries) const {
    Index best = entries[0].row;
    std::int64_t least = ranks_[best];
    for (const auto entry : entries.part(1, entries.size)) {
      const std::int64_t rank = ranks_[entry.row];
      if (rank == least && members_[entry.row].point < members_[best].point) best = entry.row;
      best = rank < least ? entry.row : best;
      least = lesser(rank, least);
    }
    return members_[best].row;
  }

  void gather(Span<Point> points, const Index* rows, std::size_t count) {
    members_.resize(count);
    for (std::size_t i = 0; i < count; ++i) members_[i] = {points[rows[i]], rows[i]};
  }

  // Over a cube as wide as the column, a key's bits of z go on alone. A rank is z, or grows away from the voxel's
  // centre.
  TREEX_SIMD void find_keys_and_ranks(std::int32_t size, int bits, Pick pick) {
    const CellOf cell_of(size);
    const std::int32_t mask = (1 << bits) - 1;
    std::int32_t lowest = kMaxTicks;
    for (const Member& member : members_) lowest = lesser(lowest, member.point.z);
    const std::int32_t first_cube = cell_of(lowest) >> bits;
    keys_.resize(members_.size());
    ranks_.resize(members_.size());
    std::int64_t* ranks = ranks_.data();
    const Member* members = members_.data();
    std::uint64_t* keys = keys_.data();
    for (std::size_t i = 0, count = members_.size(); i < count; ++i) {
      const std::int32_t x = cell_of(members[i].point.x), y = cell_of(members[i].point.y),
                         z = cell_of(members[i].point.z);
      keys[i] = std::uint64_t(Index((z >> bits) - first_cube)) << 3 * bits |
                (spread_ten_bits(z & mask) << 2 | spread_ten_bits(x & mask) << 1 | spread_ten_bits(y & mask));
      const auto squared = [&](std::int32_t ticks, std::int32_t cell) {
        const std::int64_t from_centre = 2 * (ticks - cell * size) - size;
        return from_centre * from_centre;
      };
      const std::int64_t apart =
          squared(members[i].point.x, x) + squared(members[i].point.y, y) + squared(members[i].point.z, z);
      ranks[i] = pick == Pick::kLowest ? members[i].point.z : apart;
    }
  }

  Buffer<Member> members_;
  Buffer<std::uint64_t> keys_;
  Buffer<std::int64_t> ranks_;
  Buffer<Index> firsts_;
  RowSorter sorter_;
};

}  // namespace

Voxels voxelise(Span<Point> points, Span<bool> wanted, double size, Pick pick, bool with_members, Workers& workers) {
  require(wanted.size == 0 || wanted.size == points.size, "the mask needs one value per point");
  const std::int32_t ticks = to_ticks(size);
  int bits = 8;
  while (bits > 0 && (1 << bits) * size > 3.3) --bits;
  const CellOf column_of(double(ticks) * (1 << bits));
  const auto key_of = [&](std::size_t row) {
    return wanted.size && !wanted[row] ? kLeaveOut : cell_key(column_of(points[row].x), column_of(points[row].y));
  };
  Grouping columns = group_rows(points.size, key_of, workers);

  const std::size_t column_count = columns.keys.size();
  std::vector<std::vector<Index>> picked(column_count), starts(column_count);
  PerWorker<ColumnThinner> thinners(workers);
  workers.ranges(column_count, 1, [&](std::size_t column, std::size_t, int worker) {
    Index* rows = columns.rows.data() + columns.starts[column];
    thinners[worker].thin(points, rows, columns.starts[column + 1] - columns.starts[column], ticks, bits, pick,
                          picked[column], starts[column]);
    if (!with_members) starts[column] = std::vector<Index>();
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
    const auto mean = [&](std::int64_t sum) {
      return std::int32_t(std::floor(double(sum) / double(voxels[voxel].size)));
    };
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

Buffer<std::uint32_t> pack_points(Span<Point> points, Workers& workers) {
  Buffer<std::uint32_t> packed(points.size);
  workers.each(points.size, kPointGrain, [&](std::size_t row) {
    const Point p = points[row];
    packed[row] = (p.x & kPackedMask) << 2 * kPackedBits | (p.y & kPackedMask) << kPackedBits | (p.z & kPackedMask);
  });
  return packed;
}

Buffer<Point> unpack_points(Span<std::uint32_t> packed, Groups<Index> voxels, Span<Point> near, Workers& workers) {
  require(near.size == voxels.size() && voxels.items.size == packed.size, "each point needs a voxel, and each a point");
  Buffer<Point> points(packed.size);
  workers.each(voxels.size(), kPointGrain / 4, [&](std::size_t voxel) {
    for (const Index row : voxels[voxel]) {
      require(row < packed.size, "a voxel names a row that doesn't exist");
      points[row] = unpacked(packed[row], near[voxel]);
    }
  });
  return points;
}

Buffer<Point> unpack_rows(Span<std::uint32_t> packed, Groups<Index> voxels, Span<Point> near, Span<Index> rows,
                          Workers& workers) {
  require(near.size == voxels.size() && voxels.items.size == packed.size, "each point needs a voxel, and each a point");
  // For each 32 rows, a bit for each that is wanted, and where the first of those stands in `rows`.
  struct Word {
    std::uint32_t bits;
    Index first;
  };
  Buffer<Word> words(packed.size / 32 + 1);
  workers.each(rows.size, kPointGrain, [&](std::size_t i) {
    require(rows[i] < packed.size && (i == 0 || rows[i - 1] < rows[i]), "the rows must exist, and ascend");
  });
  workers.ranges(words.size(), kPointGrain / 32, [&](std::size_t begin, std::size_t end, int) {
    const Index* next = std::lower_bound(rows.begin(), rows.end(), 32 * begin);
    for (std::size_t word = begin; word < end; ++word) {
      words[word] = {0, Index(next - rows.begin())};
      for (; next != rows.end() && *next / 32 == word; ++next) words[word].bits |= 1u << *next % 32;
    }
  });
  Buffer<Point> points(rows.size);
  workers.ranges(voxels.size(), kPointGrain / 4, [&](std::size_t voxel, std::size_t end, int) {
    for (std::int64_t member = voxels.starts[voxel]; member < voxels.starts[end]; ++member) {
      const Index row = voxels.items[member];
      require(row < packed.size, "a voxel names a row that doesn't exist");
      const auto [bits, first] = words[row / 32];
      const std::uint32_t bit = 1u << row % 32;
      if (!(bits & bit)) continue;
      while (voxels.starts[voxel + 1] <= member) ++voxel;
      points[first + std::bitset<32>(bits & (bit - 1)).count()] = unpacked(packed[row], near[voxel]);
    }
  });
  return points;
}

}  // namespace treex
