// Voxel thinning. Voxels come out in an order, and with a representative, that the order of the points can't change.
#pragma once

#include "base/workers.hpp"

namespace treex {

enum class Pick { kCentral, kLowest };

struct Voxels {
  Buffer<Index> picked;         // For each voxel, the row that stands for it.
  Buffer<Index> members;        // If asked for: all rows, voxel by voxel.
  Buffer<std::int64_t> starts;  // Into `members`.
};

// `wanted` is empty, or true for the rows to use.
Voxels voxelise(Span<Point> points, Span<bool> wanted, double size, Pick pick, bool with_members, Workers& workers);

// The mean of each voxel's members, rounded down. None may be empty.
Buffer<Point> voxel_centres(Span<Point> points, Groups<Index> voxels, Workers& workers);

// For each voxel, the least label among its members other than 0, or 0.
Buffer<Label> least_labels(Groups<Index> voxels, Span<Label> labels, Workers& workers);

// Gives each of `count` rows the label of its voxel, or 0.
Buffer<Label> spread_labels(Groups<Index> voxels, Span<Label> labels, std::size_t count, Workers& workers);

// The lowest ten bits of each coordinate. Any point less than 5 cm away along each axis tells the others.
Buffer<std::uint32_t> pack_points(Span<Point> points, Workers& workers);

// `near` has such a point for each voxel.
Buffer<Point> unpack_points(Span<std::uint32_t> packed, Groups<Index> voxels, Span<Point> near, Workers& workers);

// Only the points of these ascending rows.
Buffer<Point> unpack_rows(Span<std::uint32_t> packed, Groups<Index> voxels, Span<Point> near, Span<Index> rows,
                          Workers& workers);

}  // namespace treex
