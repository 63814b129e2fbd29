"""What the stages share: PDAL's way of calling, failing and reporting."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ..cloud import Cloud
from ..cloud.arrays import Array
from ..cloud.memory import require_memory_for_points
from ..errors import InputError, TreexError
from ..io.pdal.classes import Classes, last_returns
from ..settings import ignored_settings, resolve
from ..system.atomic import check_outputs
from ..system.progress import progress
from . import handover
from .options import StageOptions, read_options
from .system import reference_of_view
from .views import OVERLAP, Views

Dimensions = dict[str, Array]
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


def _of_the_cloud(overrides: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in overrides.items() if name.startswith("cloud.")}


class Stage:
    """One object lives through a pipeline, and sees each of its views in turn."""

    name: ClassVar[str]
    groups: ClassVar[tuple[str, ...]]
    files: ClassVar[tuple[str, ...]] = ()
    switches: ClassVar[tuple[str, ...]] = ()
    reads: ClassVar[tuple[str, ...]] = ()
    writes: ClassVar[tuple[str, ...]]

    def __init__(self, preset: str, module: dict[str, Any]) -> None:
        self._preset, self._module, self._views = preset, module, Views()
        self.summary: dict[str, Any] = {"stage": self.name, "preset": preset, "views": 0, "points": 0, "notes": []}

    def preset(self) -> str:
        """The one that holds unless `pdalargs` name another."""
        return self._preset

    def options(self) -> StageOptions:
        """The cloud is the same for all stages, so what an earlier one was told of it holds here too."""
        options = read_options(self.preset(), self._module.get("pdalargs"), self.groups, self.files, self.switches)
        told = {name: value for summary in self._summaries() for name, value in summary.get("cloud", {}).items()}
        cloud = resolve(options.settings.preset, told | _of_the_cloud(options.overrides)).cloud
        return replace(options, settings=replace(options.settings, cloud=cloud))

    def process(self, cloud: Cloud, ins: Dimensions, options: StageOptions) -> Dimensions:
        raise NotImplementedError

    def written(self, options: StageOptions) -> tuple[str, ...]:
        return self.writes

    def function(self) -> Callable[[Dimensions, Dimensions], bool]:
        # PDAL counts the arguments, so a bound method won't do. It ignores a return of False.
        def run(ins: Dimensions, outs: Dimensions) -> bool:
            try:
                outs.update(self._run(ins))
            except TreexError as error:
                self.say(str(error))  # PDAL prints tracebacks as one run-together line.
                raise type(error)(f"{self.name}: {error}").with_traceback(None) from None
            return True

        return run

    def say(self, message: str) -> None:
        print(f"{self.name}: {message}", file=sys.stderr, flush=True)

    def note(self, notes: Iterable[str]) -> None:
        """Says each note once in a pipeline, and keeps it for PDAL's metadata."""
        said = [note for summary in (*self._summaries(), self.summary) for note in summary.get("notes", ())]
        for note in notes:
            if note not in said:
                self.say(note)
                self.summary["notes"].append(note)

    def earlier(self, stage: str) -> dict[str, Any]:
        """The latest summary of an earlier stage of this pipeline, if there is one."""
        return next((summary for summary in reversed(self._summaries()) if summary["stage"] == stage), {})

    def _summaries(self) -> list[dict[str, Any]]:
        return [json.loads(node["value"]) for node in self._metadata() if node["name"] == "treex"]

    def _metadata(self) -> Iterator[dict[str, Any]]:
        nodes = [self._module.get("metadata") or {}]
        for node in nodes:
            nodes += node.get("children", [])
            if "name" in node:
                yield node

    def _run(self, ins: Dimensions) -> Dimensions:
        options = self.options()
        self._check_dimensions(ins, options)
        if self.summary["views"] == 0:
            inputs = [options.files.get(name) for name in _INPUTS]
            outputs = [path for name, path in options.files.items() if name not in _INPUTS]
            for path in outputs:
                if path.suffix.lower() in (".las", ".laz"):
                    raise TreexError(f"{path} would be overwritten with a CSV table. Give a name that ends in .csv.")
            check_outputs(outputs, inputs)
            self.note(ignored_settings(options.settings))
        count = len(ins["X"])
        if options.settings.cloud.checks:
            require_memory_for_points(count)
        srs, metadata = (self._module.get("spatialreference") or {}).get("srs") or {}, list(self._metadata())
        (reference, notes), xyz = reference_of_view(srs, metadata), [ins[axis] for axis in "XYZ"]
        system, classes = reference.checked(xyz, options.settings.cloud.checks), Classes.of(ins, metadata)
        with progress(f"{self.name} on {count:,} points", 0, ""):
            extras = ins.get("Intensity"), classes.numbers, system, classes.withheld, last_returns(ins)
            cloud = Cloud.of(xyz, options.settings.cloud, options.threads, *extras)
            handover.take_patches(cloud)
            self.note(notes + cloud.notes + [OVERLAP] * self._views.overlaps_an_earlier(cloud))
            results = self.process(cloud, ins, options)
        if "Classification" in results:  # Back to the form in which PDAL gave it.
            results["Classification"] ^= ins["Classification"] ^ classes.numbers
        self.summary["preset"] = options.settings.preset
        self.summary["ignored_classes"] = options.settings.cloud.ignored_classes
        self.summary["cloud"] = _of_the_cloud(options.overrides)
        if options.settings.preset != self._preset:
            self.summary["chosen_preset"] = options.settings.preset
        self.summary["views"] += 1
        self.summary["points"] += count
        self._module["out_metadata"] = {"name": "treex", "type": "json", "value": json.dumps(self.summary)}
        # PDAL reads an array as contiguous and of the dimension's type, whatever it is.
        return {name: np.ascontiguousarray(values, ins[name].dtype) for name, values in results.items()}

    def _check_dimensions(self, ins: Dimensions, options: StageOptions) -> None:
        for name in ("X", "Y", "Z", *self.reads):
            if name not in ins:
                cure = _SOURCES.get(name, "Use a reader that gives coordinates.")
                raise InputError(
                    f"The points have no {name}. {cure} If it was saved to a LAS file, write that with extra_dims=all."
                )
        for name in self.written(options):
            if name not in ins:
                raise InputError(
                    f'The stage has nowhere to write {name}. Add "add_dimension": "{name}={_TYPES[name]}" to it.'
                )
