"""The `pdal-treex` command."""

from __future__ import annotations

import io
import logging
import os
import sys
from collections.abc import Sequence

from ..errors import TreexError
from ..system.signals import stop_as_by_ctrl_c
from .arguments import parser
from .loading import command_module


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A file's name may not fit the terminal's encoding.
    notes = logging.StreamHandler()
    notes.setFormatter(logging.Formatter("pdal-treex: %(message)s"))
    logging.getLogger("pdal_treex").addHandler(notes)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Nothing here needs its threads, and each reserves memory.
    if getattr(arguments, "threads", None):
        os.environ.setdefault("RAYON_NUM_THREADS", str(arguments.threads))  # The LAZ codec's.
    stop_as_by_ctrl_c()
    try:
        return command_module(arguments.command, owns_process=argv is None).run(arguments) or 0
    except TreexError as error:
        message = str(error)
    except MemoryError:
        message = "The memory ran out. Run the cloud in pieces: `pdal-treex tile INPUT OUTDIR`."
    except BrokenPipeError:
        return 1
    except OSError as error:
        message = f"{error.filename or 'The system reports'}: {error.strerror or error}."
    except KeyboardInterrupt:
        print("pdal-treex: stopped. No output is half written.", file=sys.stderr)
        return 130
    finally:
        logging.getLogger("pdal_treex").removeHandler(notes)
    print(f"pdal-treex: {message}", file=sys.stderr)
    return 1
