"""The live preview in a real viewer. It needs a screen, or Xvfb."""

import os
import tempfile
import time

import numpy as np

from napari_restore import algorithms

from .harness import benchmark, in_new_process, photograph, resident, seconds


class Bench:
    """A widget that previews a 1024² view of a 4096² image."""

    def __init__(self, title):
        import napari

        self.viewer = napari.Viewer()
        self.viewer.window.resize(1500, 950)
        self.image = photograph(4096, noise=25)
        self.viewer.add_image(self.image)
        _, self.widget = self.viewer.window.add_plugin_dock_widget("napari-restore", title)
        self.wait(0.5)
        self.viewer.scene.camera.zoom = np.prod(self.viewer.canvas.size) ** 0.5 / 1024
        self.wait(0.5)

    def wait(self, duration):
        from qtpy.QtCore import QEventLoop, QTimer

        loop = QEventLoop()
        QTimer.singleShot(int(1000 * duration), loop.quit)
        loop.exec()

    def latency(self, field, value):
        """The seconds from a change until the preview's layer has the new pixels."""
        from qtpy.QtCore import QEventLoop

        loop, ends = QEventLoop(), []

        def arrive(_):
            ends.append(time.perf_counter())
            loop.quit()

        self.widget._preview.updated.connect(arrive)
        start = time.perf_counter()
        self.widget[field].value = value
        loop.exec()
        self.widget._preview.updated.disconnect(arrive)
        return ends[0] - start


def latency(title, name, field, values):
    from napari_restore.widgets.preview import DEBOUNCE_MILLISECONDS

    bench = Bench(title)
    bench.widget[field].value = values[-1]
    bench.latency("preview", True)
    delays = []
    for value in values * 4:
        bench.wait(0.3)
        delays.append(bench.latency(field, value))
    view = bench.image[bench.widget._preview._last.box].copy()
    bare = seconds(lambda: getattr(algorithms, name)(view, **{field: values[0]}))
    return np.median(delays) - DEBOUNCE_MILLISECONDS / 1000, bare


def longest_hold():
    """The longest gap between ticks of a 1 ms timer, while the first preview is compiled."""
    from qtpy.QtCore import QTimer

    bench, timer, ticks = Bench("Denoise: Total variation"), QTimer(), []
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    timer.start(1)
    bench.latency("preview", True)
    return np.diff(ticks).max()


def memory_growth():
    bench, sizes = Bench("Filter: Gaussian"), []
    bench.latency("preview", True)
    for count in range(550):
        bench.latency("sigma", 1 + count % 2)
        sizes.append(resident("VmRSS"))
    return max(sizes[-50:]) / max(sizes[:50])


@benchmark
def preview():
    if os.uname().sysname == "Linux" and not os.environ.get("DISPLAY"):
        print("| preview | | | Skipped: it needs a screen. |")
        return
    for case in (
        ("Denoise: BM3D", "denoise_bm3d", "sigma", [25, 26]),
        ("Denoise: Non-local means", "denoise_nlm", "sigma", [25, 26]),
        ("Denoise: Total variation", "denoise_tv", "strength", [38, 39]),
        ("Filter: Gaussian", "gaussian_filter", "sigma", [2, 2.1]),
    ):
        delay, bare = in_new_process(latency, *case)
        remark = f"{1e3 * delay:.0f} ms after the debounce, against {1e3 * bare:.0f} ms."
        yield f"Preview of `{case[1]}`, time over the bare algorithm's", delay / bare, -1.3, remark
    with tempfile.TemporaryDirectory() as cache:
        hold = in_new_process(longest_hold, NUMBA_CACHE_DIR=cache)
    yield "Longest pause of the window while a first preview compiles, ms", 1e3 * hold, -100, ""
    yield (
        "Memory after 500 more previews, over that before",
        in_new_process(memory_growth),
        -1.05,
        "",
    )
