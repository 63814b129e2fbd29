#include "terrain/lows.hpp"

#include "base/key_index.hpp"

namespace treex {
namespace {

using namespace planes;

// Lengths are in metres.
constexpr double kLeastFilled = 0.3;  // Of the fullest cell around.
constexpr int kSquareMetre = 2;       // A level.
constexpr int kLidLevels[] = {0, kSquareMetre, 3, 4}, kCompanyLid = 1;
constexpr double kLidRoughness = 0.1, kLidRoughnessPerMetre = 0.1, kPitRoughnesses = 2.5;
constexpr double kCompanyReach = 8, kCompanyDepthShare = 0.2;
constexpr int kCompany = 2;
constexpr int kSurfacePoints = 10, kFewestOnSurface = 8;
constexpr double kSurfaceTolerance = 0.15;
constexpr float kSurfaceZWeight = 2;
constexpr double kStemStride = 0.5;
constexpr int kStemStrides = 6;

double lid_roughness(std::size_t lid) { return kLidRoughness + kLidRoughnessPerMetre * cell_size(kLidLevels[lid]); }

std::uint64_t every_other_bit(std::uint64_t bits) {
  bits = (bits | bits << 16) & 0x0000FFFF0000FFFF;
  bits = (bits | bits << 8) & 0x00FF00FF00FF00FF;
  bits = (bits | bits << 4) & 0x0F0F0F0F0F0F0F0F;
  bits = (bits | bits << 2) & 0x3333333333333333;
  return (bits | bits << 1) & 0x5555555555555555;
}

}  // namespace

std::vector<Run> cells_at(Span<Low> lows, int level) {
  std::vector<Run> cells;
  for (std::size_t i = 0; i < lows.size; ++i) {
    if (i == 0 || lows[i].cell(level) != lows[i - 1].cell(level)) cells.push_back({i, i});
    ++cells.back().end;
  }
  return cells;
}

std::vector<bool> well_filled(Span<Low> lows, const std::vector<Run>& cells, int level) {
  const CellOf cell_of(cell_size(level) * kTicksPerMetre);
  const auto key_beside = [&](Run cell, int east, int north) {
    return cell_key(cell_of(lows[cell.begin].point.x) + east, cell_of(lows[cell.begin].point.y) + north);
  };
  KeyIndex index;
  std::vector<std::size_t> areas;
  for (const Run cell : cells) {
    index.add(key_beside(cell, 0, 0));
    areas.push_back(cells_at(lows.part(cell.begin, cell.end), kSquareMetre).size());
  }
  std::vector<bool> filled(cells.size(), true);
  for (std::size_t i = 0; i < cells.size(); ++i)
    for (int around = 0; around < 9; ++around)
      if (const Index other = index.find(key_beside(cells[i], around / 3 - 1, around % 3 - 1)); other != kNoIndex)
        filled[i] = filled[i] && areas[i] >= kLeastFilled * areas[other];
  return filled;
}

LowPoints::LowPoints(Span<Point> points, Workers& workers) : all_(points.size) {
  const CellOf cell_of(cell_size(0) * kTicksPerMetre);
  const auto spread = [&](std::int32_t ticks) { return every_other_bit(cell_of(ticks) + (1 << 19)); };
  workers.each(points.size, kPointGrain, [&](std::size_t row) {
    all_[row] = {spread(points[row].x) << 1 | spread(points[row].y), points[row], Index(row)};
  });
  parallel_sort(all_, workers);
  const auto is_lower = [](const Low& a, const Low& b) { return a.point.z < b.point.z; };
  for (const int level : kLidLevels) {
    std::vector<Point> lowest;
    for (const Run cell : cells_at(all_, level))
      lowest.push_back(std::min_element(all_.begin() + cell.begin, all_.begin() + cell.end, is_lower)->point);
    lids_.push_back(std::make_unique<PointTree>(lowest, 0, workers));
    if (level == kSquareMetre) in_space_ = std::make_unique<PointTree>(lowest, kSurfaceZWeight, workers);
  }
}

Buffer<Low> LowPoints::lowest() const {
  Buffer<Low> lows;
  for (const Run cell : cells_at(all_, 0)) lows.push_back(all_[cell.begin]);
  return lows;
}

bool LowPoints::is_under_a_lid(const Low& low, PitFinder& pits) const {
  for (std::size_t i = 0; i < lids_.size(); ++i)
    if (pits.depth(*lids_[i], low.point, lid_roughness(i)) > kPitRoughnesses * lid_roughness(i)) return true;
  return false;
}

bool LowPoints::is_on_a_surface(const Low& low, NearestPoints& nearest) const {
  nearest.find(*in_space_, low.point, kSurfacePoints);
  std::vector<Offset> around;
  nearest.for_each(*in_space_, [&](Point p, Index, float) { around.emplace_back(p, low.point); });
  const Plane plane =
      robust_plane(around, {0, 0, 0}, {16 * kSurfaceTolerance, 4 * kSurfaceTolerance, 2 * kSurfaceTolerance});
  const auto is_on_it = [&](const Offset& p) { return std::abs(residual(plane, p)) < kSurfaceTolerance; };
  const auto is_beneath = [&](const Offset& p) { return residual(plane, p) < -kSurfaceTolerance; };
  return std::abs(plane[0]) < kSurfaceTolerance && std::none_of(around.begin(), around.end(), is_beneath) &&
         std::count_if(around.begin(), around.end(), is_on_it) >= kFewestOnSurface;
}

bool LowPoints::has_company(const Low& low, const Plane& surface) const {
  int company = 0;
  std::vector<NearLeaf> scratch;
  lids_[kCompanyLid]->for_each_within(low.point, squared_ticks(kCompanyReach), scratch, [&](Point other, Index) {
    const Offset offset(other, low.point);
    const bool is_another = offset.x != 0 || offset.y != 0;
    company += is_another && std::abs(residual(surface, offset) + surface[0]) < kCompanyDepthShare * surface[0];
  });
  return company >= kCompany;
}

bool LowPoints::bears_a_stem(const Low& low) const {
  const auto in_order = [](const Low& a, const Low& b) { return a.cell(kSquareMetre) < b.cell(kSquareMetre); };
  unsigned strides = 0;
  for (auto [other, end] = std::equal_range(all_.begin(), all_.end(), low, in_order); other != end; ++other) {
    const double rise = Offset(other->point, low.point).z / kStemStride;
    if (rise >= 0 && rise < kStemStrides) strides |= 1u << int(rise);
  }
  return strides == (1u << kStemStrides) - 1;
}

}  // namespace treex
