"""Put files in place whole or not at all, and never over others unasked."""

import os
import secrets
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from robustnet.errors import InputError
from robustnet.io import vocabulary
from robustnet.io.sources import table_files


def require_free(path: Path, overwrite: bool) -> None:
    """Refuse a file, or a folder with anything in it, unless asked to overwrite."""
    if not overwrite and (any(path.iterdir()) if path.is_dir() else path.exists()):
        raise InputError(
            f"{path} exists already. To replace it, pass overwrite=True (--overwrite)."
        )


@contextmanager
def _staged(path: Path, overwrite: bool) -> Iterator[Path]:
    """A path to write at first, on the same disk as `path`."""
    try:
        require_free(path, overwrite)
        path.parent.mkdir(parents=True, exist_ok=True)
        stage = (path if path.is_dir() else path.parent) / f".robustnet-{secrets.token_hex(8)}"
        # On Windows, what is made in a private folder stays private when it is moved out.
        stage.mkdir(mode=0o777 if sys.platform == "win32" else 0o700)
        try:
            yield stage / "new"
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None


def write_file(path: Path, write: Callable[[Path], object], overwrite: bool) -> None:
    """Let `write` make a file, and then give it its name."""
    path = path.expanduser().resolve()
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the file another name.")
    with _staged(path, overwrite) as new:
        write(new)
        _flush(new)
        if path.exists():
            shutil.copymode(path, new)
        new.replace(path)


def write_folder(path: Path, write: Callable[[Path], object], overwrite: bool) -> None:
    """Let `write` fill a folder with tables. Files in `path` that are not tables stay."""
    path = path.expanduser().resolve()
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give a folder, or a name that ends in .xlsx.")
    with _staged(path, overwrite) as new:
        new.mkdir()
        write(new)
        for file in new.iterdir():
            _flush(file)
        if path.exists():
            _swap_tables(path, new)
        else:
            new.rename(path)


def _swap_tables(folder: Path, new: Path) -> None:
    """While the earlier tables are set aside, the reader refuses the folder, and sees no mix."""
    aside = folder / vocabulary.SET_ASIDE
    if aside.exists():
        raise InputError(
            f"{aside} holds tables from an unfinished write. Restore or remove them first."
        )
    moves = [
        (file, aside / file.name) for file in table_files(folder) if vocabulary.table_of(file.stem)
    ]
    moves += [(file, folder / file.name) for file in new.iterdir()]
    done = []
    aside.mkdir()
    try:
        for source, target in moves:
            source.rename(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.rename(source)
        aside.rmdir()
        raise
    aside.rename(new.parent / "earlier")


def _flush(file: Path) -> None:
    with file.open("r+b") as handle:
        os.fsync(handle.fileno())
