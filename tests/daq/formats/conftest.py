"""Writers of small containers, and a way to open one with a layout."""

import itertools
import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io

from insonify_daq.formats.layout import open_with_layout


def for_scipy(value):
    if isinstance(value, dict):
        return {key: for_scipy(item) for key, item in value.items()}
    if isinstance(value, tuple):
        rows = [tuple(for_scipy(item) for item in entry.values()) for entry in value]
        return np.array(rows, [(key, object) for key in value[0]])
    if isinstance(value, list):
        cell = np.empty(len(value), object)
        for index, item in enumerate(value):
            cell[index] = for_scipy(item)
        return cell
    return value


def write_mat73(path, content):
    numbers = itertools.count()

    def references(group, name, items):
        stored = [put(group.file.require_group("#refs#"), str(next(numbers)), item).ref for item in items]
        return group.create_dataset(name, data=np.array(stored, h5py.ref_dtype)[:, None])

    def put(group, name, value):
        if isinstance(value, dict):
            item, category = group.create_group(name), "struct"
            for key, inner in value.items():
                put(item, key, inner)
        elif isinstance(value, tuple):
            item, category = group.create_group(name), "struct"
            for key in value[0]:
                references(item, key, [entry[key] for entry in value])
        elif isinstance(value, list):
            item, category = references(group, name, value), "cell"
        elif isinstance(value, str):
            item, category = group.create_dataset(name, data=np.uint16([[ord(c)] for c in value])), "char"
        else:
            array = np.atleast_2d(value).T
            part = array.real.dtype
            category = {"float64": "double", "float32": "single"}.get(part.name, part.name)
            if np.iscomplexobj(array):
                array = np.ascontiguousarray(array).view([("real", part), ("imag", part)])
            item = group.create_dataset(name, data=array)
        item.attrs["MATLAB_class"] = np.bytes_(category)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in content.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture
def save(tmp_path):
    """Writes a container whose name hides its kind.

    In a .mat file, a dict is a struct, a list is a cell, and a tuple of dicts is a struct of several entries.
    """
    numbers = itertools.count()

    def save(kind, content):
        path = tmp_path / f"{next(numbers)}.data"
        if kind in ("mat6", "mat7"):
            scipy.io.savemat(path, for_scipy(content), appendmat=False, do_compression=kind == "mat7")
        elif kind == "mat73":
            write_mat73(path, content)
        elif kind == "h5":
            with h5py.File(path, "w") as file:
                file.update(content)
        else:
            with path.open("wb") as file:
                np.savez_compressed(file, **content)
        return path

    return save


@pytest.fixture
def open_as(tmp_path):
    """Opens a file with the layout `text`, and closes it after the test."""
    opened = []

    def open_as(path, text):
        (tmp_path / "layout.toml").write_text(text, encoding="utf-8")
        opened.append(open_with_layout(path, tmp_path / "layout.toml"))
        return opened[-1]

    yield open_as
    for recording in opened:
        recording.close()


@pytest.fixture
def peak_memory():
    def peak_memory(action):
        tracemalloc.start()
        try:
            action()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    return peak_memory
