"""Timing, memory and tables, the same for every topic."""

import os
import time
import tracemalloc
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

PUBLIC_DATA = Path(
    os.environ.get("NAPARI_RESAMPLE_DATA", Path(__file__).parents[2] / "shared/data")
)


@dataclass
class Table:
    """A heading, the method in a few sentences, and the measured rows."""

    title: str
    method: str
    columns: list[str]
    rows: list[list[str]] = field(default_factory=list)

    def add(self, *cells):
        self.rows.append([str(cell) for cell in cells])

    def markdown(self):
        lines = [self.columns, ["---"] * len(self.columns), *self.rows]
        body = "\n".join("| " + " | ".join(line) + " |" for line in lines)
        return f"### {self.title}\n\n{self.method}\n\n{body}\n"


def race(*jobs, rounds=7, budget=6.0):
    """Warm each job up, then run them in turn; return best seconds and results.

    Taking turns exposes every job to the same noise. Slow jobs stop early, once
    `budget` seconds are spent.
    """
    results = [job() for job in jobs]
    best = [np.inf] * len(jobs)
    deadline = time.perf_counter() + budget
    for _ in range(rounds):
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[index] = min(best[index], time.perf_counter() - start)
        if time.perf_counter() > deadline:
            break
    return best, results


def peak_bytes(job):
    """Return the most memory that `job` held at once, and its result."""
    tracemalloc.start()
    try:
        result = job()
        return tracemalloc.get_traced_memory()[1], result
    finally:
        tracemalloc.stop()


def snr(result, truth):
    """Return the power of `truth` over that of the error, in dB."""
    truth = np.asarray(truth, float)
    error = np.mean((np.asarray(result, float) - truth) ** 2)
    return 10 * np.log10(np.mean(truth**2) / error) if error else np.inf


def same_job(ours, theirs, decibels, name):
    """Stop the run unless two results agree, so that no ratio compares two jobs."""
    if np.shape(ours) != np.shape(theirs):
        raise SystemExit(f"{name}: shapes {np.shape(ours)} and {np.shape(theirs)}")
    agreement = snr(ours, theirs)
    if not agreement >= decibels:
        raise SystemExit(f"{name}: the results agree to only {agreement:.1f} dB")


def duration(seconds):
    if seconds >= 1:
        return f"{seconds:.2f} s"
    return f"{seconds * 1e3:.3g} ms"
