"""Run by a test in a process of its own, since what it guards against aborts the process."""

import time

import napari
import numpy as np
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication

viewer = napari.Viewer()
viewer.add_image(np.random.default_rng(0).random((1500, 1500), np.float32))
labels = viewer.add_labels(np.zeros((1500, 1500), np.int32))
_, widget = viewer.window.add_plugin_dock_widget("napari-restore", "Denoise: Total variation")
widget.strength.value, widget.iterations.value, widget.preview.value = 1, 10**6, True
widget.call_button.native.click()
job = widget._runner.job
strokes = 0
while strokes < 20:
    labels.paint((50 * strokes, 700), 70_000 + strokes)
    labels.refresh()
    QApplication.processEvents()
    strokes += job.fraction > 0
viewer.close()
while job.is_alive():
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    QApplication.processEvents()
    time.sleep(0.01)
print("stopped")
