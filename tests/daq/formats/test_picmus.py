import h5py
import numpy as np
import pytest

from insonify_daq.errors import FileError
from insonify_daq.formats.picmus import READER

SPEED, CENTRE, MODULATION, START = 1540.0, 5.2e6, 4.7e6, 3.3e-6
X, Z = 4e-3, 12e-3
GROUP = "US/US_DATASET0000"


def write(save, *, iq=False, count=8, angles=(-0.25, 0, 0.2), attributes=(), **changes):
    """One point target's echoes, on a clock that is zero as each wave crosses the origin."""
    rate, a = 9e6 if iq else 20.8e6, np.array(angles)[:, None, None]
    x = (np.arange(count) - (count - 1) / 2) * 0.3e-3
    t = START + np.arange(int(30e-6 * rate)) / rate
    lag = t - (Z * np.cos(a) + X * np.sin(a) + np.hypot(X - x, Z)[:, None]) / SPEED
    echo = np.exp(-((lag / 0.3e-6) ** 2) + 2j * np.pi * CENTRE * lag)
    samples = echo * np.exp(-2j * np.pi * MODULATION * t) if iq else echo.real
    samples = samples[0] if len(angles) == 1 else samples
    fields = {
        "data/real": samples.real,
        "data/imag": samples.imag,
        "angles": angles,
        "probe_geometry": [x, 0 * x, 0 * x],
        "sampling_frequency": [rate],
        "modulation_frequency": [MODULATION * iq],
        "initial_time": [START],
        "sound_speed": [SPEED],
    }
    path = save("h5", {f"{GROUP}/{key}": np.float32(value) for key, value in (fields | changes).items()})
    with h5py.File(path, "a") as file:
        for key, value in ({"subtype": 1, "signal_format": int(iq)} | dict(attributes)).items():
            file[GROUP].attrs.create(key, [value], dtype=h5py.enum_dtype({"A": 0, "B": 1}, "i4"))
    return path


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize(("count", "angles"), [(1, (0.0,)), (3, (0.1,)), (60, (-0.25, 0.2)), (96, (0.2, 0))])
def test_echoes_lie_where_the_geometry_says_in_time_and_phase(save, iq, count, angles):
    path = write(save, iq=iq, count=count, angles=angles)
    assert READER.recognises(path)
    with READER.read(path) as recording:
        frame, (note,) = recording[0], recording.notes
    geometry = frame.geometry
    x = geometry.elements.position[:, 0]
    # Each wave's front, continued from where and when its first element fires.
    fronts = [
        transmit.delays[0] + ((X - x[0]) * np.sin(angle) + Z * np.cos(angle)) / SPEED
        for transmit, angle in zip(geometry.transmits, angles, strict=True)
    ]
    arrival = np.array(fronts)[geometry.trace_transmit] + np.hypot(X - x, Z)[geometry.trace_receiver] / SPEED
    lag = frame.times - arrival[:, None]
    rf = (frame.samples * np.exp(2j * np.pi * geometry.demodulation_frequency * frame.times)).real
    np.testing.assert_allclose(
        rf, np.exp(-((lag / 0.3e-6) ** 2)) * np.cos(2 * np.pi * CENTRE * lag), atol=1e-3
    )
    np.testing.assert_allclose(geometry.transmits[0].delays, x * np.sin(angles[0]) / SPEED, atol=1e-12)
    assert frame.samples.dtype == (np.complex64 if iq else np.float32)
    assert geometry.transmits[0].pulse.center_frequency == pytest.approx(
        MODULATION if iq else CENTRE, rel=0.01
    )
    assert ("modulation frequency" if iq else "estimated") in note


@pytest.mark.parametrize(("name", "kind"), [("x_axis", "scan"), ("scatterers_positions", "phantom")])
def test_a_file_without_echoes_is_told_apart(save, name, kind):
    path = save("h5", {f"{GROUP}/{name}": np.zeros(3)})
    assert READER.recognises(path)
    with pytest.raises(FileError, match=f"PICMUS {kind} file.*dataset_rf"):
        READER.read(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"attributes": {"subtype": 0}}, "not plane waves"),
        ({"attributes": {"signal_format": 1}}, "contradicts"),
        ({"angles": (-16, 0, 16)}, "radians"),
        ({"probe_geometry": np.zeros((3, 7))}, "8 channels"),
        ({"sound_speed": [0]}, "must be positive"),
        ({"iq": True, "data/imag": np.zeros((3, 8, 5))}, "same shape"),
        ({"data/real": np.zeros((3, 8, 5))}, "no signal"),
    ],
)
def test_an_inconsistent_file_is_refused_by_name(save, changes, message):
    path = write(save, **changes)
    with pytest.raises(FileError, match=f"{path.name}.*{message}"):
        READER.read(path)
