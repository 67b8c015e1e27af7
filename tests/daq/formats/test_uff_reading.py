"""Files made by UFF's own rules, as USTB and pyuff-ustb store them, and never by our writer."""

from dataclasses import dataclass

import h5py
import numpy as np
import pytest
import pyuff_ustb as pyuff
from hypothesis import example, given, settings
from hypothesis import strategies as st

import echoes
import insonify
from insonify.conformance.readers import check_reader
from insonify_daq.errors import FileError, InputError
from insonify_daq.formats.uff import READER
from scenes import TARGET, image_of

SPEED, START = 1480.0, 2.13e-6
POINT = np.array([TARGET[0], 0, TARGET[1]])


@dataclass
class Wave:
    wavefront: int
    distance: float
    azimuth: float
    delay: float

    def path(self):
        """To the target, as USTB's beamformer has it."""
        direction = np.array([np.sin(self.azimuth), 0, np.cos(self.azimuth)])
        if self.wavefront == 2:
            return 0
        if self.wavefront == 0 or np.isinf(self.distance):
            return POINT @ direction
        source = self.distance * direction
        onwards = np.linalg.norm(POINT - source) * (-1 if POINT[2] < source[2] else 1)
        return onwards + (-self.distance if source[2] < -1e-3 else self.distance)


def linear(count=16):
    table = np.zeros((7, count))
    table[0], table[5], table[6] = (np.arange(count) - (count - 1) / 2) * 0.3e-3, 0.25e-3, 4e-3
    return table


def convex(radius=12e-3):
    table, angle = linear(), np.linspace(-0.5, 0.5, 16)
    table[0], table[2], table[3] = radius * np.sin(angle), radius * (np.cos(angle) - 1), angle
    return table


def sources(*points):
    return [
        Wave(1, np.hypot(x, z), np.arctan2(x, z), (n % 3 - 1) * 0.77e-6) for n, (x, z) in enumerate(points)
    ]


PLANES = [Wave(0, np.inf, -0.15, -1.31e-6), Wave(0, 0, 0.2, 0.47e-6), Wave(1, np.inf, 0.05, 0)]
SEQUENCES = {
    "plane": (linear(), PLANES),
    "diverging": (linear(), sources((-1e-3, -4e-3), (1.5e-3, -6e-3))),
    "focused above the target": (linear(), sources((0.3e-3, 3e-3), (0.6e-3, 3.5e-3))),
    "focused below the target": (linear(), sources((0.3e-3, 30e-3), (1e-3, 25e-3))),
    "single elements": (linear(), sources(*linear()[[0, 2], ::3].T)),
    "single elements of a convex array": (convex(), sources(*convex()[[0, 2], ::3].T)),
    "photoacoustic": (linear(), [Wave(2, 0, 0, -0.9e-6)]),
}


def echoes_of(table, waves, modulation=0.0, rate=20e6):
    """Shape (waves, channels, samples)."""
    times = START + np.arange(380) / rate
    back = np.linalg.norm(table[:3].T - POINT, axis=1) / SPEED
    arrivals = np.array([wave.path() / SPEED + back - wave.delay for wave in waves])
    analytic = echoes.gaussian_burst(times - arrivals[..., None], echoes.PULSE)
    return analytic * np.exp(-2j * np.pi * modulation * times) if modulation else analytic.real


