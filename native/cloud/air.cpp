#include "cloud/air.hpp"

#include <array>
#include <bitset>

#include "base/grouping.hpp"
#include "base/simd.hpp"

namespace treex::air {
namespace {

constexpr int kColumns = kBlock * kBlock;
constexpr double kTopShare = 0.02;  // A block's air ends at the level that this share of its cubes exceed.
// Cubic metres that are added to a block's air, so that one with little doesn't seem dusty.
constexpr double kLeastAir = kColumns;
constexpr int kMostTopCubes = 2 * kWidestSwarm * kWidestSwarm;  // What a swarm can fill of its two highest levels.
// A cube is surely vegetation or ground if it holds more cells than by chance, and so many more for each point in a
// cubic metre of open air.
constexpr double kMostByChance = 2, kMostPerDust = 4;
constexpr std::int32_t kNoLevel = -kMaxTicks;

struct Place {
  std::int32_t x, y;
  static Place of(std::uint64_t key) {
    return {std::int32_t(Index(key >> 32) ^ 0x80000000u), std::int32_t(Index(key) ^ 0x80000000u)};
  }
};

std::int32_t floor_divided(std::int32_t value, std::int32_t by) { return (value - (value < 0) * (by - 1)) / by; }

// Calls visit(number) for the cell of this key and those of the eight round it, if they are in the index.
template <class Visit>
void for_each_around(const KeyIndex& index, std::uint64_t key, Visit visit) {
  const Place place = Place::of(key);
  for (int around = 0; around < 9; ++around) {
    const Index number = index.find(cell_key(place.x + around / 3 - 1, place.y + around % 3 - 1));
    if (number != kNoIndex) visit(number);
  }
}

struct Cube {
  std::int32_t level, cells;
};

struct Block {
  std::vector<Cube> cubes;                   // Column by column.
  std::array<Index, kColumns + 1> starts{};  // Into `cubes`.
  double singles = 0, empties = 0;           // The cubes of its air that hold one cell, and none.

  Span<Cube> column(int number) const { return Span<Cube>(cubes).part(starts[number], starts[number + 1]); }
};

// One for each thread.
class CubeCounter {
 public:
  void count(Span<Point> points, Span<Index> rows, Block& block) {
    constexpr auto kCube = Index(kTicksPerMetre), kCell = kCube / kCellsAcross;
    // Ticks are counted from whole blocks further down, so that none is negative. That shifts levels, but no column.
    static_assert(kMaxTicks % (kBlock * kCube) == 0);
    index_.clear();
    cells_.clear();
    Index current_key = kNoIndex, cube = 0;
    for (const Index row : rows) {
      const Index x = points[row].x + kMaxTicks, y = points[row].y + kMaxTicks, z = points[row].z + kMaxTicks;
      const Index key = z / kCube * kColumns + x / kCube % kBlock * kBlock + y / kCube % kBlock;
      if (key != current_key) {
        current_key = key;
        cube = index_.add(key);
        if (cube == cells_.size()) cells_.emplace_back();
      }
      cells_[cube][(x % kCube / kCell * kCellsAcross + y % kCube / kCell) * kCellsAcross + z % kCube / kCell] = true;
    }
    const auto& keys = index_.keys();
    for (const std::uint64_t key : keys) ++block.starts[key % kColumns + 1];
    std::partial_sum(block.starts.begin(), block.starts.end(), block.starts.begin());
    auto next = block.starts;
    block.cubes.resize(keys.size());
    for (cube = 0; cube < keys.size(); ++cube)
      block.cubes[next[keys[cube] % kColumns]++] = {std::int32_t(keys[cube] / kColumns),
                                                    std::int32_t(cells_[cube].count())};
  }

  // The level at which the block's air ends.
  std::int32_t top_of(const Block& block) {
    levels_.clear();
    for (const Cube cube : block.cubes) levels_.push_back(cube.level);
    const auto top = levels_.end() - 1 - std::ptrdiff_t(kTopShare * double(levels_.size()));
    std::nth_element(levels_.begin(), top, levels_.end());
    return *top;
  }

 private:
  KeyIndex index_;
  std::vector<std::bitset<kCellsAcross * kCellsAcross * kCellsAcross>> cells_;
  std::vector<std::int32_t> levels_;
};

void measure_air(std::int32_t top, Block& block, BlockAir& air) {
  for (int column = 0; column < kColumns; ++column) {
    std::int32_t bottom = top + 1, filled = 0, singles = 0;
    for (const Cube cube : block.column(column)) {
      bottom = lesser(bottom, cube.level);
      filled += cube.level <= top;
      singles += (cube.level <= top) & (cube.cells == 1);
    }
    air.area += block.column(column).size > 0;
    air.volume += top + 1 - bottom;
    block.singles += singles;
    block.empties += top + 1 - bottom - filled;
  }
}

// The levels at the top of one square of the canopy.
struct SquareTop {
  std::int32_t top = kNoLevel, solid_top = kNoLevel;
  std::int32_t under_gap = kNoLevel;  // The highest under an empty level that lies near the top, if there is one.
  std::int32_t top_cubes = 0;         // How many cubes the two highest levels have.

  bool hangs() const { return under_gap != kNoLevel; }
};

class AirSurvey {
 public:
  AirSurvey(Span<Point> points, Workers& workers) : workers_(workers) {
    const Grouping grouping = group_squares(points, to_ticks(kBlock), workers);
    const Groups<Index> rows{grouping.rows, grouping.starts};
    air_.block_keys = grouping.keys;
    air_.blocks.resize(rows.size());
    blocks_.resize(rows.size());
    for (const std::uint64_t key : grouping.keys) block_index_.add(key);
    PerWorker<CubeCounter> counters(workers);
    workers.ranges(rows.size(), 1, [&](std::size_t block, std::size_t, int worker) {
      counters[worker].count(points, rows[block], blocks_[block]);
      measure_air(counters[worker].top_of(blocks_[block]), blocks_[block], air_.blocks[block]);
    });
  }

