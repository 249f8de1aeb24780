"""Timing, memory, tables and figures."""

import os
import platform
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

DOCS = Path(__file__).resolve().parent.parent / "docs"


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = run()
    return time.perf_counter() - started, result


def side_by_side(*runs: Callable[[], Any], repeats: int = 5, summary: Callable[..., Any] = np.min) -> Any:
    """The seconds of each run. They take turns, so that a slow spell of the machine hits them alike."""
    return summary([[timed(run)[0] for run in runs] for _ in range(repeats)], axis=0)


def peak_megabytes(run: Callable[[], Any]) -> float:
    """All that Python and NumPy allocate, written to or not. The kernels allocate through NumPy."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def megabytes(A: Any) -> float:
    return (A.data.nbytes + A.indices.nbytes + A.indptr.nbytes) / 1e6


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
        return f"{value:,}" if isinstance(value, int | np.integer) else str(value)

    return "\n".join("| " + " | ".join(map(cell, row)) + " |" for row in [header, ["---"] * len(header), *rows])


def figure(rows: int, columns: int, size: tuple[float, float]) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    canvas = Figure(figsize=size, layout="constrained")
    return canvas, canvas.subplots(rows, columns)


def save(canvas: Any, folder: Path, name: str, caption: str) -> str:
    folder.mkdir(exist_ok=True)
    canvas.savefig(folder / f"{name}.png", dpi=90)
    return f"![{caption}](../{folder.name}/{name}.png)"


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.processor())
    libraries = ", ".join(f"{package} {version(package)}" for package in ("numpy", "scipy", "scikit-learn"))
    return f"{name}, {os.cpu_count()} cores, {platform.system()}; Python {platform.python_version()}, {libraries}."
