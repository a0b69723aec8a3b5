"""Where caches live, and how files are written whole and read without pickle."""

import functools
import hashlib
import io
import json
import os
import secrets
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import platformdirs
from numpy.typing import NDArray

from essm_env.errors import InputError

_MOST_BYTES = 2**29


def cache_folder() -> Path:
    return Path(os.environ.get("ESSM_CACHE") or platformdirs.user_cache_dir("essm"))


def digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:24]


@functools.cache
def code_digest() -> str:
    """Of all essm's code and shipped policies. What is cached is void once they have changed."""
    roots = (Path(__file__).parents[1] / name for name in ("essm_env", "baselines", "essm_bench"))
    files = (path for root in roots for kind in ("*.py", "*.npz") for path in root.rglob(kind))
    return digest(path.read_bytes() for path in sorted(files))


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
        with path.open("rb") as stream:
            _check_archive(path, stream)
            with np.load(stream, allow_pickle=False) as file:
                arrays = dict(file)
        header = json.loads(str(arrays.pop("header")))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except Exception as error:  # Zip, NumPy and JSON each fail in many ways, even by MemoryError.
        raise InputError(f"{path} is damaged, or is not an archive of plain arrays.") from error
    check_version(path, header, newest)
    return header, arrays


def _check_archive(path: Path, stream: BinaryIO) -> None:
    with zipfile.ZipFile(stream) as archive:
        names, size = archive.namelist(), sum(entry.file_size for entry in archive.infolist())
    stream.seek(0)
    if "_stable_baselines3_version" in names:
        raise InputError(
            f"{path} is a Stable-Baselines3 model. It holds a pickle, so essm does not load it. If "
            "you trust it, load it yourself, as in model = PPO.load(path), and give compare() that "
            "model, or --policies module:model."
        )
    if any(name.endswith("data.pkl") for name in names):
        raise InputError(
            f"{path} was saved by torch. It holds a pickle, so essm does not load it. Load it into "
            "your module, and give compare() that module, or --policies module:name."
        )
    if size > _MOST_BYTES:
        raise InputError(f"{path} unpacks to {size:,} bytes; the limit is {_MOST_BYTES:,}.")
