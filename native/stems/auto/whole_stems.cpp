#include "stems/auto/whole_stems.hpp"

#include <numeric>

#include "base/key_index.hpp"

namespace treex {
namespace {

constexpr double kCell = 1.5;         // Metres in plan.
constexpr double kLeastShared = 0.6;  // Of a copy's tubes, at the levels where both run.
constexpr double kLongestGap = 4;
constexpr double kMostOffset = 0.08;  // Between two parts, beyond the bark.
constexpr double kMostThickening = 1.6;
constexpr double kMostBlurring = 1.5;
constexpr std::size_t kEnd = 4;  // Tubes.

Tube mean_of(Span<TracedTube> tubes) {
  Tube mean{};
  for (const auto& [tube, support] : tubes)
    for (const auto part : {&Tube::x, &Tube::y, &Tube::z, &Tube::lean_x, &Tube::lean_y, &Tube::radius, &Tube::noise})
      mean.*part += tube.*part / double(tubes.size);
  return mean;
}

Tube lower_end(Span<TracedTube> trace) { return mean_of(trace.part(0, lesser(kEnd, trace.size))); }
Tube upper_end(Span<TracedTube> trace) {
  return mean_of(trace.part(trace.size - lesser(kEnd, trace.size), trace.size));
}
double apart(const Tube& a, const Tube& b) { return std::sqrt((a.x - b.x) * (a.x - b.x) + (a.y - b.y) * (a.y - b.y)); }

bool runs_beside(const Tube& tube, const Trace& stem) {
  return tube.z > stem.front().tube.z - 0.1 && tube.z < stem.back().tube.z + 0.1;
}

bool lies_in(const Tube& tube, const Trace& stem) {
  const auto is_lower = [&](const TracedTube& piece) { return piece.tube.z < tube.z - 0.2; };
  const Tube other = std::partition_point(stem.begin(), stem.end() - 1, is_lower)->tube.at(tube.z);
  return runs_beside(tube, stem) && apart(tube, other) < greater(tube.radius, other.radius);
}

// Whether a part carries a stem on from one of its ends. What is far more blurred is foliage.
bool carries_on(const Tube& end, const Tube& part) {
  const double between = (end.z + part.z) / 2, thick = greater(end.radius, part.radius);
  return std::abs(end.z - part.z) < kLongestGap + 0.4 * kEnd &&
         thick < kMostThickening * lesser(end.radius, part.radius) + 0.01 &&
         part.noise < kMostBlurring * end.noise + 0.01 &&
         apart(end.at(between), part.at(between)) < thick + kMostOffset;
}

// Whether the trace is on that stem, which then gains what the trace has beyond it.
bool absorb(Trace& stem, Span<TracedTube> trace) {
  std::size_t below = 0, beside = 0, inside = 0;
  for (const auto& [tube, support] : trace) {
    below += !runs_beside(tube, stem) && tube.z < stem.front().tube.z;
    beside += runs_beside(tube, stem);
    inside += lies_in(tube, stem);
  }
  if (double(inside) < kLeastShared * double(beside)) return false;
  const auto under = trace.part(0, below), over = trace.part(below + beside, trace.size);
  const bool goes_down = under.size && carries_on(lower_end(stem), upper_end(under));
  const bool goes_up = over.size && carries_on(upper_end(stem), lower_end(over));
  if (goes_up) stem.insert(stem.end(), over.begin(), over.end());
  if (goes_down) stem.insert(stem.begin(), under.begin(), under.end());
  return goes_up || goes_down || 2 * inside > trace.size;
}

double clarity(Span<TracedTube> trace) {
  double total = 0;
  for (const auto& [tube, support] : trace) total += support.evidence * support.arc / (tube.noise + 0.01);
  return total;
}

class StemIndex {
 public:
  void add(Span<TracedTube> trace, Index number) {
    for (const auto& [tube, support] : trace) {
      const Index cell = cells_.add(key_of(tube, 4));
      stems_.resize(cells_.size());
      if (stems_[cell].empty() || stems_[cell].back() != number) stems_[cell].push_back(number);
    }
  }

  // In ascending order.
  std::vector<Index> near(Span<TracedTube> trace) const {
    std::vector<Index> found;
    for (std::size_t i = 0; i < trace.size; ++i)
      for (int around = 0; around < 9 && (i == 0 || key_of(trace[i].tube, 4) != key_of(trace[i - 1].tube, 4)); ++around)
        if (const Index cell = cells_.find(key_of(trace[i].tube, around)); cell != kNoIndex)
          found.insert(found.end(), stems_[cell].begin(), stems_[cell].end());
    std::sort(found.begin(), found.end());
    found.erase(std::unique(found.begin(), found.end()), found.end());
    return found;
  }

 private:
  // Of the nine cells round a tube, the fifth is its own.
  static std::uint64_t key_of(const Tube& tube, int around) {
    return cell_key(std::int64_t(std::floor(tube.x / kCell)) + around / 3 - 1,
                    std::int64_t(std::floor(tube.y / kCell)) + around % 3 - 1);
  }

  KeyIndex cells_;
  std::vector<std::vector<Index>> stems_;
};

}  // namespace

std::vector<Trace> join_traces(Groups<TracedTube> traces, Workers& workers) {
  check_traces(traces);
  std::vector<std::pair<double, Index>> ranked;
  for (Index i = 0; i < traces.size(); ++i) ranked.push_back({-greater(0.0, clarity(traces[i])), i});
  std::sort(ranked.begin(), ranked.end());
  std::vector<Trace> stems(traces.size());
  StemIndex index;
  for (Index place = 0; place < ranked.size(); ++place) {
    if (place % 256 == 0) workers.poll();
    const auto trace = traces[ranked[place].second];
    Index owner = place;
    for (const Index other : index.near(trace))
      if (owner == place && absorb(stems[ranked[other].second], trace)) owner = other;
    if (owner == place) stems[ranked[place].second].assign(trace.begin(), trace.end());
    index.add(trace, owner);
  }
  stems.erase(std::remove_if(stems.begin(), stems.end(), [](const Trace& stem) { return stem.empty(); }), stems.end());
  return stems;
}

std::vector<Trace> part_stems(Groups<TracedTube> stems, Workers& workers) {
  check_traces(stems);
  std::vector<Trace> parted(stems.size());
  StemIndex index;
  for (Index number = 0; number < stems.size(); ++number) {
    if (number % 256 == 0) workers.poll();
    const std::vector<Index> others = index.near(stems[number]);
    for (const TracedTube& piece : stems[number])
      if (std::none_of(others.begin(), others.end(), [&](Index other) { return lies_in(piece.tube, parted[other]); }))
        parted[number].push_back(piece);
    if (parted[number].empty()) parted[number].assign(stems[number].begin(), stems[number].end());
    index.add(parted[number], number);
  }
  return parted;
}

}  // namespace treex
