"""The model that `auto` detects trees with: three small networks in one file, a zip archive of NumPy arrays."""

from __future__ import annotations

import hashlib
import io
import zipfile
from dataclasses import dataclass, fields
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
FORMAT_VERSION = 1
_MOST_BYTES = 20_000_000  # Packed or unpacked. Ours have a fiftieth of that.


@dataclass(frozen=True)
class Model:
    votes: Network  # From a cell's surroundings to its vote.
    score: Network  # From a candidate's features to its rank.
    selection: Network  # From those, and what better candidates leave it, to whether it is a tree.

    @classmethod
    def of(cls, arrays: dict[str, Array]) -> Model:
        counts = {part.name: sum(name.startswith(f"{part.name}_") for name in arrays) for part in fields(cls)}
        return cls(*(Network.of(arrays[f"{part}_{i}"] for i in range(count)) for part, count in counts.items()))

    @classmethod
    def load(cls, path: Path) -> Model:
        """Without the checks that a user's file gets."""
        return cls.of(_arrays_in(path.read_bytes()))

    def save(self, path: Path) -> None:
        arrays = {f"{part}_{i}": array for part, own in vars(self).items() for i, array in enumerate(own.arrays)}
        with atomic(path) as unfinished, zipfile.ZipFile(unfinished, "w") as archive:
            for name, array in {"format_version": np.array(FORMAT_VERSION, "<i4"), **arrays}.items():
                np.lib.format.write_array(stored := io.BytesIO(), array)
                # Without a date, so that the same model has the same hash.
                archive.writestr(zipfile.ZipInfo(f"{name}.npy"), stored.getvalue(), zipfile.ZIP_DEFLATED)


def model_file(given: PathLike | None) -> ModelFile | None:
    """Checks a user's model before any work is done with it."""
    if given is None:
        return None
    path = local_path(given).absolute()
    model_of(found := ModelFile(path, hashlib.sha256(_bytes_of(path)).hexdigest()))
    return found


def model_of(file: ModelFile | None) -> Model:
    return shipped_model() if file is None else _users_model(file)


@cache
def shipped_model() -> Model:
    return Model.load(SHIPPED)


@lru_cache(4)
def _users_model(file: ModelFile) -> Model:
    if hashlib.sha256(data := _bytes_of(file.path)).hexdigest() != file.sha256:
        raise InputError(f"{file.path} has changed while it was in use. Run the command again.")
    try:
        arrays = _arrays_in(data)
        version = int(arrays["format_version"])
        model = Model.of(arrays) if version == FORMAT_VERSION else None
        if model and all(map(Network.can_replace, vars(model).values(), vars(shipped_model()).values())):
            return model
    except Exception:  # Damage shows as errors of zipfile, zlib, NumPy and Python's parser.
        raise _not_a_model(file.path) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{file.path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade pdal_treex."
        )
    raise _not_a_model(file.path)


def _bytes_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_MOST_BYTES)
    except OSError as error:
        raise InputError(f"Can't read the model {path}: {error.strerror}. Check the name.") from None


def _arrays_in(data: bytes) -> dict[str, Array]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise ValueError("too large")
        stored = {name.removesuffix(".npy"): io.BytesIO(archive.read(name)) for name in archive.namelist()}
    return {name: np.lib.format.read_array(own, allow_pickle=False) for name, own in stored.items()}


def _not_a_model(path: Path) -> InputError:
    return InputError(
        f"{path} isn't a pdal_treex model, or is damaged. Name a file that `pdal-treex train` has written."
    )
