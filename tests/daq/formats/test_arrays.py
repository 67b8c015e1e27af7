import os
import struct
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io

from insonify_daq.errors import FileError
from insonify_daq.formats.arrays import ArrayEntry, list_arrays, open_container

KINDS = ["mat6", "mat7", "mat73", "h5", "npz"]
BLOCK = np.arange(-12, 12, dtype=np.int16).reshape(2, 3, 4)


def read_everything(path):
    with open_container(path) as file:
        nodes = [file.find(entry.name) for entry in file.entries()]
        return [file.read(node, node.kind) for node in nodes if node and node.read]


def test_importing_the_readers_loads_no_heavy_library():
    code = (
        "import sys; from insonify_daq.formats import arrays, brain, layout, picmus;"
        "print({'scipy', 'h5py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("kind", ["mat6", "mat7", "mat73"])
def test_every_matlab_version_shows_the_same_names_shapes_and_values(save, kind):
    content = {
        "one": {"rf": BLOCK, "inner": {"fs": 2.5}, "label": "hi"},
        "many": ({"iq": BLOCK[0] * (1 + 2j)}, {"iq": BLOCK[1] * 1j}),
        "cells": [BLOCK[0], {"gain": 0.5}],
    }
    path = save(kind, content)
    assert list_arrays(path) == [
        ArrayEntry("cells{1}", (3, 4), "int16"),
        ArrayEntry("cells{2}.gain", (1, 1), "float64"),
        ArrayEntry("many(1).iq", (3, 4), "complex128"),
        ArrayEntry("many(2).iq", (3, 4), "complex128"),
        ArrayEntry("one.inner.fs", (1, 1), "float64"),
        ArrayEntry("one.label", (), "text"),
        ArrayEntry("one.rf", (2, 3, 4), "int16"),
    ]
    expected = [BLOCK[0], 0.5, BLOCK[0] * (1 + 2j), BLOCK[1] * 1j, 2.5, BLOCK]
    for found, values in zip(read_everything(path), expected, strict=True):
        np.testing.assert_array_equal(found, values)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(2, 3, 4), (3, 25_000, 2)])
def test_one_index_of_any_axis_can_be_read_alone(save, kind, shape):
    values = np.arange(np.prod(shape), dtype=float).reshape(shape)
    with open_container(save(kind, {"a": values, "f": np.asfortranarray(values)})) as file:
        for name in "af":
            for axis in range(3):
                part = file.read(file.find(name), np.float32, (axis, 1))
                np.testing.assert_array_equal(part, values.take([1], axis))


@pytest.mark.parametrize("content", [b"", b"time,volts\n0,1\n" * 50, b"PK\3\4" + bytes(200)])
def test_other_files_are_no_containers(tmp_path, content):
    (tmp_path / "a.mat").write_bytes(content)
    assert list_arrays(tmp_path / "a.mat") is None


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("share", [0.6, 0.99])
def test_a_cut_off_file_is_refused_by_name(save, kind, share):
    path = save(kind, {"rf": np.random.default_rng(1).normal(size=(40, 30))})
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    with pytest.raises(FileError, match=f"{path.name} is cut off"):
        list_arrays(path)


@pytest.mark.parametrize("kind", ["mat6", "mat7", "npz"])
def test_any_damaged_byte_gives_a_file_error_or_data(save, kind):
    path = save(kind, {"rf": BLOCK} if kind == "npz" else {"s": {"c": [BLOCK, 1j]}})
    whole, expected, refused = path.read_bytes(), read_everything(path), 0
    for position in range(0 if kind == "npz" else 128, len(whole)):
        path.write_bytes(whole[:position] + bytes([whole[position] ^ 0xF5]) + whole[position + 1 :])
        try:
            found = read_everything(path)
        except FileError:
            refused += 1
            continue
        if kind != "mat6" and found:  # the others have checksums, so no wrong value may get through
            np.testing.assert_equal(found, expected)
    assert refused > 50


@pytest.mark.parametrize("value", [np.ones((3, 5)), [1.0] * 15])
def test_an_absurd_shape_in_a_mat_file_is_refused_before_allocation(save, peak_memory, value):
    path = save("mat6", {"s": {"rf": value}})
    shape = struct.pack("<ii", *np.atleast_2d(value).shape)
    path.write_bytes(path.read_bytes().replace(shape, struct.pack("<ii", 2**15, 2**15)))

    def refuse():
        with pytest.raises(FileError, match=r"s\.rf claims"):
            list_arrays(path)

    assert peak_memory(refuse) < 2**20


def test_nothing_is_unpickled(save, tmp_path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "unpickled"),)

    with open_container(save("npz", {"rf": np.array([Marker()])})) as file:
        with pytest.raises(FileError, match="pickled"):
            file.values("rf")
        assert not (tmp_path / "unpickled").exists()


def test_hdf5_is_read_only_from_the_file_itself(save, tmp_path):
    other, path = save("h5", {"g/rf": BLOCK}), save("h5", {"own/rf": BLOCK})
    (tmp_path / "raw").write_bytes(BLOCK.tobytes())
    with h5py.File(path, "a") as file:
        file["link"] = h5py.ExternalLink(str(other), "/g")
        file["soft"] = h5py.SoftLink("/link/rf")
        file["local"] = h5py.SoftLink("/own/rf")
        file["circle"] = h5py.SoftLink("/circle")
        file["own/loop"] = file["own"]
        file["own"].attrs["fs"] = 20.0
        file.create_dataset("raw", BLOCK.shape, BLOCK.dtype, external=str(tmp_path / "raw"))
        virtual = h5py.VirtualLayout(BLOCK.shape, BLOCK.dtype)
        virtual[:] = h5py.VirtualSource(str(other), "g/rf", BLOCK.shape)
        file.create_virtual_dataset("virtual", virtual)
    with open_container(path) as file:
        np.testing.assert_array_equal(file.values("/local"), BLOCK)
        assert file.number("own@fs") == 20
        for name in ("link/rf", "soft", "circle", "raw", "virtual"):
            with pytest.raises(FileError, match="not followed"):
                file.values(name)


def test_matlab_objects_are_listed_without_warnings(data):
    entries = list_arrays(data / "synaptus/ArraySteelPins.mat")
    assert ArrayEntry("faast", (), "MATLAB object") in entries
    assert [e.name for e in entries if e.name.startswith("data")] == [f"data{{{n}}}" for n in range(1, 33)]


def test_a_table_of_cells_has_two_subscripts(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"c": np.array([[11, 12, 13], [21, 22, 23]], object)})
    with open_container(tmp_path / "a.mat") as file:
        found = {numbers: file.number(node.name) for numbers, node in file.match("c{x,y}")}
    assert found == {(x, y): 10 * x + y for x in (1, 2) for y in (1, 2, 3)}