def save_as_ustb(path, table=None, waves=PLANES, data=None, modulation=0.0, name="channel_data", **changes):
    """In single precision, with scalars of shape (1, 1) and a lone wave in the place of its list."""
    table = linear() if table is None else table
    data = echoes_of(table, waves, modulation) if data is None else data

    def put(parent, key, value):
        if isinstance(value, list):
            items = {f"{key}_{n:04}": item for n, item in enumerate(value, 1)}
            put(parent, key, value[0] if len(value) == 1 else {"class": "uff.wave", **items})
        elif isinstance(value, dict):
            group = parent.create_group(key)
            group.attrs["class"] = np.bytes_(value.get("class", "uff.point"))
            for field, item in value.items():
                if field != "class" and item is not None:
                    put(group, field, item)
        elif np.iscomplexobj(value):
            put(parent, key, {"class": "single", "real": value.real, "imag": value.imag})
        else:
            parent[key] = np.atleast_2d(value).astype(np.float32)

    sequence = [
        {
            "class": "uff.wave",
            "wavefront": wave.wavefront,
            "source": {"distance": wave.distance, "azimuth": wave.azimuth, "elevation": 0},
            "delay": wave.delay,
            "sound_speed": SPEED,
        }
        for wave in waves
    ]
    fields = {
        "class": "uff.channel_data",
        "sampling_frequency": 20e6,
        "initial_time": START,
        "sound_speed": SPEED,
        "modulation_frequency": modulation,
        "probe": {"class": "uff.probe", "geometry": table},
        "pulse": {"class": "uff.pulse", "center_frequency": 5e6, "fractional_bandwidth": 0.6},
        "sequence": sequence,
        "data": data,
    }
    with h5py.File(path, "a") as file:
        put(file, name, fields | changes)
    return path


def change(path, field, value):
    with h5py.File(path, "a") as file:
        name = f"channel_data/{field}"
        if file.get(name, getlink=True):
            del file[name]
        if value is not None:
            file[name] = value
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.data"


def first_frame(path, **options):
    with READER.read(path, **options) as recording:
        return recording[0], " ".join(recording.notes)


def assert_in_focus(frame):
    """At the target, and with the burst's own phase there: a tenth of a period would be 36 degrees."""
    image = image_of(frame)
    np.testing.assert_allclose(echoes.peak(image)[0], TARGET[0], atol=60e-6)
    np.testing.assert_allclose(echoes.peak(image)[1], TARGET[1], atol=20e-6)
    assert abs(np.angle(image.values[15, 15] / -1j, deg=True)) < 5


@pytest.mark.parametrize("modulation", [0, 4.7e6])
@pytest.mark.parametrize("name", SEQUENCES)
def test_each_wave_keeps_its_own_time_zero(path, name, modulation):
    table, waves = SEQUENCES[name]
    frame, _ = first_frame(save_as_ustb(path, table, waves, modulation=modulation))
    assert frame.geometry.is_iq == bool(modulation)
    if "single" in name:
        assert [t.elements.tolist() for t in frame.geometry.transmits] == [[n] for n in range(0, 16, 3)]
    assert_in_focus(frame)


@pytest.mark.parametrize(
    ("stored", "modulation"), [("list", 0.0), ("list", 4.7e6), ("list of one", 0.0), ("one", 0.0)]
)
def test_what_pyuff_writes_is_read(path, stored, modulation):
    waves = PLANES[:2] if stored == "list" else PLANES[:1]
    origin = pyuff.Point(distance=0.0, azimuth=0.0, elevation=0.0)
    sequence = [
        pyuff.Wave(
            wavefront=pyuff.Wavefront.plane,
            source=pyuff.Point(distance=np.inf, azimuth=wave.azimuth, elevation=0.0),
            delay=wave.delay,
            sound_speed=SPEED,
        )
        for wave in waves
    ]
    pyuff.ChannelData(
        sampling_frequency=20e6,
        initial_time=START,
        sound_speed=SPEED,
        modulation_frequency=modulation,
        sequence=sequence[0] if stored == "one" else sequence,
        probe=pyuff.LinearArray(
            N=16, pitch=0.3e-3, element_width=0.25e-3, element_height=4e-3, origin=origin
        ),
        data=echoes_of(linear(), waves, modulation).T,
    ).write(str(path), "study/first", ignore_missing_compulsory_fields=True)
    with insonify.open(path) as recording:
        assert (recording.format, len(recording), recording.run.simulated) == ("uff", 1, False)
        assert ["no centre frequency" in note for note in recording.notes] == [True]
        assert recording[0].geometry.transmits[0].pulse.center_frequency == pytest.approx(5e6, rel=0.07)
        assert_in_focus(recording[0])


