"""A run's folder, where nothing that was finished is lost.

Each finished chunk goes into checkpoint/ at once. Settling folds those into results.nc. Every
file is written beside its place and then renamed, so a kill leaves the old one or the new one.
"""

import atexit
import contextlib
import errno
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import filelock
import numpy as np
import xarray as xr

from jaxbf.core.errors import InputError
from jaxbf.store import results
from jaxbf.store.chunk import Chunk
from jaxbf.study import description
from jaxbf.study.model import Study

_MOST_BYTES_TO_LOAD = 2**28
"""Larger unfinished results are read lazily, from a temporary copy that lasts until exit."""


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path, whose file takes the place of `path` if the block succeeds."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


class Folder:
    """Use as a context manager, which keeps other processes out."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.results = path / results.FILE_NAME
        self._checkpoint = path / "checkpoint"
        self._manifest = self._checkpoint / "study.json"
        self._lock = filelock.FileLock(path / ".lock", timeout=0)
        self._saved = 0

    def __enter__(self) -> "Folder":
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"Another run is using {self.path}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.path}: {error.strerror}. Choose another folder."
            ) from None
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def has_checkpoint(self) -> bool:
        """Whether a run is under way here, or was killed."""
        return self._manifest.exists()

    def stored_study(self) -> Study | None:
        """The study that the results here belong to."""
        if not self.results.exists():
            return None
        with results.open_results(self.results) as dataset:
            return results.stored_study(dataset)

    def read(self) -> xr.Dataset:
        """The results, with whatever a running or killed run has added. Nothing here is changed."""
        if not self.has_checkpoint() or not (chunks := self._chunk_files()):
            return results.open_results(self.path)
        scratch = Path(tempfile.mkdtemp(prefix="jaxbf-"))
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        merged = scratch / results.FILE_NAME
        if next(self._all_chunks(chunks), None):
            results.write(merged, self._checkpointed_study(), lambda: self._all_chunks(chunks))
        dataset = results.open_results(merged if merged.exists() else self.path)
        if dataset.nbytes <= _MOST_BYTES_TO_LOAD:
            dataset.load().close()
            shutil.rmtree(scratch)
        return dataset

    def begin(self, study: Study, overwrite: bool) -> None:
        """Open an empty checkpoint, which adds to the results here or else replaces them."""
        self._remove_checkpoint()
        if overwrite:
            self.results.unlink(missing_ok=True)
        self._checkpoint.mkdir(exist_ok=True)
        manifest = {"format": results.FORMAT_VERSION, "name": study.name, "study": study.resolved()}
        with replacing(self._manifest) as partial:
            partial.write_text(json.dumps(manifest), encoding="utf-8")

    def save(self, chunk: Chunk) -> None:
        """Add a chunk to the checkpoint."""
        arrays = {"place": np.array([chunk.point, chunk.start]), "device": np.array(chunk.device)}
        arrays |= {f"trial.{name}": values for name, values in chunk.by_trial.items()}
        arrays |= {f"method.{name}": values for name, values in chunk.by_method.items()}
        path = self._checkpoint / f"chunk-{self._saved:010}.npz"
        with replacing(path) as partial, partial.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)
        self._saved += 1

    def settle(self, study: Study | None = None) -> None:
        """Fold any checkpoint into the results. Without `study`, the checkpoint names its own."""
        if study is None and self.has_checkpoint():
            study = self._checkpointed_study()
        if study is None:
            return
        if next(_readable(self._chunk_files()), None):
            self.rewrite(study)
        self._remove_checkpoint()

    def rewrite(self, study: Study) -> None:
        """Write results.nc anew, from itself and the checkpoint."""
        with replacing(self.results) as partial:
            try:
                results.write(partial, study, lambda: self._all_chunks(self._chunk_files()))
            except RuntimeError as error:  # netCDF's word for a failed write.
                reason = f"{error}; the disk may be full. Finished trials are kept"
                raise OSError(errno.EIO, reason, str(self.results)) from error
            with partial.open("r+b") as file:  # On disk, before the checkpoint goes.
                os.fsync(file.fileno())

    def free_bytes(self) -> int:
        """The room left on this folder's disk."""
        return shutil.disk_usage(self.path).free

    def _checkpointed_study(self) -> Study:
        try:
            manifest = json.loads(self._manifest.read_text(encoding="utf-8"))
            version, name, document = (manifest[key] for key in ("format", "name", "study"))
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self._manifest} is damaged. Delete {self._checkpoint} to redo its trials."
            ) from None
        results.require_known_format(version, self._manifest)
        return description.load(dict(document))._replace(name=name)

    def _all_chunks(self, files: list[Path]) -> Iterator[Chunk]:
        if self.results.exists():
            with results.open_results(self.results) as dataset:
                yield from results.stored_chunks(dataset)
        yield from _readable(files)

    def _chunk_files(self) -> list[Path]:
        return sorted(self._checkpoint.glob("chunk-*.npz"))

    def _remove_checkpoint(self) -> None:
        """Remove our own files only, since a user's folder may have the same name."""
        for pattern in ("chunk-*.npz", ".*.partial", self._manifest.name):
            for path in self._checkpoint.glob(pattern):
                path.unlink()
        with contextlib.suppress(OSError):
            self._checkpoint.rmdir()


def _readable(files: list[Path]) -> Iterator[Chunk]:
    for path in files:
        # A chunk that fails its checksum is left out, so its trials are computed again.
        try:
            chunk = _read_chunk(path)
        except Exception:  # Damage to a zip's directory raises all manner of errors.
            continue
        yield chunk


def _read_chunk(path: Path) -> Chunk:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        if arrays.zip.testzip():
            raise ValueError(f"{path} fails its checksum")
        groups: dict[str, dict[str, np.ndarray]] = {"trial": {}, "method": {}}
        for key in arrays.files:
            if "." in key:
                group, name = key.split(".")
                groups[group][name] = arrays[key]
        point, start = arrays["place"].tolist()
        return Chunk(point, start, groups["trial"], groups["method"], str(arrays["device"]))
