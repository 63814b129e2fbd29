// A short, possibly leaning piece of stem, and the points around it.
//
// A tube is judged by contrast: how much denser the points are in its wall than inside it and just outside. That
// holds at any density, and the wall is as thick as the noise measured in it.
#pragma once

#include <array>

#include "base/linear.hpp"
#include "spatial/point_tree.hpp"

namespace treex {

constexpr double kLeastNoise = 0.004, kMostNoise = 0.065;
constexpr double kSteepestLean = 1.4;

// Metres in the patch's frame.
struct Tube {
  double x, y, z;
  double lean_x, lean_y;  // Run over rise.
  double radius, noise;

  Tube at(double level) const {
    return {x + lean_x * (level - z), y + lean_y * (level - z), level, lean_x, lean_y, radius, noise};
  }
  double wall() const { return std::clamp(2.2 * noise, 0.02, 0.13); }  // Half its thickness.
  double surroundings() const { return 1.25 * radius + 1.8 * wall() + 0.11; }
  double wall_area() const {
    return kPi * (std::pow(radius + wall(), 2) - std::pow(std::max(radius - wall(), 0.0), 2));
  }
  double axis_distance(Point p) const;
  bool is_sound() const {
    return std::abs(x) < 2e5 && std::abs(y) < 2e5 && std::abs(z) < 2e5 && std::abs(lean_x) <= 2 &&
           std::abs(lean_y) <= 2 && radius > 0 && radius <= 10 && noise > 0 && noise <= 1;
  }
};

struct Support {
  double evidence;  // A log-likelihood ratio, capped in each eighth of the height so that all have to take part.
  double arc;       // The share of the circumference that has points.
  double wall_points, inner_points, outer_points;
  double lowest, highest;  // Of the points in the wall.
  double ground;           // Their mean z less their height.
};

// How far a fit may stray from where it starts, as standard deviations.
struct Slack {
  double position, lean, radius;
  double most_noise;
};

// Points with their heights above the ground, and an index over them.
struct Scene {
  Span<Point> points;
  Span<float> heights;
  PointTree tree;

  Scene(Span<Point> cloud, Span<float> above_ground, Workers& workers)
      : points(cloud), heights(above_ground), tree(cloud, 1, workers) {
    require(cloud.size == above_ground.size, "each point needs a height");
  }
};

// The points within `half_height` of a level and `reach` of an axis, in single precision from the axis there.
class Window {
 public:
  void gather(const Scene& scene, const Tube& around, double reach, double half_height);

  std::size_t size() const { return size_; }
  double half_height() const { return half_height_; }
  // Point i from the middle of the window.
  std::array<double, 3> operator[](std::size_t i) const { return {x_[i], y_[i], z_[i]}; }
  // Each point gets a random lot that depends only on its voxel. Unlike draws by index, the lowest lots stay the same
  // when other points come or go.
  void draw_lots();
  // The points with the lowest lots, among those that may line up with the middle,
  Span<Index> sample_along(std::size_t most);
  // and among those in a ring round a line through it.
  Span<Index> sample_around(double lean_x, double lean_y, double inner, double outer, std::size_t most);

  struct Line {
    int levels, near, around;  // Of 16 levels, those with a near point; points near it, and within four times that.
  };
  // The points along a line through the middle.
  Line along(double lean_x, double lean_y, double tolerance) const;
  // The same levels, and a little for each near point. A point at a border counts in part. It may return 0
  // for less than `to_beat`.
  double filled_levels(double lean_x, double lean_y, double tolerance, double to_beat) const;

  // Readies `contrast` for the tubes that lean as this one does.
  void look_along(const Tube& tube);
  // The evidence for a tube without the caps: quick, for choosing among many.
  double contrast(const Tube& tube) const;
  Support support(const Tube& tube) const;
  // Robust least squares on the distances to the wall. Also measures the noise.
  Tube refine(Tube tube, Slack slack, int iterations) const;

 private:
  struct Residuals {
    LinearSystem<5> system;
    double weights, squares;
  };

  // Calls visit(first row, distances from the axis) for each eight points.
  template <class Visit>
  void measure(const Tube& tube, Visit visit) const;
  // The points about so far from the axis, or a hair beyond. Fills `distances_`.
  Span<Index> rows_between(const Tube& tube, double from, double to) const;
  template <class Wanted>
  Span<Index> sample(std::size_t most, Wanted wanted);
  Residuals residuals(const Tube& tube) const;

  double middle_x_ = 0, middle_y_ = 0, middle_z_ = 0, half_height_ = 0;
  std::size_t size_ = 0, padded_ = 0;
  Buffer<float> x_, y_, z_, ground_;
  Buffer<std::int32_t> level_bits_;
  Buffer<std::uint32_t> lots_;
  Buffer<std::uint64_t> drawn_;
  // Seen along a lean: the symmetric matrix that foreshortens offsets in plan, and the points.
  std::array<float, 3> sight_{};
  Buffer<float> across_x_, across_y_;
  mutable Buffer<float> distances_;
  mutable Buffer<Index> rows_;
  std::vector<NearLeaf> leaves_;
};

}  // namespace treex