@pytest.mark.parametrize("shape", [(9,), (1, 9), (60, 9), (1, 96, 9), (2, 7, 9), (3, 1, 60, 9), (3, 2, 1, 9)])
def test_missing_axes_are_the_leading_ones(path, shape):
    frames, waves, count, _ = full = (1,) * (4 - len(shape)) + shape
    data = np.random.default_rng(0).integers(-99, 99, shape, np.int16)
    change(save_as_ustb(path, linear(count), PLANES[:waves]), "data", data)
    with READER.read(path) as recording:
        np.testing.assert_array_equal([f.samples for f in recording], data.reshape(frames, -1, 9))
        geometry = recording[0].geometry
    np.testing.assert_array_equal(
        [geometry.trace_transmit, geometry.trace_receiver], np.indices(full[1:3]).reshape(2, -1)
    )
    np.testing.assert_allclose(geometry.elements.position, linear(count)[:3].T, atol=1e-8)


@pytest.mark.parametrize("modulation", [0, 5e6])
def test_one_frame_of_many_costs_about_one_frame(path, peak_memory, modulation):
    data = np.ones((12, 3, 16, 4000), np.complex64 if modulation else np.float32)
    data *= np.arange(12)[:, None, None, None]
    save_as_ustb(path, data=data, modulation=modulation)
    frames = []

    def read():
        with READER.read(path) as recording:
            frames.append(recording[7])

    first_frame(path)
    assert peak_memory(read) < 2 * data[0].nbytes
    assert (frames[0].samples == 7).all()


def test_one_of_several_objects_is_chosen_by_name(path):
    save_as_ustb(path, name="planes")
    save_as_ustb(path, *SEQUENCES["diverging"], name="others")
    with pytest.raises(InputError, match=r"2 sets .* others, planes.*--read channel_data=others"):
        insonify.open(path)
    with pytest.raises(InputError, match="Did you mean 'planes'"):
        insonify.open(path, channel_data="plane")
    counts = [
        len(first_frame(path, channel_data=name)[0].geometry.transmits) for name in ("planes", "/others")
    ]
    assert counts == [3, 2]


def test_a_list_of_channel_data_is_entered(path):
    with h5py.File(path, "w") as file:
        file.create_group("all").attrs["class"] = "uff.channel_data"
    for number in (1, 2):
        save_as_ustb(path, waves=PLANES[:number], name=f"all/all_000{number}")
    assert len(first_frame(path, channel_data="all/all_0002")[0].geometry.transmits) == 2


@pytest.mark.parametrize(
    ("group", "kind", "message"),
    [
        ("b_data", "uff.beamformed_data", "only beamformed data"),
        ("scan", "uff.linear_scan", "no channel data, only 'uff.linear_scan'"),
        ("uff.channel_data/probes", None, "the other Ultrasound File Format"),
        ("acquisition/unique_waves", None, "the other Ultrasound File Format"),
    ],
)
def test_files_without_ustb_channel_data_say_what_they_are(path, group, kind, message):
    with h5py.File(path, "w") as file:
        file.create_group(group).attrs.update({"class": kind} if kind else {})
    with pytest.raises(FileError, match=message):
        insonify.open(path)


@pytest.mark.parametrize(
    "head", [b"    -1\n   151\nmodel\n", b"    -1\r\n    58b     1     2          11\r\n"]
)
def test_the_universal_file_format_is_refused_by_name(path, head):
    path.write_bytes(head)
    with pytest.raises(FileError, match="Universal File Format of modal analysis"):
        insonify.open(path)
    path.write_bytes(b"    -1\n    58\n   151\n   -20\n")
    assert not READER.recognises(path)


