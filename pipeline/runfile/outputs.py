"""Guards for the files that commands write: nothing is destroyed that is an input, or that is being written."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pipeline.errors import InputError
from pipeline.host import locks
from pipeline.host.abilities import process_exists
from pipeline.runfile import layout


def part_path(path: Path, number: int) -> Path:
    """Return the name of a run's later file: run.h5 is followed by run.0001.h5."""
    return path.with_name(f"{path.stem}.{number:04d}{path.suffix}") if number else path


def parts_of(path: Path) -> dict[int, Path]:
    """Return the files of a run that exist, by number, in order. One that only has such a name is not among them."""
    pattern = re.compile(rf"{re.escape(path.stem)}\.(\d{{4,}}){re.escape(path.suffix)}")
    matches = (pattern.fullmatch(other.name) for other in path.parent.glob(f"{glob.escape(path.stem)}.*"))
    parts = {0: path} if path.exists() else {}
    for number in sorted({int(match[1]) for match in matches if match} - {0}):
        with suppress(InputError), layout.open_run(part_path(path, number)) as file:
            if file.attrs.get("part") == number:
                parts[number] = part_path(path, number)
    return parts


def frames_by_part(path: Path) -> dict[Path, int]:
    """Return the files of the run that begins in `path`, with their counts of frames; for any other file, none."""
    try:
        with layout.open_run(path) as file:
            parts = {} if file.attrs.get("part") else parts_of(path)
    except InputError:
        return {}
    frames = {}
    for part in parts.values():
        with layout.open_run(part) as file:
            frames[part] = layout.last_commit(file).rows("frames")
    return frames


def _marker(path: Path) -> Path:
    return path.with_name(f".{path.name}.lock")


@contextmanager
def reserving(path: Path) -> Iterator[None]:
    """Hold a run's name from before its first file exists, by a lock on a hidden file. A kill releases the lock."""
    try:
        with locks.holding(_marker(path)):
            yield
    except locks.LockedError:
        raise InputError(f"{path} is being written by another run; give another name") from None


def require_idle(path: Path) -> None:
    """Refuse a file that this package, or any HDF5 program, is writing."""
    first = path.with_name(re.sub(r"\.\d{4,}$", "", path.stem) + path.suffix)
    if any(locks.being_written(path, _marker(run)) for run in {path, first}):
        raise InputError(f"{path} is being written by another program, or may not be read; give another name")


def check_output(path: Path, overwrite: bool, inputs: Iterable[Path | None], rotates: bool = False) -> None:
    """Refuse an output that cannot be written, or that would destroy something. A run that `rotates` owns its parts."""
    if path.exists() and not path.is_file():
        raise InputError(f"out {path} is a folder or a device; give a file name")
    if not path.parent.is_dir():
        raise InputError(f"out {path}: the folder {path.parent} does not exist")
    sources = [other for other in inputs if other is not None and other.exists()]
    sources += [data for other in sources if (data := other.with_suffix(".sigmf-data")).exists()]
    sources += [meta for other in sources if (meta := other.with_suffix(".sigmf-meta")).exists()]
    single_file = [path] if path.exists() else []
    for old in parts_of(path).values() if rotates else single_file:
        if any(old.samefile(other) for other in sources):
            raise InputError(f"out {old} is also an input; give another name")
        require_idle(old)
        if not overwrite:
            raise InputError(f"out {old} exists; give another name, or --overwrite")


def draft_path(path: Path) -> Path:
    """Return a name beside `path` under which to prepare it."""
    return path.with_name(f".{path.name}.{os.getpid()}.draft")


def remove_dead_drafts(path: Path) -> None:
    """Remove the drafts of `path` that killed processes left, which can be as large as the file."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.*.draft"):
        pid = draft.name.split(".")[-2]
        if pid.isdecimal() and not process_exists(int(pid)):
            with suppress(InputError, OSError):
                require_idle(draft)
                draft.unlink()


def put_in_place(draft: Path, path: Path, replace: bool) -> None:
    """Give a draft its name in one step, so that a reader finds the old file or the new."""
    if not replace:
        try:
            os.link(draft, path)
            draft.unlink()
            return
        except OSError:  # the name is taken, or the filesystem has no hard links
            if os.path.lexists(path):
                raise InputError(f"out {path} exists; give another name, or --overwrite") from None
    draft.replace(path)


@contextmanager
def writing(path: Path, overwrite: bool, inputs: Iterable[Path | None]) -> Iterator[Path]:
    """Yield a draft to write, which becomes `path` only if the block succeeds."""
    check_output(path, overwrite, inputs)
    draft = draft_path(path)
    try:
        yield draft
        require_idle(path)
        put_in_place(draft, path, overwrite)
    finally:
        draft.unlink(missing_ok=True)
