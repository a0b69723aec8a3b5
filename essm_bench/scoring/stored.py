"""Results as JSON and CSV files, each with a format version."""

import csv
import io
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from essm_env.errors import InputError
from essm_env.files import check_version, write_whole

FORMAT_VERSION = 1


def read_json(path: str | Path, what: str, *keys: str, **if_missing: Any) -> list[Any]:
    try:
        document = json.loads(Path(path).read_bytes())
        check_version(path, document, FORMAT_VERSION)
        return [(if_missing | document)[key] for key in keys]
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RecursionError) as error:
        raise InputError(f"Cannot read {what} from {path}: {error!r}.") from error


def write_json(path: str | Path, document: Mapping[str, Any]) -> None:
    write_whole(path, json.dumps({"format_version": FORMAT_VERSION, **document}, indent=1) + "\n")


def write_csv(path: str | Path, rows: Iterable[Mapping[str, Any]]) -> None:
    rows = [{**row, "format_version": FORMAT_VERSION} for row in rows]
    text = io.StringIO()
    writer = csv.DictWriter(text, dict.fromkeys(key for row in rows for key in row))
    writer.writeheader()
    writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)
    write_whole(path, text.getvalue())


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets its mark for plain text."""
    runs = isinstance(value, str) and (
        value.lstrip()[:1] in set("=+-@") or value[:1] in set("\t\r")
    )
    return f"'{value}" if runs else value
