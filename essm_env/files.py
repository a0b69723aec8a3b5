"""Where caches live, and how files are written whole and read without pickle."""

import io
import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
from numpy.typing import NDArray

from essm_env.errors import InputError


def cache_folder() -> Path:
    return Path(os.environ.get("ESSM_CACHE") or platformdirs.user_cache_dir("essm"))


def write_whole(path: str | Path, data: str | bytes) -> None:
    """Replace `path` in one step: a reader, or a crash, sees the old file or the new one."""
    path = Path(path)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(data.encode() if isinstance(data, str) else data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        if os.path.exists(draft):
            draft.unlink()


def check_version(path: str | Path, header: object, newest: int) -> None:
    """Refuse a stored file that has no format version, or one from a later release."""
    version = header.get("format_version") if isinstance(header, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path} has no valid format_version, so essm did not write it.")
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, and this essm reads up to {newest}. Upgrade it."
        )


def write_arrays(path: Path, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Write an .npz file of plain arrays, one of which is a JSON header."""
    buffer = io.BytesIO()
    np.savez_compressed(buffer, header=np.array(json.dumps(header)), **arrays)
    write_whole(path, buffer.getvalue())


def read_arrays(path: Path, newest: int) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Read what `write_arrays` wrote, if its format version is at most `newest`."""
    try:
        with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as file:
            arrays = dict(file)
        header = json.loads(str(arrays.pop("header")))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged, or is not an archive of plain arrays.") from error
    check_version(path, header, newest)
    return header, arrays
