#include "canopy/poll.hpp"

namespace treex {
namespace {

constexpr std::int32_t kCubeSide = kSquareSide / 2;
// A cube with more may hold a stem, or show the edge between two crowns.
constexpr std::int64_t kMostFineCells = 40;
// Ticks. Two cells of one size are equally far from their mean, and a millimetre would choose between them.
constexpr std::int64_t kLift = 1000;
constexpr float kLowestProxy = 3;        // Metres above the ground. Lower down lie shrubs, logs and young trees.
constexpr float kNarrowestCrown = 1.5f;  // Its radius, in metres.
// The cells within so many metres of the surface draw the crowns' outlines. There, a proxy has to be sure.
constexpr float kSurface = 2;
constexpr float kSureSpread = 0.2f;  // In crown radii.
// Metres of canopy. A taller one may be an ordinary forest with Z in feet, and it takes every vote to tell.
constexpr float kTallestCanopy = 45;

bool may_be_proxy(const Vote& vote) {
  const Guess& guess = vote.guesses[0];
  const float radius = vote.crown_radius;
  const bool is_in_wide_crown = radius > kNarrowestCrown && Plan{guess.x, guess.y}.length() < radius;
  const bool is_in_usual_canopy = vote.height > kLowestProxy && vote.height + vote.outlook.shelter < kTallestCanopy;
  const bool is_sure_enough = vote.outlook.depth > kSurface || guess.spread < kSureSpread * radius;
  return is_in_wide_crown && is_in_usual_canopy && is_sure_enough;
}

// Polls one square after another. Within a square, a cell goes by its number in the describer.
class SquarePoll {
 public:
  // The result holds until the next call. `vote_of_cell` gets the numbers within the square.
  const Poll& poll(const Surroundings& around, const Cells& cells, const std::vector<Layer>& network, Span<Index> rows,
                   Buffer<Label>& vote_of_cell) {
    describer_.enter(around, cells.places, cells.heights, rows);
    start_votes(cells);
    choose_proxies();
    ask(network, [&](Index cell) { return proxies_[cell] == cell; });
    const auto is_left_to_itself = [&](Index cell) {
      return proxies_[cell] != cell && !may_be_proxy(votes_[proxies_[cell]]);
    };
    for (const Index cell : ask(network, is_left_to_itself)) proxies_[cell] = cell;
    return counted(vote_of_cell);
  }

 private:
  void start_votes(const Cells& cells) {
    votes_.clear();
    for (const Index row : describer_.rows())
      votes_.push_back(
          {cells.places[row], float(cells.heights[row]), float(cells.fine_cells[row]), 1, 1, {}, 0, 0, 0, {}});
  }

  void choose_proxies() {
    const CellOf cube_of(kCubeSide);
    by_cube_.clear();
    for (Index cell = 0; cell < votes_.size(); ++cell) {
      const Point p = votes_[cell].place;
      by_cube_.push_back({cell_key(cube_of(p.x), cube_of(p.y), cube_of(p.z)), cell});
    }
    std::sort(by_cube_.begin(), by_cube_.end());
    proxies_.resize(votes_.size());
    for (std::size_t from = 0, to = 0; from < by_cube_.size(); from = to) {
      cube_.clear();
      for (; to < by_cube_.size() && by_cube_[to].first == by_cube_[from].first; ++to)
        cube_.push_back(by_cube_[to].second);
      choose_proxy(cube_);
    }
  }

  // Of a sparse cube, that is the cell nearest to a place just over the mean of its fine cells. In a dense cube, each
  // cell votes for itself.
  void choose_proxy(Span<Index> cube) {
    const Point corner = votes_[cube[0]].place;
    std::int64_t fine_cells = 0, x = 0, y = 0, z = 0;
    for (const Index cell : cube) {
      const Vote& vote = votes_[cell];
      const auto weight = std::int64_t(vote.fine_cells);
      fine_cells += weight;
      x += weight * (vote.place.x - corner.x);
      y += weight * (vote.place.y - corner.y);
      z += weight * (vote.place.z - corner.z);
    }
    const auto squared_distance = [&](Index cell) {
      const Point p = votes_[cell].place;
      const std::int64_t dx = p.x - corner.x - x / fine_cells, dy = p.y - corner.y - y / fine_cells,
                         dz = p.z - corner.z - z / fine_cells - kLift;
      return dx * dx + dy * dy + dz * dz;
    };
    const auto is_nearer = [&](Index a, Index b) { return squared_distance(a) < squared_distance(b); };
    const Index nearest = *std::min_element(cube.begin(), cube.end(), is_nearer);
    for (const Index cell : cube) proxies_[cell] = fine_cells <= kMostFineCells ? nearest : cell;
  }

