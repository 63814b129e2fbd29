"""What `pdal_treex.segment` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...cloud.array_types import FileHeights, Labels, Mask, Percents, Table
from ...cloud.arrays import Array
from ...errors import InputError, SettingError, suggestion
from ...io.given.clouds import Labelling
from ...io.given.points import Points
from ...io.provenance import Provenance
from ...report.overview import Overview
from ...stems.detection import CONFIDENCE
from ...system.addresses import PathLike, local_path
from ...system.notes import tell


@dataclass(frozen=True)
class Origin:
    """What a segmentation needs besides its labels, to be written, measured or shown."""

    points: Points
    record: Provenance
    confidences: Percents | None
    wkt: str
    overview: Overview


@dataclass(frozen=True, repr=False)
class Segmentation(Labelling):
    """The labels and tables that `segment` returns.

    Any function that takes a labelled cloud takes it too. It refers to the points that it was made from, so don't move
    those. In Jupyter it shows itself as a picture.

    Attributes:
        tree_ids: Each point's tree, from 1. A point in no tree has 0.
        stem_ids: The same id on each tree's seed points, and 0 on all others.
        heights: Each point's height above the terrain, in the cloud's unit of Z. It is NaN where there is no ground.
        ground: Whether each point is terrain.
        trees: The tree table, as a structured array.
        candidates: Why each candidate tree was kept or dropped, as a structured array.
        summary: The counts, the `ground` that was used, the `notes`, and the `seconds` of each step.
        wood: For each point, 1 if it is wood and 0 if not. None unless it was asked for.
    """

    tree_ids: Labels
    stem_ids: Labels
    heights: FileHeights
    ground: Mask
    trees: Table
    candidates: Table
    summary: dict[str, Any]
    wood: Array | None = None
    _origin: Origin | None = field(default=None, init=False, compare=False)

    def to_pandas(self) -> Any:
        """Returns the tree table as a DataFrame."""
        from ...io.frames import data_frame

        return data_frame(self.trees)

    def to_geopandas(self, layer: str = "trees") -> Any:
        """Returns the tree table as a GeoDataFrame. The layer "trees" has points, and "crowns" has outlines."""
        from ...io.frames import geo_frame
        from ...io.gis.geopackage import points_of

        origin = self._known_origin()
        trees = origin.overview.trees
        layers = {"trees": points_of(trees), "crowns": origin.overview.crowns}
        if str(layer) not in layers:
            raise SettingError(f"A segmentation has no layer '{layer}'. {suggestion(str(layer), layers)}")
        return geo_frame(trees, layers[layer], origin.wkt)

    def picture(self) -> Any:
        """Returns the picture that Jupyter shows, as a Pillow image."""
        return self._known_origin().overview.image()

    def write(self, path: PathLike) -> None:
        """Writes the labelled cloud to a .las or .laz file, as `pdal-treex segment` does."""
        # Imported here, as segmenting arrays needs no laspy.
        from ...io.las.writing import labelled, labelled_header, write_points
        from ...io.output_clouds import check_cloud_name, in_format_of, is_compressed
        from ...io.outputs import CORRECT, Outputs

        origin = self._known_origin()
        target = local_path(path)
        check_cloud_name(target)
        outputs = Outputs(CORRECT if origin.record.corrections else "segment", [origin.points.file])
        outputs.claim(target)
        with outputs, origin.points.raw() as raw, in_format_of(target.name, outputs.new(target)) as plain:
            header = labelled_header(raw.header, origin.record)
            labels = {name: values[raw.rows] for name, values in dimensions_of(self, origin.confidences).items()}
            parts = labelled(raw.parts, header, labels, self.ground[raw.rows])
            write_points(plain, header, parts, is_compressed(target.name), waveforms=True)
        tell(outputs.notes)

    @property
    def source_name(self) -> str | None:
        file = self._known_origin().points.file
        return (file.parent if file.name == "ept.json" else file).stem.removesuffix(".copc") if file else None

    def __repr__(self) -> str:
        with_dbh = np.isfinite(self.trees["dbh_m"]).sum()
        return f"<Segmentation: {len(self.trees):,} trees, {with_dbh:,} with a DBH, in {len(self.tree_ids):,} points>"

    def _repr_png_(self) -> bytes | None:
        return self._origin.overview.png() if self._origin else None

    def _known_origin(self) -> Origin:
        if self._origin is None:
            raise InputError("This Segmentation doesn't know its points. Use the very one that `segment` returned.")
        return self._origin


def set_origin(segmentation: Segmentation, origin: Origin) -> None:
    object.__setattr__(segmentation, "_origin", origin)  # It is frozen, and its signature is public.


def dimensions_of(segmentation: Segmentation, confidences: Percents | None) -> dict[str, Array]:
    """The dimensions that a labelled cloud gets, by their names."""
    dimensions = {
        "HeightAboveGround": segmentation.heights,
        "StemID": segmentation.stem_ids,
        "TreeID": segmentation.tree_ids,
        CONFIDENCE: confidences,
        "Wood": segmentation.wood,
    }
    return {name: values for name, values in dimensions.items() if values is not None}
