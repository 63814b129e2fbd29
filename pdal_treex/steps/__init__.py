"""The steps, on whole clouds. The PDAL stages, the API, the command and the tile runner all call these."""

from .crowns import Corrected, corrected, crown_grow, wood_leaf
from .stems import Stems, all_stems, ids_by_position, list_detected_trees, measure_seeds, stem_detect
from .table import outlined_trees, tree_table
from .terrain import Heights, ground_used, terrain_height

__all__ = [
    "Corrected",
    "Heights",
    "Stems",
    "all_stems",
    "corrected",
    "crown_grow",
    "ground_used",
    "ids_by_position",
    "list_detected_trees",
    "measure_seeds",
    "outlined_trees",
    "stem_detect",
    "terrain_height",
    "tree_table",
    "wood_leaf",
]
