"""Numba's cache of the copula's kernels, looked at without importing Numba."""

import hashlib
from pathlib import Path

_KERNELS = Path(__file__).parents[1] / "models" / "copula" / "kernels"


def source_digest() -> str:
    """Of all the kernels' files. Numba's own cache watches only the file that a kernel is in, and not its helpers'."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_KERNELS.glob("*.py")))).hexdigest()[:8]


def is_compiled() -> bool:
    """False also where Numba keeps its cache elsewhere. Then compiling only reads that."""
    return any(_KERNELS.glob(f"__pycache__/likelihood.condition_{source_digest()}*.nbi"))