WAVE = "sequence/sequence_0002"


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("initial_time", None, "has no initial_time"),
        ("sampling_frequency", 0.0, "must be positive"),
        ("sound_speed", [1.0, 2.0], "should be one number"),
        ("modulation_frequency", 5e6, "samples are real.*modulation_frequency=0Hz"),
        ("probe/geometry", np.zeros((7, 15)), "should be 7 × 16, not 7 × 15"),
        ("data", np.ones((2, 16, 50)), "lists 3, but the data has 2 waves"),
        ("data", np.full((3, 16, 50), np.nan), "NaN or infinite"),
        ("data", h5py.ExternalLink("other.h5", "data"), "not followed"),
        ("probe", h5py.ExternalLink("other.h5", "probe"), "not followed"),
        (f"{WAVE}/source", None, "has no source"),
        (f"{WAVE}/wavefront", 3, "not 0 .plane."),
        (f"{WAVE}/delay", np.nan, "NaN"),
        (f"{WAVE}/sound_speed", 0, "must be positive"),
        (f"{WAVE}/source/azimuth", 16.0, "must be in radians"),
        (f"{WAVE}/apodization/apodization_vector", np.ones(3), "each of the 16 elements"),
    ],
)
def test_inconsistent_files_are_refused_by_name(path, field, value, message):
    with pytest.raises(FileError, match=message) as error:
        first_frame(change(save_as_ustb(path), field, value))
    assert path.name in str(error.value)


@pytest.mark.parametrize(
    ("field", "value", "note"),
    [
        (f"{WAVE}/sound_speed", None, "sound_speed is 1540 m/s, and the channel data's is 1480"),
        (f"{WAVE}/apodization/window", 2, "apodization window is left out"),
        (f"{WAVE}/origin/distance", 1e-3, "wave's origin is left out"),
        (f"{WAVE}/source/elevation", 0.2, "out of the plane"),
        ("probe/origin/distance", 1e-3, "probe's origin is left out"),
        ("data", np.ones((3, 16, 50), np.complex64), "real part is taken as RF"),
    ],
)
def test_what_is_assumed_is_noted(path, field, value, note):
    assert note in first_frame(change(save_as_ustb(path), field, value))[1]


def test_options_stand_in_for_wrong_frequencies(path):
    change(save_as_ustb(path, modulation=4.7e6), "modulation_frequency", 0)
    frame, notes = first_frame(path, demodulation_frequency="4.7 MHz", center_frequency="5.1 MHz")
    assert (frame.geometry.transmits[0].pulse.center_frequency, notes) == (5.1e6, "")
    assert_in_focus(frame)


def test_an_absurd_size_is_refused_before_it_is_allocated(path, peak_memory):
    with h5py.File(change(save_as_ustb(path), "data", None), "a") as file:
        file.create_dataset("channel_data/data", (3, 16, 2**40), "f4", chunks=(1, 1, 64))

    def refused():
        with pytest.raises(FileError, match="too large"):
            first_frame(path)

    assert peak_memory(refused) < 2**21


def test_a_cut_off_file_is_refused(path):
    path.write_bytes(save_as_ustb(path).read_bytes()[:-500])
    with pytest.raises(FileError, match="cut off"):
        insonify.open(path)


FIELDS = [
    *(
        "data",
        "probe",
        "probe/geometry",
        "pulse",
        "pulse/center_frequency",
        "sequence",
        "sound_speed",
        "info",
    ),
    *("initial_time", "sampling_frequency", "modulation_frequency", WAVE, f"{WAVE}/source", f"{WAVE}/delay"),
    *(f"{WAVE}/{field}" for field in ("wavefront", "sound_speed", "source/distance", "source/azimuth")),
]
VALUES = [
    None,
    0,
    -1,
    1e300,
    1e-300,
    np.inf,
    np.nan,
    "text",
    1j,
    np.ones((2, 2)),
    np.ones(0),
    h5py.SoftLink("/"),
]


@settings(max_examples=20)
@example(f"{WAVE}/source/distance", 1e300)
@given(st.sampled_from(FIELDS), st.sampled_from(VALUES))
def test_any_wrong_field_gives_a_frame_or_a_file_error(tmp_path_factory, field, value):
    path = save_as_ustb(tmp_path_factory.mktemp("uff") / "scan", *SEQUENCES["diverging"])
    try:
        frame, _ = first_frame(change(path, field, value))
    except FileError as error:
        assert str(path) in str(error)
    else:
        assert np.isfinite(frame.samples).all()


def test_the_reader_conforms():
    checks = list(check_reader(READER))
    assert checks and not [check for check in checks if check.passed is False]
