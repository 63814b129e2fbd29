"""A command's options are its job's keywords, under the same names."""

from __future__ import annotations

from argparse import Namespace
from typing import Any


def keywords(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names}
