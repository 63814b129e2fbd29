"""Each tree's biomass and stem volume, by the user's equation for it or else by the published one that suits it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...cloud.array_types import Metres
from ...cloud.arrays import Array
from ..taxa import Taxon, identify
from . import wording
from .forms import BIOMASS, STEM_VOLUME, Equation, are_possible
from .mixes import FEWEST_STAND_INS, Choice, Estimates, Group, Kind, estimate, set_mixes, tree_count
from .published import published_choice
from .user_rows import BySpecies

CARBON_SHARE = 0.47  # Of dry biomass. The IPCC's default of 2006.
_TROPIC = 23.44  # Degrees of latitude.


@dataclass(frozen=True)
class Modelled(Estimates):
    """Estimates, with what there is to say of them."""

    methods: list[str]  # Sentences for the report.
    notes: list[str]


@dataclass(frozen=True)
class Equations:
    """Our equations and densities, and the user's, which go first. Without arguments it is ours alone.

    Its methods take a name or a code for each tree in `species`, and "conifer" or "broadleaf" in `leaf_types`. Either
    may be empty, or None for all trees. `latitude` is the stand's, in degrees.
    """

    codes: Mapping[str, str] = field(default_factory=dict)  # As `taxa.identify` takes them.
    densities: BySpecies[float] = field(default_factory=lambda: BySpecies({}))  # Kilograms per cubic metre.
    for_biomass: BySpecies[Equation] = field(default_factory=lambda: BySpecies({}))
    for_volume: BySpecies[Equation] = field(default_factory=lambda: BySpecies({}))
    densities_table: str = ""  # The name of the user's file.
    equations_table: str = ""

    def biomass(
        self,
        dbh: Metres,
        heights: Metres,
        species: Array | None = None,
        leaf_types: Array | None = None,
        latitude: float | None = None,
    ) -> Modelled:
        """Dry kilograms above the ground, for whole trees."""
        groups, is_tropical = self._groups(dbh, species, leaf_types, latitude)
        published = partial(self._published_choice, is_stand_tropical=is_tropical)
        estimates = estimate(groups, published, dbh, heights)
        kinds = [group.kind for group in groups]
        notes = wording.notes_on_names([kind for kind in kinds if not self._has_users_row(kind)])

        if self.for_biomass.rows:
            users = estimate(
                groups, lambda kind: _users_choice(self.for_biomass, kind) or published(kind), dbh, heights
            )
            is_possible = are_possible(BIOMASS, users.values, dbh, heights)
            is_misfit = ~is_possible & np.isfinite(estimates.values) & (users.values != estimates.values)
            notes += wording.notes_on_misfits(BIOMASS, self.equations_table, dbh[is_misfit])
            estimates = estimates.replaced(is_possible, users)

        methods = wording.on_equations(BIOMASS, estimates) + wording.on_species(groups, is_tropical)
        return Modelled(**vars(estimates), methods=methods + wording.on_densities(self.densities_table), notes=notes)

    def stem_volume(
        self,
        dbh: Metres,
        heights: Metres,
        species: Array | None = None,
        leaf_types: Array | None = None,
        latitude: float | None = None,
    ) -> Modelled:
        """Cubic metres, for whole trees. NaN where the user has no equation."""
        groups, _ = self._groups(dbh, species, leaf_types, latitude)
        users = estimate(groups, partial(_users_choice, self.for_volume), dbh, heights)
        is_possible = are_possible(STEM_VOLUME, users.values, dbh, heights)
        notes = wording.notes_on_misfits(
            STEM_VOLUME, self.equations_table, dbh[~is_possible & np.isfinite(users.values)]
        )
        estimates = estimate([], lambda _: None, dbh, heights).replaced(is_possible, users)
        return Modelled(**vars(estimates), methods=wording.on_equations(STEM_VOLUME, estimates), notes=notes)

    def _groups(
        self, dbh: Metres, species: Array | None, leaf_types: Array | None, latitude: float | None
    ) -> tuple[list[Group], bool | None]:
        """Returns the trees' groups with their mixes, and whether the stand is in the tropics, if that is known."""
        blanks = [""] * len(dbh)
        names = blanks if species is None else np.asarray(species).tolist()
        types = blanks if leaf_types is None else np.asarray(leaf_types).tolist()
        rows_by_label = defaultdict(list)
        for row, label in enumerate(zip(names, types, strict=True)):
            rows_by_label[label].append(row)

        groups = []
        for (name, leaf_type), rows in sorted(rows_by_label.items()):
            taxon = identify(name, self.codes)
            kind = Kind(name, taxon, is_named=True) if taxon.leaf_type else Kind(name, Taxon(leaf_type, leaf_type))
            groups.append(Group(kind, np.array(rows), basal_area=float(np.nansum(dbh[rows] ** 2))))
        is_tropical = _are_tropical(groups) if latitude is None else bool(abs(latitude) < _TROPIC)
        set_mixes(groups, self._is_described, bool(is_tropical))
        return groups, is_tropical

    def _is_described(self, kind: Kind) -> bool:
        """Whether a tree's name leads to a taxon of ours, or to a row of the user's."""
        has_a_row = self._has_users_row(kind) or self.for_volume.of(kind) is not None
        return kind.is_named or (bool(kind.name) and has_a_row)

    def _has_users_row(self, kind: Kind) -> bool:
        """Whether the user gives what the biomass of this kind needs."""
        return self.densities.of(kind) is not None or self.for_biomass.of(kind) is not None

    def _published_choice(self, kind: Kind, is_stand_tropical: bool | None) -> Choice:
        taxon = kind.taxon
        # Our table has the common genera outside the tropics, so one that it lacks is most likely from within.
        is_unlisted = bool(taxon.genus) and not taxon.density_of
        signs = (taxon.is_tropical, is_stand_tropical, is_unlisted)
        is_tropical = next(sign for sign in signs if sign is not None)
        return published_choice(taxon, is_tropical, self.densities.of(kind))


def _users_choice(equations: BySpecies[Equation], kind: Kind) -> Choice | None:
    equation = equations.of(kind)
    return Choice(equation, 1, equation.error) if equation else None


def _are_tropical(groups: Sequence[Group]) -> bool | None:
    """Whether most of the trees whose names tell are tropical. None if too few tell."""
    telling = [group for group in groups if group.kind.taxon.is_tropical is not None]
    count = tree_count(telling)
    if count < min(FEWEST_STAND_INS, tree_count(groups)) or count == 0:
        return None
    return 2 * tree_count(group for group in telling if group.kind.taxon.is_tropical) > count
