#include "terrain/cloth.hpp"

#include <utility>

namespace treex {
namespace {

// The time step is that of the authors' code. With the CSF package's own, 0.65, the cloth hangs off steep slopes.
constexpr double kTimeStep = 1, kGravity = 0.2, kDamping = 0.01;
constexpr double kLift = kGravity * kTimeStep * kTimeStep * kTimeStep * kTimeStep;
constexpr double kAtRest = 0.005;
constexpr double kSlopeStep = 0.3;

class Piece {
 public:
  Piece(Span<double> ground, std::size_t side, double* cloth)
      : ground_(ground), side_(static_cast<int>(side)), cloth_(cloth), pinned_(ground.size, 0) {
    const double start = *std::min_element(ground.begin(), ground.end()) - 0.05;
    std::fill_n(cloth, ground.size, start);
    before_.assign(ground.size, start);
  }

  // Returns the longest move of a free node.
  double step(int rigidness) {
    // The share of a height difference that `rigidness` passes close, with one end pinned and with both free.
    const double alone = 1 - std::pow(0.7, rigidness), together = (1 - std::pow(0.4, rigidness)) / 2;
    for (std::size_t node = 0; node < ground_.size; ++node)
      if (!pinned_[node])
        cloth_[node] += (cloth_[node] - std::exchange(before_[node], cloth_[node])) * (1 - kDamping) + kLift;
    for (int row = 0; row < side_; ++row)
      for (int column = 0; column < side_; ++column) tighten(row, column, alone, together);
    double longest = 0;
    for (std::size_t node = 0; node < ground_.size; ++node) {
      if (pinned_[node]) continue;
      longest = std::max(longest, std::abs(cloth_[node] - before_[node]));
      if (cloth_[node] >= ground_[node]) pin(node);
    }
    return longest;
  }

  // Lays free nodes on the ground where it runs on smoothly from a pinned one.
  void follow_slopes() {
    std::vector<int> front;
    for (std::size_t node = 0; node < ground_.size; ++node)
      if (pinned_[node]) front.push_back(static_cast<int>(node));
    while (!front.empty()) {
      const int node = front.back(), row = node / side_, column = node % side_;
      front.pop_back();
      for (const auto& [down, right] : {std::pair{0, 1}, {1, 0}, {0, -1}, {-1, 0}}) {
        const int next = node + down * side_ + right;
        if (inside(row + down, column + right) && !pinned_[next] &&
            std::abs(ground_[next] - ground_[node]) < kSlopeStep) {
          pin(next);
          front.push_back(next);
        }
      }
    }
  }

 private:
  bool inside(int row, int column) const { return row >= 0 && row < side_ && column >= 0 && column < side_; }
  void pin(std::size_t node) { cloth_[node] = ground_[node], pinned_[node] = 1; }

  void tighten(int row, int column, double alone, double together) {
    const int node = row * side_ + column;
    double height = cloth_[node];
    for (int reach = 1; reach <= 2; ++reach)
      for (int down = -reach; down <= reach; down += reach)
        for (int right = -reach; right <= reach; right += reach) {
          const int other = node + down * side_ + right;
          if (other == node || !inside(row + down, column + right) || (pinned_[node] && pinned_[other])) continue;
          const double pull = (cloth_[other] - height) * (pinned_[node] || pinned_[other] ? alone : together);
          if (!pinned_[node]) height += pull;
          if (!pinned_[other]) cloth_[other] -= pull;
        }
    cloth_[node] = height;
  }

  Span<double> ground_;
  int side_;
  double* cloth_;
  std::vector<double> before_;
  std::vector<std::uint8_t> pinned_;
};

}  // namespace

std::vector<double> drape_cloth(Span<double> ground, std::size_t side, const ClothRules& rules, Workers& workers) {
  require(side > 0 && side < 10000 && ground.size % (side * side) == 0, "the ground must be whole square pieces");
  std::vector<double> cloth(ground.size);
  const std::size_t nodes = side * side;
  workers.each(ground.size / nodes, 1, [&](std::size_t number) {
    Piece piece(ground.part(number * nodes, (number + 1) * nodes), side, &cloth[number * nodes]);
    for (int iteration = 0; iteration < rules.max_iterations && piece.step(rules.rigidness) >= kAtRest; ++iteration) {
    }
    if (rules.steep_slopes) piece.follow_slopes();
  });
  return cloth;
}

}  // namespace treex