  Air run() {
    estimate_dust();
    find_square_tops();
    const auto& keys = square_index_.keys();
    std::vector<std::uint8_t> is_in_sky(keys.size()), is_hanging(keys.size());
    workers_.each(keys.size(), 1024, [&](std::size_t square) {
      is_in_sky[square] = lies_in_the_sky(square);
      is_hanging[square] = hangs_over_the_canopy(square);
    });
    for (std::size_t square = 0; square < keys.size(); ++square) {
      if (is_hanging[square]) air_.hanging_squares.push_back(keys[square]);
      if (is_in_sky[square])
        for_each_column(square, [&](Index block, Span<Cube>) { air_.blocks[block].reaches_the_sky = 1; });
    }
    std::sort(air_.hanging_squares.begin(), air_.hanging_squares.end());
    return std::move(air_);
  }

 private:
  // By Poisson's law, the density of dust is the number of cubes with one point over the number of empty ones.
  void estimate_dust() {
    workers_.each(blocks_.size(), 1024, [&](std::size_t block) {
      double singles = 0, empties = 0;
      for_each_around(block_index_, air_.block_keys[block], [&](Index other) {
        singles += blocks_[other].singles;
        empties += blocks_[other].empties;
      });
      const double in_block = blocks_[block].singles / (blocks_[block].empties + kLeastAir);
      air_.blocks[block].most_dust = std::max(singles / (empties + kBlock), in_block);
    });
  }

  // Calls visit(block, cubes) for each column of a square that has cubes.
  template <class Visit>
  void for_each_column(std::size_t square, Visit visit) const {
    const Place place = Place::of(square_index_.keys()[square]);
    for (std::int32_t x = place.x * kCanopyCell; x < (place.x + 1) * kCanopyCell; ++x)
      for (std::int32_t y = place.y * kCanopyCell; y < (place.y + 1) * kCanopyCell; ++y) {
        const Index block = block_index_.find(cell_key(floor_divided(x, kBlock), floor_divided(y, kBlock)));
        if (block == kNoIndex) continue;
        const Span<Cube> cubes = blocks_[block].column(int(Index(x) % kBlock * kBlock + Index(y) % kBlock));
        if (cubes.size > 0) visit(block, cubes);
      }
  }

  void find_square_tops() {
    for (const std::uint64_t key : air_.block_keys) {
      const Place block = Place::of(key);
      for (int x = floor_divided(block.x * kBlock, kCanopyCell); x * kCanopyCell < (block.x + 1) * kBlock; ++x)
        for (int y = floor_divided(block.y * kBlock, kCanopyCell); y * kCanopyCell < (block.y + 1) * kBlock; ++y)
          square_index_.add(cell_key(x, y));
    }
    tops_.resize(square_index_.size());
    workers_.each(tops_.size(), 64, [&](std::size_t square) { tops_[square] = top_of(square); });
  }

  SquareTop top_of(std::size_t square) const {
    SquareTop found;
    for_each_column(square, [&](Index block, Span<Cube> cubes) {
      const double most_cells = kMostByChance + kMostPerDust * air_.blocks[block].most_dust;
      for (const Cube cube : cubes) {
        found.top = greater(found.top, cube.level);
        found.solid_top = greater(found.solid_top, cube.cells > most_cells ? cube.level : kNoLevel);
      }
    });

    // A bird hangs over an empty level. The last depth stands for all that are deeper.
    constexpr int kDeep = kWidestSwarm + 2;
    std::int32_t counts[kDeep + 1] = {}, highest_deep = kNoLevel;
    for_each_column(square, [&](Index, Span<Cube> cubes) {
      for (const Cube cube : cubes) {
        const std::int32_t depth = found.top - cube.level;
        ++counts[lesser(depth, kDeep)];
        highest_deep = greater(highest_deep, depth >= kDeep ? cube.level : kNoLevel);
      }
    });
    found.top_cubes = counts[0] + counts[1];
    int depth = int(std::find(counts, counts + kDeep, 0) - counts);
    if (depth == kDeep) return found;
    while (depth < kDeep && counts[depth] == 0) ++depth;
    found.under_gap = depth < kDeep ? found.top - depth : highest_deep;
    return found;
  }

  bool lies_in_the_sky(std::size_t square) const {
    std::int32_t canopy = kNoLevel;
    for_each_around(square_index_, square_index_.keys()[square],
                    [&](Index other) { canopy = greater(canopy, tops_[other].solid_top); });
    return tops_[square].top > canopy + kSky;
  }

  bool hangs_over_the_canopy(std::size_t square) const {
    if (!tops_[square].hangs()) return false;
    const std::int32_t top = tops_[square].top;
    std::int32_t canopy = kNoLevel, top_cubes = 0;
    for_each_around(square_index_, square_index_.keys()[square], [&](Index number) {
      const SquareTop& other = tops_[number];
      canopy = greater(canopy, other.hangs() ? other.under_gap : other.top);
      if (other.top >= top - 1) top_cubes += other.top_cubes;
    });
    // A closed canopy hangs over empty air too, but it is wide.
    return top > canopy && top_cubes <= kMostTopCubes;
  }

  Workers& workers_;
  Air air_;
  std::vector<Block> blocks_;
  KeyIndex block_index_, square_index_;
  std::vector<SquareTop> tops_;
};

}  // namespace

Air look_at_air(Span<Point> points, Workers& workers) { return AirSurvey(points, workers).run(); }

}  // namespace treex::air
