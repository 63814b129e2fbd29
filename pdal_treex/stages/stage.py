"""What the stages share: their options, their cloud, their notes and their summary."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ..cloud import Cloud
from ..cloud.array_types import Mask, Table
from ..cloud.layout import CoordinateSystem
from ..cloud.memory import require_memory_for_points
from ..errors import InputError
from ..io.outputs import Outputs
from ..io.pdal.classes import Classes, last_returns
from ..io.text.tables import write_rows
from ..settings import ignored_settings, resolve
from ..system.progress import progress
from . import handover, upstream
from .calls import StageFunction, function_for, say
from .numbering import is_part_of_a_labelled_cloud
from .options import StageOptions, read_options
from .overlaps import OVERLAP, Footprints
from .shared_views import SharedViews
from .system import nodes_under, reference_of_view
from .view import Dimensions, View, plan_of

_TYPES = {
    "HeightAboveGround": "float",
    "Classification": "uint8",
    "StemID": "uint32",
    "TreeID": "uint32",
    "Wood": "uint8",
}
_INPUTS = ("stems", "corrections", "model")
_SOURCES = {
    "HeightAboveGround": "Run terrain-height first, or filters.smrf and filters.hag_nn.",
    "StemID": "Run stem-detect first, or supply your own StemID.",
    "TreeID": "Run crown-grow first, or copy your own ids to TreeID with filters.ferry.",
}
_KIND_LETTERS = 25  # Two notes that begin with so many letters alike differ only in their figures.


def _of_the_cloud(overrides: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in overrides.items() if name.startswith("cloud.")}


def _kind_of(note: str) -> str:
    return re.sub(r"\(.*?\)|[^A-Za-z]", "", note)[:_KIND_LETTERS]


class Stage:
    """One object lives through a pipeline, and sees each of its views in turn."""

    name: ClassVar[str]
    step: ClassVar[int]  # Its place in the usual order: terrain, stems, crowns, wood.
    groups: ClassVar[tuple[str, ...]]
    files: ClassVar[tuple[str, ...]] = ()
    switches: ClassVar[tuple[str, ...]] = ()
    reads: ClassVar[tuple[str, ...]] = ()
    writes: ClassVar[tuple[str, ...]]

    def __init__(self, preset: str, module: dict[str, Any]) -> None:
        self.summary: dict[str, Any] = {"stage": self.name, "preset": preset, "views": 0, "points": 0, "notes": []}
        self.shared_views: SharedViews | None = None  # Only after a splitter.
        self._preset = preset
        self._module = module
        self._footprints = Footprints()
        self._outputs = Outputs(self.name, [])
        self._trace = upstream.StageTrace(self.step, self.summary)
        self._earlier_stages: list[upstream.StageTrace] = []
        self._may_leave_ids = False  # The first view decides, as later ones may hold the stage's own ids.
        self._kinds_told: set[str] = set()  # The kinds of the notes on earlier views, and of the stages upstream.

    def options(self, upstream_summaries: list[dict[str, Any]], preset: str | None = None) -> StageOptions:
        """The cloud is the same for the stages of a branch, so what an earlier one was told of it holds here too."""
        pdalargs = self._module.get("pdalargs")
        options = read_options(preset or self._preset, pdalargs, self.groups, self.files, self.switches)
        told = {name: value for summary in upstream_summaries for name, value in summary["cloud"].items()}
        cloud = resolve(options.settings.preset, told | _of_the_cloud(options.overrides)).cloud
        return replace(options, settings=replace(options.settings, cloud=cloud))

    def process(self, view: View) -> Dimensions:
        raise NotImplementedError

    def written(self, options: StageOptions) -> tuple[str, ...]:
        return self.writes

    def function(self) -> StageFunction:
        return function_for(self.name, self._module, self._run)

    def note(self, notes: Iterable[str]) -> None:
        """Says each note once in a pipeline, whatever its figures in later views, and keeps it for PDAL's metadata."""
        told = {note for trace in (*self._earlier_stages, self._trace) for note in trace.summary["notes"]}
        for note in notes:
            if note not in told and _kind_of(note) not in self._kinds_told:
                say(self.name, note)
                told.add(note)
                self.summary["notes"].append(note)

    def count(self, name: str, points: int) -> None:
        self.summary[name] = self.summary.get(name, 0) + points

    def write_table(self, table: Table, path: Path) -> None:
        with self._outputs:
            write_rows(table, self._outputs.new(path))
        self.note(self._outputs.notes)

    def _run(self, ins: Dimensions) -> Dimensions:
        self._check_readable(ins)
        metadata = nodes_under(self._module.get("metadata") or {})
        readers = [node for node in metadata if node["name"].startswith("readers.")]
        upstream_summaries = self._upstream_summaries(ins, metadata, has_branches=len(readers) > 1)
        options = self.options(upstream_summaries)
        self._check_writable(ins, options)
        if self.summary["views"] == 0:
            self._claim_tables(options)
            self.note(ignored_settings(options.settings))
            is_labelled = any("trees" in trace.summary for trace in self._earlier_stages)
            self._may_leave_ids = is_part_of_a_labelled_cloud(ins, readers, is_labelled)
        count = len(ins["X"])
        if options.settings.cloud.checks:
            require_memory_for_points(count)

        classes = Classes.of(ins, metadata)
        with progress(f"{self.name} on {count:,} points", 0, ""):
            system = self._system_of(ins, metadata, options)
            cloud = self._cloud_of(ins, classes, system, options)
            are_shared = self._shared_points(ins, cloud, system, metadata)
            view = View(ins, cloud, options, system.nominal[0], upstream_summaries, self._may_leave_ids, are_shared)
            outs = self.process(view)
        if "Classification" in outs:  # Back to the form in which PDAL gave it.
            outs["Classification"] ^= ins["Classification"] ^ classes.numbers
        if self.shared_views:
            are_ours = self.shared_views.labels(self.summary["views"], plan_of(ins))
            outs = {name: np.where(are_ours, values, ins[name]) for name, values in outs.items()}
        self._end_view(options, count)
        # PDAL reads an array as contiguous and of the dimension's type, whatever it is.
        return {name: np.ascontiguousarray(values, ins[name].dtype) for name, values in outs.items()}

    def _upstream_summaries(
        self, ins: Dimensions, metadata: list[dict[str, Any]], has_branches: bool
    ) -> list[dict[str, Any]]:
        if self.summary["views"] == 0:
            is_first = not any(node["name"] == "treex" for node in metadata)
            self._earlier_stages = upstream.enter(self._trace, is_first)
        sample = upstream.sample_of(ins) if has_branches else np.zeros(0)
        self._trace.samples.append(sample)
        summaries = upstream.upstream_of(self.step, self._earlier_stages, sample)
        self._kinds_told.update(_kind_of(note) for summary in summaries for note in summary["notes"])
        return summaries

    def _claim_tables(self, options: StageOptions) -> None:
        self._outputs = Outputs(self.name, [options.files.get(name) for name in _INPUTS])
        for name, path in options.files.items():
            if name not in _INPUTS:
                self._outputs.claim_table(path)

    def _system_of(self, ins: Dimensions, metadata: list[dict[str, Any]], options: StageOptions) -> CoordinateSystem:
        srs = (self._module.get("spatialreference") or {}).get("srs") or {}
        reference, notes = reference_of_view(srs, metadata)
        self.note(notes)
        settings = options.settings.cloud
        return reference.checked([ins[axis] for axis in "XYZ"], settings.checks).under(settings)

    def _cloud_of(self, ins: Dimensions, classes: Classes, system: CoordinateSystem, options: StageOptions) -> Cloud:
        cloud = Cloud.of(
            [ins[axis] for axis in "XYZ"],
            options.settings.cloud,
            options.threads,
            intensity=ins.get("Intensity"),
            classification=classes.numbers,
            system=system,
            withheld=classes.withheld,
            is_last=last_returns(ins),
        )
        handover.take_patches(cloud)
        self.note(cloud.notes)
        return cloud

    def _shared_points(
        self, ins: Dimensions, cloud: Cloud, system: CoordinateSystem, metadata: list[dict[str, Any]]
    ) -> Mask | None:
        """Which points earlier views have too. Without a splitter, views that overlap hold different points."""
        if any(node["name"] == "filters.splitter" for node in metadata):
            self.shared_views = self.shared_views or SharedViews(system.nominal[0])
            return self.shared_views.add(plan_of(ins))
        if self._footprints.overlaps_an_earlier(cloud):
            self.note([OVERLAP])
        return None

    def _end_view(self, options: StageOptions, points: int) -> None:
        self.summary["preset"] = options.settings.preset
        self.summary["ignored_classes"] = options.settings.cloud.ignored_classes
        self.summary["cloud"] = _of_the_cloud(options.overrides)
        if options.settings.preset != self._preset:
            self.summary["chosen_preset"] = options.settings.preset
        self.summary["views"] += 1
        self.summary["points"] += points
        self._module["out_metadata"] = {"name": "treex", "type": "json", "value": json.dumps(self.summary)}
        self._kinds_told.update(map(_kind_of, self.summary["notes"]))

    def _check_readable(self, ins: Dimensions) -> None:
        for name in ("X", "Y", "Z", *self.reads):
            if name not in ins:
                cure = _SOURCES.get(name, "Use a reader that gives coordinates.")
                raise InputError(
                    f"The points have no {name}. {cure} If it was saved to a LAS file, write that with extra_dims=all."
                )

    def _check_writable(self, ins: Dimensions, options: StageOptions) -> None:
        for name in self.written(options):
            if name not in ins:
                raise InputError(
                    f'The stage has nowhere to write {name}. Add "add_dimension": "{name}={_TYPES[name]}" to it.'
                )
