// What the networks read of a cluster of cells, and of two that may be one tree. All are numbers of about 1.
#pragma once

#include <array>

#include "canopy/middle.hpp"

namespace treex {

struct Cluster {
  Span<Ballot> ballots;
  Span<Index> rows;
  Middle middle;
  Point centre;  // On the middle, at the mean level of the cells.
  double twigs = 0;

  Cluster() = default;
  Cluster(Span<Ballot> all, Span<Index> own);
};

// Where the cells of one cluster lie beside those of another.
struct Contact {
  int pairs = 0;
  double votes_apart = 0;  // Summed over the pairs.
};

using ClusterTraits = std::array<float, 34>;
using PairTraits = std::array<float, 24>;
using RivalTraits = std::array<float, 11>;

ClusterTraits traits_of(const Cluster& cluster);
PairTraits traits_of(const Cluster& cluster, const Cluster& larger, Contact contact);
// What the cluster's cells would lose if each had to go to the best of its rivals.
RivalTraits traits_of(const Cluster& cluster, const std::vector<const Cluster*>& rivals);

}  // namespace treex
