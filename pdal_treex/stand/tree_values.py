"""Gives the trees of all scans what the points don't: a species, the estimates, a biomass and logs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..cloud.array_types import Metres, Rows, Table
from ..cloud.arrays import Array
from ..inventory.table import column_names, with_column
from .equations import Modelled
from .estimates import Estimation, best, fill_in
from .intervals import Estimate
from .logs import Cutting, cut_logs
from .options import StandOptions
from .scans import MeasuredScan
from .species import SeenTrees, SpeciesEstimate, estimate_species


@dataclass(frozen=True)
class Valuer:
    """Applies the equations and the assortments alike to our trees and to a crew's."""

    options: StandOptions
    latitude: float | None

    def biomass(self, dbh: Metres, heights: Metres, species: Array, leaf_types: Array) -> Modelled:
        return self.options.equations.biomass(dbh, heights, self._named(species), leaf_types, self.latitude)

    def users_volumes(self, dbh: Metres, heights: Metres, species: Array, leaf_types: Array) -> Modelled:
        """The stem volumes by the user's equations. They are NaN for a tree that has none."""
        return self.options.equations.stem_volume(dbh, heights, self._named(species), leaf_types, self.latitude)

    def logs(self, *, species: Array, **stems: Any) -> Cutting | None:
        """`stems` are the other arguments of `cut_logs`. It is None without assortments."""
        options = self.options
        if options.assortments is None:
            return None
        return cut_logs(
            options.assortments,
            species=self._named(species),
            breast_height=options.settings.breast_height,
            codes=options.equations.codes,
            **stems,
        )

    def _named(self, species: Array) -> Array:
        return np.where(species == "", self.options.species or "", species)


@dataclass(frozen=True)
class TreeValues:
    """Its arrays go by the rows of the table of all scans' trees."""

    valuer: Valuer
    species: SpeciesEstimate
    estimation: Estimation
    users_volumes: Modelled
    biomass: Modelled
    cutting: Cutting | None

    @property
    def notes(self) -> list[str]:
        cutting_notes = self.cutting.notes if self.cutting else []
        return self.estimation.notes + self.users_volumes.notes + self.biomass.notes + cutting_notes


def _plot_names(table: Table) -> Array:
    """Each tree's plot, or "". The sheet's word goes first, as a matched tree may seem to stand over the boundary."""
    names = np.full(len(table), "")
    for column in ("plot", "field_plot"):
        if column in column_names(table):
            stated = table[column].astype(str)
            names = np.where(stated != "", stated, names)
    return names


def with_values(table: Table, scans: Sequence[MeasuredScan], options: StandOptions) -> tuple[Table, TreeValues]:
    """Returns the table of all scans' trees with its last columns filled, and what those rest on."""
    scan_numbers = np.repeat(np.arange(len(scans)), [len(scan.table) for scan in scans])
    species = estimate_species(
        SeenTrees.of(scans),
        listed=table["species"] if "species" in column_names(table) else None,
        plots=np.char.add(scan_numbers.astype(str), _plot_names(table)),
        given=options.species,
        codes=options.equations.codes,
    )
    table = with_column(table, "leaf_type", species.leaf_type)
    table = with_column(table, "species_estimated", species.species_estimated)

    curves = [curve for scan in scans for curve in scan.curves]
    units = np.array([scan.unit for scan in scans])[scan_numbers]
    estimation = fill_in(table, curves, units, options.top_diameter, options.settings.breast_height)

    valuer = Valuer(options, latitude=scans[0].latitude)
    dbh = best(table, "dbh_m")
    heights = best(table, "height_m")
    names = species.single_species
    users_volumes = valuer.users_volumes(dbh, heights, names, species.leaf_type)
    _replace_estimated_volumes(table, users_volumes.values)
    volumes = best(table, "stem_volume_m3")
    biomass = valuer.biomass(dbh, heights, names, species.leaf_type)
    # A broken tree weighs only what its stem does.
    table["biomass_kg"] = np.where(table["broken"], biomass.densities * volumes, biomass.values)

    has_curve = np.isfinite(table["stem_volume_m3"]).tolist()
    cutting = valuer.logs(
        dbh=dbh,
        heights=heights,
        volumes=volumes,
        species=names,
        leaf_types=species.leaf_type,
        broken=table["broken"],
        curves=[curve if is_used else None for curve, is_used in zip(curves, has_curve, strict=True)],
        units=units,
    )
    return table, TreeValues(valuer, species, estimation, users_volumes, biomass, cutting)


def _replace_estimated_volumes(table: Table, volumes: Array) -> None:
    """A measured stem keeps its volume, and so does a broken one. The merchantable share stays what it was."""
    is_replaced = np.isfinite(volumes) & np.isnan(table["stem_volume_m3"]) & ~table["broken"]
    is_replaced &= table["stem_volume_estimated_m3"] > 0
    factors = volumes[is_replaced] / table["stem_volume_estimated_m3"][is_replaced]
    for name in ("stem_volume_estimated_m3", "merchantable_volume_estimated_m3"):
        table[name][is_replaced] *= factors


def with_equations_errors(total: Estimate, modelled: Modelled, rows: Rows, weights: Array | float = 1) -> Estimate:
    """Adds the errors of the equations to a total over these rows of the trees that they were applied to."""
    amounts = np.nan_to_num(modelled.values[rows] * weights)
    if not amounts.any():
        return total
    shares = amounts / amounts.sum()
    own_error = total.value * np.linalg.norm(shares * np.nan_to_num(modelled.tree_errors[rows]))
    total = replace(total, own_error=float(np.hypot(total.own_error, own_error)))
    return total.with_shared_error("equations", float(shares @ np.nan_to_num(modelled.shared_errors[rows])))
