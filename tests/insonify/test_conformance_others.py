"""The kit on steps, filters and readers, and from the command line."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import echoes
from commands import insonify, refusal, succeeds
from insonify import sdk
from insonify.conformance.suite import check_subject
from insonify.plugins.registry import registry
from insonify.testing import assert_conforms, check
from insonify_daq import store
from insonify_daq.model import Outcome, Recording, Run

BUILT_IN = {**registry().catalogue.processing, **registry().readers}


def failure(subject):
    return next(
        f"{row.name}: {row.detail}" for row in check_subject(subject, {}, typed=False) if row.passed is False
    )


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_step_filter_and_reader_conforms(name):
    assert_conforms(BUILT_IN[name])


def test_the_reader_of_recordings_refuses_cut_off_copies():
    def example(path):
        frame = echoes.record(echoes.plane_waves([0]), [(0, 10e-3)])
        with closing(store.Recorder(path.with_suffix(".h5"), Run(frame.geometry))) as recorder:
            recorder.append(frame)
            recorder.finish(Outcome("complete", 1))
        path.with_suffix(".h5").rename(path)

    assert all(row.passed for row in check(replace(store.READER, example=example)))


def cropped_to_echoes(frame):
    count = frame.geometry.sample_count - int(frame.samples.any())
    return frame.with_signal(frame.volts()[:, :count], replace(frame.geometry, sample_count=count))


def refuse(data):
    raise sdk.InputError("No.")


def doubled_in_place(image):
    image.values[...] *= 2
    return image


@pytest.mark.parametrize(
    ("kind", "apply", "words"),
    [
        (sdk.Step, lambda frame: frame.with_signal(np.roll(frame.volts(), 4, axis=1)), "0.24 µs late"),
        (sdk.Step, lambda frame: replace(frame, samples=frame.volts()), "use frame.volts()"),
        (sdk.Step, lambda frame: frame.volts(), "frame.with_signal"),
        (sdk.Step, cropped_to_echoes, "depends on the samples"),
        (sdk.Step, refuse, "refuses all"),
        (sdk.Filter, doubled_in_place, "input is not modified"),
        (sdk.Filter, lambda image: replace(image, values=np.roll(image.values, 6, axis=0)), "they move"),
        (sdk.Filter, lambda image: replace(image, values=image.values * np.nan), "NaN"),
    ],
)
def test_broken_processing_is_named(kind, apply, words):
    assert words in failure(kind("mine", "", lambda data, options: apply(data)))


def test_an_option_without_a_default_is_asked_for():
    class Needy(sdk.Options):
        gain: float

    needy = sdk.Filter("mine", "", lambda image, options: image, Needy)
    assert "gain is missing" in failure(needy)
    assert_conforms(needy, gain=2)


def reader(on_short):
    geometry = echoes.plane_waves(sample_count=4)
    size = geometry.trace_count * 4

    def open_file(path, _):
        samples = np.frombuffer(path.read_bytes()[4:], np.int8)
        if len(samples) < size:
            samples = on_short(samples, size)
        return Recording(path, "mine", Run(geometry), [sdk.Frame(samples.reshape(-1, 4), geometry)])

    def example(path):
        path.write_bytes(b"MINE" + bytes(n % 100 for n in range(size)))

    return sdk.Reader("mine", "", lambda path: path.read_bytes()[:4] == b"MINE", open_file, example=example)


def cut_off(samples, size):
    raise sdk.FileError("It is cut off.")


def test_a_reader_is_tried_on_its_example_and_on_foreign_files():
    good = reader(cut_off)
    assert all(row.passed for row in check(good))
    assert "as if it were whole" in failure(reader(np.resize))
    assert "must raise FileError" in failure(reader(lambda samples, size: samples[size]))
    assert "claims a file" in failure(replace(good, recognises=lambda path: True))
    assert "IndexError" in failure(replace(good, recognises=lambda path: path.read_bytes()[0] == 77))
    assert "its own example" in failure(replace(good, recognises=lambda path: path.suffix == ".mine"))


UNRULY = """
import faulthandler, time
from insonify import sdk

def crash(image, options):
    faulthandler._sigsegv()

def hang(image, options):
    time.sleep(600)

def fail(image, options):
    return 1 / 0

def same(image, options):
    return image

@sdk.hookimpl
def insonify_processing():
    return [sdk.Filter(each.__name__, "", each) for each in (%s)]
"""


def test_the_command_outlives_plugins_that_crash_or_raise(tmp_path):
    (file := tmp_path / "unruly_filters.py").write_text(UNRULY % "crash, fail, same")
    said = insonify("plugin", "check", file)
    table = " ".join(said.out.split())
    assert said.code == 1
    assert f"it crashed the interpreter in {file}, line 6" in table
    assert f"{file.name}, line 12: ZeroDivisionError" in table
    assert "FAIL" not in table.partition("filter same")[2]
    assert table.endswith("16 passed, 5 failed.")


def test_the_command_ends_a_plugin_that_hangs(tmp_path):
    (file := tmp_path / "hanging_filter.py").write_text(UNRULY % "hang,")
    said = insonify("plugin", "check", file, "--timeout", 1)
    assert said.code == 1
    assert "it hangs" in said.out


def test_the_command_takes_a_name_and_options():
    assert "0 failed" in succeeds("plugin", "check", "depth-gain", "--set", "slope=2dB/cm").out
    assert "'slope'" in refusal("plugin", "check", "depth-gain", "--set", "slop=2dB/cm")
