// Wood or leaf, tree by tree. A first network judges each voxel by the shapes round it. A second judges it again, by
// the shape of that likely wood and by what it carries. No point outside a tree has any say.
#pragma once

#include "wood/perceptron.hpp"

namespace treex {

using Perceptron = std::vector<Weights>;

// 1 for wood among the rows of the trees, and 0 for all else.
Buffer<std::uint8_t> label_wood(Span<Point> points, Span<float> heights, Groups<Index> trees, const Perceptron& first,
                                const Perceptron& second, Workers& workers);

struct WoodExamples {
  Buffer<float> rows;      // For each voxel.
  Buffer<Index> voxel_of;  // For each point.
};

// What the first network reads of one tree, or if that is given, what the second reads.
WoodExamples wood_examples(Span<Point> points, Span<float> heights, const Perceptron& first);

}  // namespace treex
