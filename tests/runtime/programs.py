"""Running a program in a process of its own, which counts what it compiles."""

import os
import subprocess
import sys

COUNTING = """
from numba.core import event

compiled = []

class Counter(event.Listener):
    def on_start(self, started):
        compiled.append(started.data["dispatcher"].py_func.__name__)

    def on_end(self, ended):
        pass

event.register("numba:compile", Counter())
"""


def start(program, *arguments, cwd=None, **variables):
    return subprocess.Popen(
        [sys.executable, "-c", program, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {name: str(value) for name, value in variables.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output(process):
    printed, errors = process.communicate()
    assert process.returncode == 0, errors
    return printed.strip()


def run(program, *arguments, **options):
    return output(start(program, *arguments, **options))
