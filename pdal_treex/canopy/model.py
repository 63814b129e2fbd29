"""The model that `auto` detects trees with: small networks in one file, a zip archive of NumPy arrays."""

from __future__ import annotations

import hashlib
import io
import zipfile
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from ..cloud.arrays import Array
from ..errors import InputError
from ..settings import ModelFile
from ..system.addresses import PathLike, local_path
from ..system.atomic import atomic
from .network import Network

SHIPPED = Path(__file__).parent / "model.npz"
FORMAT_VERSION = 2
_NETWORKS = ("votes", "score", "selection", "links", "places")
_MARGINS_OF_FORMAT_1 = np.array([-1.05, -1.2, 2.5, 1.4], np.float32)
_MOST_BYTES = 20_000_000  # For a model file, packed or unpacked. Ours have a fiftieth of that.


@dataclass(frozen=True)
class Model:
    votes: Network  # Turns a cell's surroundings into its vote.
    score: Network  # Turns a candidate's features into its score, which ranks it.
    selection: Network  # Decides whether a candidate is a tree, by its features and what better candidates leave it.
    margins: Array  # What the selection's logit has to exceed. See `Margins` in native/stems/auto/selection.hpp.
    links: Network  # Prices a link between two supervoxels, whichever tree takes it.
    places: Network  # Gives what one tree pays on top of that, by how well a place suits it.

    @classmethod
    def of(cls, arrays: dict[str, Array]) -> Model:
        """Builds a model from a file's arrays, which are named `votes_0`, `votes_1` and so on."""
        if arrays["format_version"] == 1:
            arrays = _from_format_1(arrays)
        networks = {}
        for name in _NETWORKS:
            count = sum(array_name.startswith(f"{name}_") for array_name in arrays)
            networks[name] = Network.of(arrays[f"{name}_{number}"] for number in range(count))
        return cls(**networks, margins=arrays["margins"].astype(np.float32))

    @classmethod
    def load(cls, path: Path) -> Model:
        """Loads a file that we trust. A user's file goes through `model_of`, which checks it."""
        return cls.of(_arrays_in(path.read_bytes()))

    def save(self, path: Path) -> None:
        arrays: dict[str, Array] = {"format_version": np.array(FORMAT_VERSION, "<i4")}
        arrays["margins"] = self.margins.astype("<f4")
        for name in _NETWORKS:
            for number, array in enumerate(getattr(self, name).arrays):
                arrays[f"{name}_{number}"] = array
        with atomic(path) as unfinished, zipfile.ZipFile(unfinished, "w") as archive:
            for name, array in arrays.items():
                npy = io.BytesIO()
                np.lib.format.write_array(npy, array)
                # A bare ZipInfo has a fixed date, so that the same model has the same hash.
                archive.writestr(zipfile.ZipInfo(f"{name}.npy"), npy.getvalue(), zipfile.ZIP_DEFLATED)


def _from_format_1(arrays: dict[str, Array]) -> dict[str, Array]:
    """Adds what format 1 lacks: the margins that its networks were used with, and the shipped costs of paths."""
    shipped = _arrays_in(SHIPPED.read_bytes())
    costs = {name: array for name, array in shipped.items() if name.startswith(("links_", "places_"))}
    return arrays | costs | {"margins": _MARGINS_OF_FORMAT_1}


def model_file(given: PathLike | None) -> ModelFile | None:
    """Checks a user's model before any work is done with it, and returns its path and hash."""
    if given is None:
        return None
    path = local_path(given).absolute()
    file = ModelFile(path, hashlib.sha256(_bytes_of(path)).hexdigest())
    model_of(file)  # This raises if the file is no sound model.
    return file


def model_of(file: ModelFile | None) -> Model:
    """Returns the model in a user's file, or the shipped one for None."""
    return shipped_model() if file is None else _users_model(file)


@cache
def shipped_model() -> Model:
    return Model.load(SHIPPED)


@lru_cache(4)
def _users_model(file: ModelFile) -> Model:
    data = _bytes_of(file.path)
    if hashlib.sha256(data).hexdigest() != file.sha256:
        raise InputError(f"{file.path} has changed while it was in use. Run the command again.")
    try:
        arrays = _arrays_in(data)
        version = int(arrays["format_version"])
        if 1 <= version <= FORMAT_VERSION:
            model = Model.of(arrays)
            if _can_replace_shipped(model):
                return model
    except Exception:  # Damage shows as errors of zipfile, zlib, NumPy and Python's parser.
        raise _not_a_model(file.path) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{file.path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade pdal_treex."
        )
    raise _not_a_model(file.path)


def _can_replace_shipped(model: Model) -> bool:
    shipped = shipped_model()
    return (
        model.votes.can_replace(shipped.votes)
        and model.score.can_replace(shipped.score)
        and model.selection.can_replace(shipped.selection)
        and model.links.has_shape_of(shipped.links)
        and model.places.has_shape_of(shipped.places)
        and model.margins.shape == shipped.margins.shape
        and bool(np.isfinite(model.margins).all())
    )


def _bytes_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_MOST_BYTES)
    except OSError as error:
        raise InputError(f"Can't read the model {path}: {error.strerror}. Check the name.") from None


def _arrays_in(data: bytes) -> dict[str, Array]:
    arrays = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise ValueError("too large")
        for name in archive.namelist():
            npy = io.BytesIO(archive.read(name))
            arrays[name.removesuffix(".npy")] = np.lib.format.read_array(npy, allow_pickle=False)
    return arrays


def _not_a_model(path: Path) -> InputError:
    return InputError(
        f"{path} isn't a pdal_treex model, or is damaged. Name a file that `pdal-treex train` has written."
    )
