"""The file behind agents and checkpoints: a zip of one JSON header and float32 arrays. Nothing in it is pickled."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.files import MAX_JSON_BYTES, PathLike, replacing

HEADER = "agent.json"
_ADVICE = "Give a file that `ev-bandit train` or agent.save() wrote."


def write_archive(path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """Members carry no date, so equal contents give equal files."""
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr(zipfile.ZipInfo(HEADER), json.dumps(header), zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                np.save(member, array, allow_pickle=False)


def read_archive(path: PathLike) -> tuple[Any, dict[str, Array]]:
    """The header, still unchecked, and the arrays by name."""
    if not Path(path).is_file():
        raise InputError(f"Cannot read {path}: there is no such file. {_ADVICE}")
    try:
        with zipfile.ZipFile(path) as archive:
            _check_members(path, archive)
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            arrays = {name.removesuffix(".npy"): _read_array(archive, name) for name in names}
            return json.loads(archive.read(HEADER)), arrays
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except Exception as error:  # zip, zlib, JSON and NumPy report damage through a dozen unrelated classes
        raise InputError(f"{path} is damaged or is not an agent ({error!s:.100}). {_ADVICE}") from error


def _check_members(path: PathLike, archive: zipfile.ZipFile) -> None:
    if "policy.pth" in archive.namelist():
        raise InputError(
            f"{path} is a Stable-Baselines3 model, and opening one runs pickled code. If you trust it, give "
            '{"mine": PPO.load(path, env=env)} to compare or backtest in Python. The env brings back its wrappers.'
        )
    if HEADER not in archive.namelist():
        raise InputError(f"{path} is not an agent: it holds no {HEADER}. {_ADVICE}")
    unpacked_bytes = sum(member.file_size for member in archive.infolist())
    if unpacked_bytes > MAX_JSON_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MAX_JSON_BYTES >> 20} MiB. {_ADVICE}")


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as member:
        return np.lib.format.read_array(member, allow_pickle=False)


def check_arrays(arrays: Mapping[str, Array], shapes: Mapping[str, tuple[int, ...]]) -> None:
    """Refuse anything but finite float32 arrays of exactly these names and shapes."""
    for name in sorted({*arrays, *shapes}):
        array = arrays.get(name)
        if array is None or array.shape != shapes.get(name) or array.dtype != np.float32:
            raise InputError(f"The array {name!r} is missing or does not match the settings. {_ADVICE}")
        if not np.isfinite(array).all():
            raise InputError(f"The array {name!r} holds values that are not finite. {_ADVICE}")