  // Returns the cells that it has asked.
  template <class IsWanted>
  Span<Index> ask(const std::vector<Layer>& network, IsWanted is_wanted) {
    asked_.clear();
    for (Index cell = 0; cell < votes_.size(); ++cell)
      if (is_wanted(cell)) asked_.push_back(cell);
    const Descriptions& descriptions = describer_.describe(asked_);
    const Buffer<float> outputs = apply_network(network, descriptions.terms.data(), asked_.size());
    for (std::size_t i = 0; i < asked_.size(); ++i) {
      Vote& vote = votes_[asked_[i]];
      vote.outlook = descriptions.outlooks[i];
      read_outputs(&outputs[i * kVoteOutputs], descriptions.frames[i], vote);
    }
    return asked_;
  }

  // Adds each cell to its proxy's vote.
  const Poll& counted(Buffer<Label>& vote_of_cell) {
    const Span<Index> rows = describer_.rows();
    Poll& poll = result_;
    poll.votes.clear();
    poll.voters.clear();
    for (Index cell = 0; cell < rows.size; ++cell) {
      if (proxies_[cell] != cell) continue;
      poll.votes.push_back(votes_[cell]);
      poll.voters.push_back(rows[cell]);
      vote_of_cell[rows[cell]] = Label(poll.votes.size());
    }
    for (Index cell = 0; cell < rows.size; ++cell) {
      if (proxies_[cell] == cell) continue;
      const Label number = vote_of_cell[rows[cell]] = vote_of_cell[rows[proxies_[cell]]];
      Vote& vote = poll.votes[number - 1];
      const float fine_cells = vote.fine_cells + votes_[cell].fine_cells;
      vote.weight = lesser(vote.weight * fine_cells / vote.fine_cells, 1.f);
      vote.fine_cells = fine_cells;
      vote.cells += 1;
    }
    return poll;
  }

  Describer describer_;
  Poll result_;
  std::vector<Vote> votes_;
  std::vector<Index> proxies_, asked_, cube_;
  std::vector<std::pair<std::uint64_t, Index>> by_cube_;
};

}  // namespace

Poll poll_cells(const Surroundings& around, const Cells& cells, const std::vector<Layer>& network, Workers& workers) {
  require(outputs_of(network, around.width()) == kVoteOutputs, "the network must give a vote");
  require(cells.fine_cells.size == cells.places.size, "each cell needs a size");
  const Grouping grouping = group_squares(cells.places, kSquareSide, workers);
  const Groups<Index> squares{grouping.rows, grouping.starts};
  const std::size_t cell_count = cells.places.size;
  Poll all{{}, {}, Buffer<Label>(cell_count)};
  // The squares' votes are kept as they come in, and then put in order. The room that stays unused takes no memory.
  Poll unordered{Buffer<Vote>(cell_count), Buffer<Index>(cell_count), {}};
  std::atomic<Index> used{0};
  std::vector<Index> kept_at(squares.size()), firsts(squares.size() + 1, 0);
  PerWorker<SquarePoll> polls(workers);
  workers.ranges(squares.size(), 1, [&](std::size_t square, std::size_t, int worker) {
    for (const Index row : squares[square]) require(cells.fine_cells[row] > 0, "a cell is empty");
    const Poll& part = polls[worker].poll(around, cells, network, squares[square], all.vote_of_cell);
    const Index count = firsts[square + 1] = Index(part.votes.size());
    kept_at[square] = used.fetch_add(count);
    std::copy_n(part.votes.data(), count, &unordered.votes[kept_at[square]]);
    std::copy_n(part.voters.data(), count, &unordered.voters[kept_at[square]]);
  });

  std::partial_sum(firsts.begin(), firsts.end(), firsts.begin());
  all.votes.resize(used);
  all.voters.resize(used);
  workers.each(squares.size(), 64, [&](std::size_t square) {
    const Index first = firsts[square], count = firsts[square + 1] - first;
    std::copy_n(&unordered.votes[kept_at[square]], count, &all.votes[first]);
    std::copy_n(&unordered.voters[kept_at[square]], count, &all.voters[first]);
    for (const Index row : squares[square]) all.vote_of_cell[row] += first;
  });
  return all;
}

}  // namespace treex
