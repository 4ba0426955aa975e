"""Registers benchmarks, times them and prints their rows."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from skimage import data

BENCHMARKS = {}


def benchmark(function):
    """Register a generator of (work, figure, target, remark) rows."""
    BENCHMARKS[function.__name__] = function
    return function


def seconds(work, *, warm=True, budget=1.5):
    """The best time of up to 20 runs, after one that is not counted."""
    if warm:
        work()
    times = []
    while len(times) < 20 and sum(times) < budget:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def race(work, peer_name, peer, ours, target, remark=""):
    """A row of peer time over ours. They take turns, so that slow spells hit both."""
    turns = [(seconds(peer, warm=False, budget=0.7), seconds(ours, budget=0.7)) for _ in range(3)]
    peer_time, our_time = np.min(turns, axis=0)
    times = f"{1e3 * peer_time:,.1f} ms against our {1e3 * our_time:,.1f} ms"
    return f"{work}, × {peer_name}", peer_time / our_time, target, f"{times}. {remark}".strip()


def in_new_process(function, *arguments, **environment):
    """Call a function of these benchmarks in a fresh interpreter, and return its result."""
    code = (
        "import importlib, json, sys; module, name, arguments = json.loads(sys.argv[1]);"
        "print(json.dumps(getattr(importlib.import_module(module), name)(*arguments)))"
    )
    call = json.dumps([function.__module__, function.__name__, arguments])
    output = subprocess.check_output(
        [sys.executable, "-c", code, call], env=os.environ | environment, text=True
    )
    return json.loads(output.splitlines()[-1])


def resident(field="VmHWM"):
    """The bytes of memory that this process has had at its peak or, with VmRSS, has now."""
    status = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in status if line.startswith(field))


def added_peak(work):
    """The most memory that the work adds to the process, its result included."""
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = resident("VmRSS")
    work()
    return resident() - before


def photograph(side, noise=0.0):
    """scikit-image's camera, mirrored out to a square, in float32 from 0 to 255."""
    image = np.pad(data.camera(), (0, max(0, side - 512)), "symmetric")[:side, :side]
    return add_noise(image, noise)


def add_noise(image, sigma, seed=0):
    return (image + sigma * np.random.default_rng(seed).standard_normal(image.shape)).astype("f4")


def psnr(image, reference):
    return 10 * np.log10(255**2 / np.mean((np.clip(image, 0, 255) - reference.astype(float)) ** 2))


def difference(ours, peer):
    return f"Largest difference {np.abs(np.asarray(ours, float) - np.asarray(peer)).max():.2g}."


def variation(image):
    image = image.astype(float)
    down, right = (
        np.diff(image, axis=0, append=image[-1:]),
        np.diff(image, axis=1, append=image[:, -1:]),
    )
    return np.hypot(down, right).sum()
