"""Keeps what each generated stand gave, so that a stopped or changed training doesn't scan it again."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pdal_treex.system.atomic import atomic
from pdal_treex.training.fitting import Examples


@dataclass(frozen=True)
class Cache:
    folder: Path
    workers: int | None

    def fill(self, name: str, work: Callable[[int], Any], seeds: Iterable[int]) -> None:
        self.map(partial(self._fill_one, name, work), seeds)

    def map(self, work: Callable[[int], Any], seeds: Iterable[int]) -> list[Any]:
        with ProcessPoolExecutor(self.workers) as pool:
            return list(pool.map(work, seeds))

    def read(self, name: str, key: int | str) -> Any:
        return pickle.loads(self._path(name, key).read_bytes())

    def examples(self, name: str, seeds: Iterable[int]) -> Examples:
        return Examples.joined(part for seed in seeds for part in self.read(name, seed))

    def write(self, name: str, key: int | str, value: Any) -> None:
        (self.folder / name).mkdir(parents=True, exist_ok=True)
        with atomic(self._path(name, key), durable=False) as unfinished:
            unfinished.write_bytes(pickle.dumps(value))

    def model(self, name: str) -> Path:
        (self.folder / "models").mkdir(parents=True, exist_ok=True)
        return self.folder / "models" / f"{name}.npz"

    def _path(self, name: str, key: int | str) -> Path:
        return self.folder / name / f"{key}.pickle"

    def _fill_one(self, name: str, work: Callable[[int], Any], seed: int) -> None:
        if not self._path(name, seed).exists():
            self.write(name, seed, work(seed))
