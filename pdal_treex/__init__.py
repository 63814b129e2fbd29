"""PDAL stages that split a forest laser scan into single trees. Only the names in `__all__` are public."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, SettingError, TreexError

if TYPE_CHECKING:
    from .jobs.align import align
    from .jobs.biomass import tree_biomass
    from .jobs.change import change
    from .jobs.correct import correct
    from .jobs.demo import sample_plot
    from .jobs.evaluate import evaluate
    from .jobs.inventory import take_inventory
    from .jobs.inventory.result import Inventory
    from .jobs.plots import plots
    from .jobs.segment.arrays import segment
    from .jobs.segment.result import Segmentation
    from .jobs.tile.run import tile
    from .jobs.train import train
    from .stages.bindings import pdal_stages

__version__ = "0.4.0"
__all__ = [
    "InputError",
    "Inventory",
    "Segmentation",
    "SettingError",
    "TreexError",
    "align",
    "change",
    "correct",
    "evaluate",
    "pdal_stages",
    "plots",
    "sample_plot",
    "segment",
    "take_inventory",
    "tile",
    "train",
    "tree_biomass",
]

# Each is imported on first use, so that a job pays only for what it needs.
_HOMES = {
    "Inventory": "jobs.inventory.result",
    "Segmentation": "jobs.segment.result",
    "align": "jobs.align",
    "change": "jobs.change",
    "correct": "jobs.correct",
    "evaluate": "jobs.evaluate",
    "pdal_stages": "stages.bindings",
    "plots": "jobs.plots",
    "sample_plot": "jobs.demo",
    "segment": "jobs.segment.arrays",
    "take_inventory": "jobs.inventory",
    "tile": "jobs.tile.run",
    "train": "jobs.train",
    "tree_biomass": "jobs.biomass",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
