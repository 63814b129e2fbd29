// The records that C++ and Python share. Python takes its dtypes from here, so the two can't drift apart.
#include <cstddef>

#include "bindings/arrays.hpp"
#include "canopy/votes.hpp"
#include "cloud/frame.hpp"
#include "crowns/rival_paths.hpp"
#include "inventory/crown_shape.hpp"
#include "inventory/top_signs.hpp"
#include "stems/auto/candidate.hpp"
#include "tubes/tracing.hpp"

namespace treex {
namespace {

struct RecordMember {
  const char *name, *format;
  std::size_t offset;
};

// The members must fill the record, in their order.
template <class Record>
py::dtype dtype_of(std::initializer_list<RecordMember> members) {
  py::list fields;
  std::size_t end = 0;
  for (const RecordMember& member : members) {
    require(member.offset == end, "a shared record has a member that isn't declared");
    fields.append(py::make_tuple(member.name, member.format));
    end += py::dtype::from_args(py::str(member.format)).itemsize();
  }
  require(end == sizeof(Record), "a shared record has a member that isn't declared");
  return py::dtype::from_args(fields);
}

}  // namespace

#define MEMBER(record, name, format) {#name, format, offsetof(record, name)}
#define INNER(record, part, name, format) {#name, format, offsetof(record, part.name)}

void bind_records(py::module_& module) {
  module.attr("TUBE") = dtype_of<TracedTube>({
      INNER(TracedTube, tube, x, "f8"),
      INNER(TracedTube, tube, y, "f8"),
      INNER(TracedTube, tube, z, "f8"),
      INNER(TracedTube, tube, lean_x, "f8"),
      INNER(TracedTube, tube, lean_y, "f8"),
      INNER(TracedTube, tube, radius, "f8"),
      INNER(TracedTube, tube, noise, "f8"),
      INNER(TracedTube, support, evidence, "f8"),
      INNER(TracedTube, support, arc, "f8"),
      INNER(TracedTube, support, wall_points, "f8"),
      INNER(TracedTube, support, inner_points, "f8"),
      INNER(TracedTube, support, outer_points, "f8"),
      INNER(TracedTube, support, lowest, "f8"),
      INNER(TracedTube, support, highest, "f8"),
      INNER(TracedTube, support, ground, "f8"),
  });
  module.attr("VOTE") = dtype_of<Vote>({
      MEMBER(Vote, place, "(3,)i4"),
      MEMBER(Vote, height, "f4"),
      MEMBER(Vote, fine_cells, "f4"),
      MEMBER(Vote, cells, "f4"),
      MEMBER(Vote, zoom, "f4"),
      INNER(Vote, outlook, depth, "f4"),
      INNER(Vote, outlook, shelter, "f4"),
      INNER(Vote, outlook, scanned, "f4"),
      MEMBER(Vote, no_tree, "f4"),
      MEMBER(Vote, crown_radius, "f4"),
      MEMBER(Vote, weight, "f4"),
      MEMBER(Vote, guesses, "(3,6)f4"),
  });
  module.attr("CANDIDATE") = dtype_of<Candidate>({
      MEMBER(Candidate, anchor, "(3,)i4"),
      MEMBER(Candidate, trace, "u4"),
      MEMBER(Candidate, x, "f4"),
      MEMBER(Candidate, y, "f4"),
      MEMBER(Candidate, lean_x, "f4"),
      MEMBER(Candidate, lean_y, "f4"),
      MEMBER(Candidate, top, "f4"),
      MEMBER(Candidate, radius, "f4"),
      MEMBER(Candidate, ground, "f4"),
      MEMBER(Candidate, zoom, "f4"),
  });
  module.attr("EDGE") = dtype_of<ListedEdge>({
      MEMBER(ListedEdge, from, "u4"),
      MEMBER(ListedEdge, to, "u4"),
      MEMBER(ListedEdge, length, "f4"),
      MEMBER(ListedEdge, gap, "f4"),
      MEMBER(ListedEdge, features, "(12,)f4"),
  });
  module.attr("PATH_STEP") = dtype_of<PathStep>({
      MEMBER(PathStep, row, "u4"),
      MEMBER(PathStep, voxels, "u4"),
      MEMBER(PathStep, tree, "u4"),
      MEMBER(PathStep, before, "u4"),
      MEMBER(PathStep, cheaper, "u4"),
      MEMBER(PathStep, cost, "f4"),
      MEMBER(PathStep, link, "(12,)f4"),
      MEMBER(PathStep, place, "(11,)f4"),
      MEMBER(PathStep, length, "f4"),
      MEMBER(PathStep, gap, "f4"),
      MEMBER(PathStep, turning, "f4"),
      MEMBER(PathStep, inward, "f4"),
      MEMBER(PathStep, climbs, "(2,)f4"),
      MEMBER(PathStep, claim, "f4"),
  });
  module.attr("CROWN") = dtype_of<CrownMeasures>({
      MEMBER(CrownMeasures, top, "f8"),
      MEMBER(CrownMeasures, base, "f8"),
      MEMBER(CrownMeasures, area, "f8"),
      MEMBER(CrownMeasures, volume, "f8"),
      MEMBER(CrownMeasures, top_x, "f8"),
      MEMBER(CrownMeasures, top_y, "f8"),
  });
  module.attr("TOP_SIGNS") = dtype_of<TopSigns>({
      MEMBER(TopSigns, low_bark, "f8"),
      MEMBER(TopSigns, one_sidedness, "f8"),
      MEMBER(TopSigns, upper_part, "f8"),
      MEMBER(TopSigns, upper_cubes, "f8"),
      MEMBER(TopSigns, upper_bark, "f8"),
      MEMBER(TopSigns, end_bark, "f8"),
  });
  module.attr("OCCUPIED_CELL") = dtype_of<OccupiedCell>({
      {"key", "(2,)f8", offsetof(OccupiedCell, column)},
      MEMBER(OccupiedCell, count, "f8"),
      MEMBER(OccupiedCell, lowest, "f8"),
  });
}

}  // namespace treex
