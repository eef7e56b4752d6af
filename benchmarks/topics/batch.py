"""Batches and folders of many small files."""

import contextlib
import os
import shutil
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.harness import Table, duration
from napari_resample import io
from napari_resample.cli import main

FEW, MANY = 200, 2000
ROUNDS = 2
# The options of each run, in order, and the exit code that it must have.
RUNS = {
    "Fresh": ([], 0),
    "Again, which refuses every file": ([], 1),
    "Again with `--resume`": (["--resume"], 0),
    "Again with `--overwrite`": (["--overwrite"], 0),
}


def copies(folder, names):
    folder.mkdir()
    first, *rest = (folder / name for name in names)
    io.write(first, io.Image(np.random.default_rng(0).integers(0, 999, (32, 32), "u2")))
    for path in rest:
        shutil.copy(first, path)
    return folder


def timed_batch(source, target, options, code):
    words = ["shift", str(source / "*.tif"), str(target), "--by", "1.5,0", *options]
    with (
        Path(os.devnull).open("w") as nowhere,
        contextlib.redirect_stdout(nowhere),
        contextlib.redirect_stderr(nowhere),
    ):
        start = time.perf_counter()
        ended = main(words)
        seconds = time.perf_counter() - start
    if ended != code or len(list(target.iterdir())) != len(list(source.iterdir())):
        raise SystemExit(
            f"{' '.join(words)}: exit code {ended}, or results are missing"
        )
    return seconds


def timed_folder(folder, count):
    start = time.perf_counter()
    if len(io.read(folder)) != count:
        raise SystemExit(f"{folder} was not read as {count} series")
    return time.perf_counter() - start


def tables():
    table = Table(
        "Batches of small files",
        "`napari-resample shift` on TIFFs of 32² uint16, each result synced to the "
        "disk, without the start of the process. The last row is `io.read` of a folder "
        "with as many series of two files. Times are means over as many files in all. "
        "A ratio of 10 is linear; at most 12 is the aim.",
        ["Run", f"{FEW} files", f"{MANY:,} files", "Ratio"],
    )
    times = defaultdict(list)

    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        for count in (2, FEW, MANY):  # the first is the warm-up
            copies(root / f"in{count}", [f"{n}.tif" for n in range(count)])
            pairs = [f"pos{n}_t{t}.tif" for n in range(count) for t in range(2)]
            copies(root / f"series{count}", pairs)
        # The best of a few short runs would miss the slow spells that a long run meets.
        for count in (2, *(*[FEW] * (MANY // FEW), MANY) * ROUNDS):
            source, target = root / f"in{count}", root / "out"
            for name, (options, code) in RUNS.items():
                times[name, count].append(timed_batch(source, target, options, code))
            shutil.rmtree(target)
            seconds = timed_folder(root / f"series{count}", count)
            times["A folder of series", count].append(seconds)
    for name in dict.fromkeys(name for name, _ in times):
        few, many = np.mean(times[name, FEW]), np.mean(times[name, MANY])
        table.add(name, duration(few), duration(many), f"{many / few:.1f}")
    yield table
