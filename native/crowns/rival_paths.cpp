#include "crowns/rival_paths.hpp"

namespace treex {
namespace {

constexpr double kDearest = 1500;  // Beyond this, claims have long decided.

// Dijkstra's search, in which each supervoxel takes a path from each of two trees.
class RivalSearch {
 public:
  RivalSearch(const SupervoxelGraph& graph, const SupervoxelGraph& priced, const Costs& costs, Workers& workers)
      : graph_(graph),
        priced_(priced),
        costs_(costs),
        textures_(textures_of(graph, workers)),
        nodes_(graph.centres.size()) {
    for (const Index supervoxel : graph.supervoxel_of) ++nodes_[supervoxel].voxels;
  }

  std::vector<PathStep> run() {
    for (Index supervoxel = 0; supervoxel < nodes_.size(); ++supervoxel) {
      offer({costs_.seeded(supervoxel), supervoxel, kNoIndex});
      offer({costs_.claimed(supervoxel), supervoxel, kNoIndex});
    }
    while (!waiting_.empty()) {
      const Arrival arrival = waiting_.top();
      waiting_.pop();
      if (nodes_[arrival.at].awaits(arrival.path)) take(arrival);
    }
    return std::move(steps_);
  }

 private:
  struct Arrival {
    Path path;
    Index at, before;
    bool operator<(const Arrival& other) const { return path.cost > other.path.cost; }
  };
  struct Node {
    Path best, second;  // Of two labels.
    Index best_step = kNoIndex, voxels = 0;

    bool awaits(const Path& path) const {
      const Path& kept = best_step == kNoIndex ? best : second;
      return path.cost == kept.cost && path.label == kept.label;
    }
  };

  void offer(const Arrival& arrival) {
    const Path& path = arrival.path;
    Node& node = nodes_[arrival.at];
    if (!(path.cost < lesser(node.second.cost, kDearest))) return;
    if (path.cost < node.best.cost) {
      if (path.label != node.best.label) node.second = node.best;
      node.best = path;
    } else if (path.label != node.best.label) {
      node.second = path;
    } else {
      return;
    }
    waiting_.push(arrival);
  }

  void take(const Arrival& arrival) {
    const auto number = Index(steps_.size());
    steps_.push_back(described(arrival));
    headings_.push_back(arrival.path.heading);
    Node& node = nodes_[arrival.at];
    if (node.best_step == kNoIndex) node.best_step = number;
    auto walk = costs_.walker(arrival.at, arrival.path);
    for (const Link& link : priced_.links_of(arrival.at)) {
      if (link.to == kNoIndex) break;
      if (arrival.path.cost < nodes_[link.to].second.cost) offer({walk(Edge::of(link)), link.to, number});
    }
  }

  PathStep described(const Arrival& arrival) const {
    const auto& [path, at, before] = arrival;
    PathStep step{graph_.first_row[at],
                  nodes_[at].voxels,
                  tree_of(path.label),
                  before,
                  nodes_[at].best_step,
                  float(path.cost),
                  {},
                  {},
                  0,
                  0,
                  0,
                  0,
                  {},
                  0};
    step.place = costs_.place_features(before == kNoIndex ? at : path.from, path.label);
    if (before == kNoIndex) {
      if (costs_.kinds()[at])
        step.climbs = costs_.climbs_to(at);
      else
        step.claim = step.cost;
      return step;
    }
    const Span<Link> links = graph_.links_of(path.from);
    const auto leads_here = [&](const Link& link) { return link.to == arrival.at && link.weight > 0; };
    const float strength = std::find_if(links.begin(), links.end(), leads_here)->weight;
    const Offset d = offset_between(graph_.centres[path.from], graph_.centres[at]);
    const Course course = Course::of(d, headings_[before], costs_.tolls_at(path.from, path.label).outward);
    step.link = link_features(strength, d, textures_[path.from], textures_[at]);
    step.length = d.length();
    step.gap = gap_of(strength);
    step.turning = course.turning;
    step.inward = course.inward;
    return step;
  }

  const SupervoxelGraph &graph_, &priced_;
  const Costs& costs_;
  Buffer<Texture> textures_;
  std::vector<Node> nodes_;
  std::priority_queue<Arrival> waiting_;
  std::vector<PathStep> steps_;
  std::vector<Offset> headings_;  // By step.
};

}  // namespace

std::vector<PathStep> rival_paths(Span<Point> points, Span<float> heights, Span<Label> seeds, Span<double> diameters,
                                  Span<Vote> votes, Span<Index> cells, const PathRules& rules, Workers& workers) {
  require(heights.size == points.size, "each point needs a height");
  const Buffer<Label> labels = starting_labels(heights, seeds, diameters.size, rules, workers);
  const Claims claims(votes, cells, seeds, diameters.size, workers);
  const SupervoxelGraph graph = supervoxel_graph(points, labels, rules.spacing, rules.longest_link(), workers);
  const Costs costs(graph, labels, heights, cells, diameters, claims, rules.places, workers);
  SupervoxelGraph priced = graph;
  price_links(priced, costs.kinds(), rules.links, workers);
  return RivalSearch(graph, priced, costs, workers).run();
}

}  // namespace treex
