"""A cache of compiled kernels that many jobs can share.

numba's own cache is a set of unlocked, unchecked files: a race between two jobs can pair an
index with the wrong code. So numba works in a folder private to this process, filled from one
checksummed archive and published again by an atomic rename.
"""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

import llvmlite.binding
import numba
import numpy as np

_PACKAGE = Path(__file__).parents[2]
# All the source that kernels are made of.
_COMPILED = (
    "engine/kernels/*.py",
    "engine/sweeps/*.py",
    "engine/design/blocks.py",
    "engine/parallel.py",
    "io/genotypes/text/vcf_calls.py",
)


def processor_features() -> str:
    """Those that numba compiles for. It turns AVX off on some virtual machines that list it."""
    if numba.config.CPU_FEATURES is not None:
        return str(numba.config.CPU_FEATURES)
    try:
        features = str(llvmlite.binding.get_host_cpu_features().flatten())
    except RuntimeError:  # Apple silicon and POWER, where numba too goes by the name alone.
        return ""
    return features if numba.config.ENABLE_AVX else features.replace("+avx", "-avx")


@functools.cache
def build_key() -> str:
    """Name everything that compiled code depends on: source, libraries and processor."""
    digest = hashlib.sha256()
    for source in sorted(path for pattern in _COMPILED for path in _PACKAGE.glob(pattern)):
        digest.update(source.read_bytes())
    processor = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = processor_features()
    versions = (sys.version_info[:2], numba.__version__, np.__version__)
    digest.update(
        repr((processor, features, versions, os.environ.get("MRASH_INSTRUCTIONS"))).encode()
    )
    return digest.hexdigest()[:20]


def archive_paths() -> list[Path]:
    """Where the archive may be, best place first."""
    # numba files its entries under the source's path, so two installs can't share an archive.
    install = hashlib.sha256(os.fsencode(Path(__file__).parent)).hexdigest()[:8]
    name = f"kernels-{build_key()}-{install}.zip"
    if chosen := os.environ.get("MRASH_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, name)]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(user, "mrash", name), Path(__file__).parent / "__pycache__" / name]


class KernelCache:
    def __init__(self, folder: Path) -> None:
        self.folder, self.saves = folder, True
        self._owner = os.getpid()
        self.archive = next((path for path in archive_paths() if self._extract(path)), None)
        self._published = self._entries()

    def _extract(self, archive: Path) -> bool:
        try:
            with zipfile.ZipFile(archive) as entries:
                entries.extractall(self.folder)
        except Exception:  # Absent or damaged, in any way: compile afresh.
            for partial in self.folder.iterdir():
                shutil.rmtree(partial, ignore_errors=True)
            return False
        return True

    def _entries(self) -> dict[Path, int]:
        return {path: path.stat().st_mtime_ns for path in self.folder.glob("*/*.nb[ic]")}

    def publish(self) -> Path | None:
        """Save new kernels in the first place that can be written; return the archive."""
        entries = self._entries()
        if entries == self._published:
            return self.archive
        for archive in archive_paths():
            draft = archive.with_suffix(f".{os.urandom(8).hex()}.tmp")
            try:
                archive.parent.mkdir(parents=True, exist_ok=True)
                with zipfile.ZipFile(draft, "w", strict_timestamps=False) as output:
                    for path in entries:
                        output.write(path, path.relative_to(self.folder))
                draft.replace(archive)
            except OSError:
                with contextlib.suppress(OSError):
                    draft.unlink()
            else:
                self.archive, self._published = archive, entries
                return archive
        return None

    def has_solver(self) -> bool:
        return any("._sweep-" in path.name for path in self._entries())

    def stop_saving(self) -> None:
        """For a forked process, which shares the folder and could race with its like."""
        self.saves = False

    def close(self) -> None:
        if os.getpid() == self._owner:  # A forked child must leave its parent's folder alone.
            self.publish()
            shutil.rmtree(self.folder, ignore_errors=True)


@functools.cache
def kernel_cache() -> KernelCache | None:
    """The cache of this process, or None where no temporary folder can be made."""
    try:
        cache = KernelCache(Path(tempfile.mkdtemp(prefix="mrash-kernels-")))
    except OSError:
        return None
    atexit.register(cache.close)
    return cache
