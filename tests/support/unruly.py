"""A worker process whose methods misbehave, each in its own way."""

import os
import time

import numpy as np

from insonify import sdk
from insonify_reconstruct.methods.catalogue import Catalogue
from insonify_reconstruct.service.work import work


def method(name, migrate):
    return sdk.Method(name, name, lambda scene, options: lambda frame: migrate(scene, frame))


def mean(scene, frame):
    print("a plugin may print")
    arrived = 1 if frame.arrived is None else frame.arrived.mean()
    details = {"process": str(os.getpid()), "x": str(scene.geometry.elements.position[-1, 0])}
    return sdk.Image(
        np.full(scene.grid.shape, frame.volts().mean() + 1j * arrived), scene.grid.axes, details=details
    )


def slow(scene, frame):
    while True:
        sdk.report_progress(0.5)
        time.sleep(0.01)


def previews(scene, frame):
    while True:
        sdk.report_progress(0.5, lambda: np.full(scene.grid.shape, 7.0))
        time.sleep(0.01)


def main():
    methods = [
        method("mean", mean),
        method("slow", slow),
        method("previews", previews),
        method("hangs", lambda *_: time.sleep(1000)),
        method("raises", lambda *_: 1 / 0),
        method("crashes", lambda *_: os._exit(7)),
        method("misshapen", lambda scene, frame: np.zeros(scene.grid.shape[::-1])),
    ]
    work(lambda: Catalogue({method.name: method for method in methods}))
