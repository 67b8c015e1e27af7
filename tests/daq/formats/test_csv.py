import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from insonify_daq.errors import FileError
from insonify_daq.formats.scopes.csv import READER, outline, reading, rows

TIMES = -2e-7 + 2e-8 * np.arange(40)
VOLTS = np.round(1.6 * np.sin(0.9 * np.arange(40) + 1), 4)


def body(form, times=TIMES, volts=VOLTS):
    pairs = enumerate(zip(times, volts, strict=True))
    return "".join(form.format(i=i, t=t, us=t * 1e6, v=v, mv=v * 1e3, w=-v) + "\n" for i, (t, v) in pairs)


CLEAN = "Time (µs),CH1 (mV)\n" + body("{us:.2f},{mv:.1f}")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "table"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        assert READER.recognises(path)
        return READER.read(path, **options)

    read.path = path
    return read


def check(recording, volts=VOLTS, unit="V"):
    frame = recording.acquired[0]
    assert frame.geometry.start_time == pytest.approx(-2e-7, rel=1e-9, abs=0)
    assert frame.geometry.sampling_frequency == pytest.approx(50e6, rel=1e-9)
    assert frame.unit == unit
    np.testing.assert_allclose(frame.volts(), np.atleast_2d(volts), atol=1e-6)


def with_line(text, number, line):
    lines = text.splitlines(keepends=True)
    lines[number - 1] = line
    return "".join(lines)


def side_by_side(settings, lines):
    lines = lines.splitlines()
    return [f"{setting},{line}" for setting, line in zip(settings + [",,"] * len(lines), lines, strict=False)]


TDS_SETTINGS = [
    "Record Length,4.000000e+01,",
    "Sample Interval,2.000000e-08,",
    "Trigger Point,1.000000000000e+01,",
    ",,",
    "Source,CH2,",
    "Vertical Units,V,",
    "Vertical Scale,5.000000e-01,",
    "Horizontal Units,s,",
]
TDS = side_by_side(TDS_SETTINGS, body("  {t:.12f},  {v:.5f},"))
SIGLENT = "Record Length,Analog:40\nSample Interval,CH1:2E-08\nVertical Units,CH1:V,,\nHorizontal Units,s\n"
SCOPES = {
    "keysight": "x-axis,1,2\nsecond,Volt,Volt\n" + body("{t:+.5E},{v:+.5E},{w:+.5E}"),
    "rigol index": "X,CH1,Start,Increment,\nSequence,Volt,-2e-07,2e-08\n" + body("{i},{v:e},"),
    "rigol memory": "CH1V,t0 =-2.000000e-07, tInc = 2.000000e-08,\n" + body("{v:+e},,"),
    "rigol screen": "Time(s),CH1V\n" + body("{t:e},{v:e}"),
    "tektronix": "Model,MSO\nHorizontal Units,s\nSample Interval,2e-08\nRecord Length,40\nVertical Units,V\n"
    "yOffset,0\n\nLabels,\nTIME,CH1\n" + body("{t:e},{v:e}"),
    "tektronix tds": "\n".join(TDS) + "\n",
    "tektronix tds pasted": "".join(f"{line},{line.replace('CH2', 'CH3')}\n" for line in TDS),
    "siglent": SIGLENT + "Source,CH1\nSecond,Value\n" + body("{t:.11f},{v:.5f}"),
    "siglent rate": "Record Length,Analog:40\nSample Rate,50000000.0\nSecond,Volt\n" + body("{t:.11f},{v}"),
    "siglent beside": "\n".join(
        side_by_side(
            ["Record Length,40,", "Sample Interval,CH1:0.00000002 CH2:0.00000002,"],
            "Source,CH1,CH2\nSecond,Volt,Volt\n" + body("{t:.11f},{v:.5f},{w:.5f}"),
        )
    ),
    "lecroy": "LECROYHDO,1,Waveform\nSegments,1,SegmentSize,40\nSegment,TrigTime,TimeSinceSegment1\n"
    "#1,02-Jan-2020 03:04:05,0   \nTime,Ampl\n" + body("{t:g},{v:g}"),
    "units below": "Time,Channel A\n(us),(mV)\n\n" + body("{us:.2f},{mv:.1f}"),
    "numbered rows": ",time_us,echo_V\n" + body("{i},{us:.2f},{v}"),
}
SCOPES["lecroy with spaces"] = SCOPES["lecroy"].replace(",", " ")
SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "stray byte": b"Caf\xe9\n" + CLEAN.encode(),
    "greek mu": CLEAN.replace("µ", "μ"),
    "capitals": CLEAN.replace("µ", "u").upper(),
    "old mac": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "# t [us]   u [mV]\n" + body("  {us:6.2f}  {mv:9.1f}"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace(";1346,4", ";1.346,4"),
    "thousands spaces": GERMAN.replace(";1346,4", ";1\xa0346,4"),
    "thousands commas": 'Time (us),"CH1, mV"\n' + body('{us:.2f},"{mv:,.1f}"'),
    "quoted decimal commas": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "titles": "Block 7, second try\nGain,30\n,\n# 2020-01-02\n" + CLEAN,
    "blank rows": CLEAN.replace("\n0.10", "\n\n,\n  \n0.10") + ",\n,\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "indented": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "time last": "CH1 (V),t/us\n" + body("{v},{us:.2f}"),
    "remarks": "Time (us),CH1 (V),Remarks\n" + body("{us:.2f},{v},fine"),
    "typographic minus": CLEAN.replace("-", "−"),
    "fence and footer": f"```csv\n{CLEAN}End of data\n```\n",
    "exponents that cross zero": "# from a scope\n\nTime (s),CH1 (V)\n"
    + body("{t:e},{v:e}", np.round(TIMES, 12)),
}


@pytest.mark.parametrize("name", SCOPES | SAVED)
def test_every_way_of_saving_gives_the_same_trace(read, name):
    check(read((SCOPES | SAVED)[name]))


@pytest.mark.parametrize(
    ("file", "channel", "count", "start", "interval", "first", "last"),
    [
        ("keysight/scope_0.csv", 2, 2000, -1e-6, 1e-9, -201.00502e-6, -201.00502e-6),
        ("keysight/scope_1.csv", 1, 2000, -1e-2, 1e-5, -5.56959809, -5.60979909),
        ("rigol/DS1052E.csv", 2, 8192, 0, 2e-9, 9.92, 4.96),
        ("rigol/DS1054Z-A.csv", "CH3", 1200, -3e-7, 5e-10, -0.16, 3.36),
        ("rigol/DS1102E-B.csv", 1, 600, -6e-6, 2e-8, 4.4, -1.36),
        ("rigol/DS1204B-F.csv", 4, 8192, -1.6384e-2, 4e-6, 14.4, 13.6),
        ("rigol/DS2072A-5.csv", 2, 1400, -2.52e-6, 1e-8, 0, 0.28),
        ("tektronix/analog_waveform.csv", "REF7", 50000, -9.99966406e-7, 4e-11, -0.148, 0.144),
    ],
)
def test_files_from_real_scopes(data, file, channel, count, start, interval, first, last):
    recording = READER.read(data / "scope" / file, channel=channel)
    frame = recording.acquired[0]
    assert (frame.samples.shape, frame.unit) == ((1, count), "V")
    assert frame.geometry.start_time == pytest.approx(start, rel=1e-7, abs=0)
    assert frame.geometry.sampling_frequency * interval == pytest.approx(1, rel=1e-7)
    assert frame.volts()[0, [0, -1]] == pytest.approx([first, last])
    assert not any("Left out" in note for note in recording.notes)


def test_channels_beside_their_settings_have_names(read):
    check(read(SCOPES["siglent beside"], channel="CH2"), -VOLTS)
    check(read(SCOPES["tektronix tds pasted"], channel="CH3"))


@pytest.mark.parametrize("later", [0, 0.25])
def test_segments_keep_their_own_start_and_trigger_time(read, later):
    text = "LECROY,1,Waveform\nSegments,2,SegmentSize,40\nSegment,TrigTime,TimeSinceSegment1\n"
    text += "#1,01-Jan-1970 00:01:00,0\n#2,01-Jan-1970 00:01:00,0.25\nTime,Ampl\n"
    text += body("{t:.12g},{v}") + body("{t:.12g},{w}", TIMES + 5e-9 + later)
    assert [frame.timestamp for frame in read(text).acquired] == [60, 60.25]
    scan = read(text, step=1e-3)
    np.testing.assert_allclose(scan.acquired[0].samples, [VOLTS, -VOLTS], atol=1e-6)
    np.testing.assert_allclose(scan.acquired[0].time_offsets, [0, 5e-9], atol=1e-12)
    assert len(read(text[:-200], partial=True)) == 1


COUNTED = "Record Length,40\n" + CLEAN
AMBIGUOUS = {
    "no unit": (CLEAN.replace(" (µs)", ""), r"-0.2 in line 2 .* no unit.*time_unit=", {"time_unit": "µs"}),
    "no names": (
        "Volts\n" + body("{v}"),
        "sampling_frequency=",
        {"sampling_frequency": 5e7, "start_time": -2e-7},
    ),
    "unreadable unit": (CLEAN.replace("µ", "μ").encode("gbk"), "time_unit=", {"time_unit": "us"}),
    "one column or two": (
        "Volts\n" + body("{v:.4f}").replace(".", ","),
        "Line 2 has '1,3464'.*decimal=comma",
        {"decimal": "comma", "sampling_frequency": 5e7, "start_time": -2e-7},
    ),
    "wrong time": (
        CLEAN.replace("\n0.10,", "\n0.13,"),
        "line 17 has 0.13 after 0.08.*sampling_frequency=",
        {"sampling_frequency": 5e7},
    ),
    "wrong header": ("Sample Rate,1 GSa/s\n" + CLEAN, "1 ns apart.*20 ns", {"sampling_frequency": 5e7}),
    "cut number": (CLEAN + "0.60,12", "cut off in line 42.*'0.60,12'.*partial=true", {"partial": True}),
    "cut row": (CLEAN + "0.6", "cut off in line 42.*partial=true", {"partial": True}),
    "too few rows": (
        COUNTED.replace("h,40", "h,50"),
        "states 50 rows.*has 40.*partial=true",
        {"partial": True},
    ),
}


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_what_is_ambiguous_is_asked_and_the_option_settles_it(read, name):
    text, message, options = AMBIGUOUS[name]
    with pytest.raises(FileError, match=message):
        read(text)
    check(read(text, **options))


def test_a_comma_before_three_digits_is_not_guessed(read):
    text = "t (ns);u (mV)\n0;1,234\n20;-5,678\n40;12\n"
    with pytest.raises(FileError, match=r"Line 2 has '1,234', which is 1234 with .* 1\.234 with"):
        read(text)
    assert read(text, decimal="point").acquired[0].volts()[0, 0] == pytest.approx(1.234)
    assert read(text, decimal="comma").acquired[0].volts()[0, 0] == pytest.approx(1.234e-3)


@pytest.mark.parametrize("cell", ["", "NaN", "inf", "#DIV/0!", "9.9E+37", "about 3"])
@pytest.mark.parametrize("line", [2, 30, 41])
def test_a_missing_sample_is_refused_or_zero_if_asked(read, cell, line):
    text = with_line(CLEAN, line, f"{TIMES[line - 2] * 1e6:.2f},{cell}\n")
    with pytest.raises(FileError, match=f"Line {line}, column 2 has .*missing=zero"):
        read(text)
    recording = read(text, missing="zero")
    check(recording, np.where(np.arange(40) == line - 2, 0, VOLTS))
    assert any(f"line {line}" in note for note in recording.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_line(CLEAN, 20, ""), "line 20 has 0.18 after 0.14"),
        (with_line(CLEAN, 3, ""), "line 3 has -0.16 after -0.2"),
        ("t (ns),V\n" + "".join(f"{t},0.5\n" for t in range(1000, 1099) if t != 1050), "line 52 has 1051"),
        (with_line(CLEAN, 20, "0.16,1.5\n0.16,1.5\n"), "line 21 has 0.16 after 0.16"),
        (with_line(SCOPES["rigol index"], 9, ""), "Line 9 has sample number 7 after 5"),
        (with_line(CLEAN, 2, "n/a,1.5\n"), "Line 2, column 1 has 'n/a'"),
        (with_line(CLEAN, 2, ",1.5\n"), "Line 2, column 1 has an empty cell"),
        (with_line(CLEAN, 9, "-0.06,1,234.5\n"), "Line 9 has '234.5' after the table's 2 columns"),
        (with_line(GERMAN, 30, "0,36;1.5\n"), "Line 30, column 2 has '1.5', but the decimal mark"),
        (with_line(CLEAN, 9, "-0.06,(1.5)\n"), "minus sign in front"),
        ("t (ns),u (V)\n" + body("{i},{v:.3f}").replace(".", ","), "3 cells under 2 names"),
        (CLEAN + CLEAN, "Line 42 has 'Time"),
        (COUNTED + "0.60,1.0\n", "states 40 rows, and it has 41"),
        (COUNTED.replace("h,40", "h,1e15"), "states 1000000000000000 rows"),
        ("Record Length,40\nTime (s),CH1\n", "no rows of numbers"),
        ("Horizontal Units,Hz\nTIME,MATH\n" + body("{i},{v}"), "'hz', which is no unit of time"),
        ("x (mm),a,b\n" + body("{i},{v},{w}"), "rows are distances"),
        ("Time (us)\n" + body("{us:.2f}"), "no column of samples"),
        ("t (us),a,t (us),b\n" + body("{us:.2f},{v},{i},{w}"), "times in column 3"),
        ("Sample Rate,5e7\nVolts\n" + with_line(body("{v}"), 7, "\n"), "Line 9 is empty"),
        ("Sample Rate,5e7\nVolts\n#N/A\n" + body("{v}"), "Line 3, column 1 has '#N/A'"),
        ("0,1,2,3\n" + body("{v},{w},{v},{w}"), "Line 1 rises evenly"),
    ],
    ids=lambda value: value[:24],
)
def test_what_would_be_misread_is_refused_with_its_place(read, text, message):
    with pytest.raises(FileError, match=message):
        read(text)


@pytest.mark.parametrize("form", ["{t:.3e},{v}", "{t:.8f},{v}"])
@pytest.mark.parametrize("header", ["", "Sample Interval,3.2e-9\n"])
def test_rounded_times_that_repeat_give_the_true_rate(read, form, header):
    times = 9e-6 + 3.2e-9 * np.arange(3000)
    text = header + "Time (s),CH1 (V)\n" + body(form, times, np.resize(VOLTS, 3000))
    geometry = read(text).acquired[0].geometry
    assert geometry.sampling_frequency == pytest.approx(312.5e6, rel=1e-12 if header else 1e-5)
    assert geometry.start_time == pytest.approx(9e-6, abs=1e-10)


@pytest.mark.parametrize("copies", [0, 2])
@pytest.mark.parametrize("header", ["", "Sample Interval,3.2e-9\n"])
def test_a_lost_or_repeated_row_is_found_among_rounded_times(read, header, copies):
    lines = body("{t:.8f},{v}", 9e-6 + 3.2e-9 * np.arange(300), np.resize(VOLTS, 300)).splitlines(True)
    top = header + "Time (s),CH1 (V)\n"
    assert any("coarsely rounded" in note for note in read(top + "".join(lines)).notes)
    lines[120] *= copies
    with pytest.raises(FileError, match=r"slip near line 1[12]\d .*sampling_frequency="):
        read(top + "".join(lines))


def table(header):
    return header + "\n" + body("{us:.2f},{v},{w},{v}")


def positions(recording):
    return recording.acquired[0].geometry.elements.position[:, 0]


@pytest.mark.parametrize(
    ("header", "step"),
    [
        ("Time (us),a,b,c", 5e-4),
        ("Time (us),pos1,pos2,pos3", 5e-4),
        ("Time (us),0 mm,0.5 mm,1 mm", None),
        ("Time (us),x=0mm,x=500um,x=1.0mm", 5e-4),
        ("Time (us) \\ x (mm),0,0.5,1", None),
        ("x (mm),0,0.5,1\nTime (us),a,b,c", None),
        ("x (mm),7,7,7\ny (mm),0,0.5,1\nGain,1,2,3\n\nTime (us),a,b,c", None),
        ("Step,0.5 mm\nTime (us),a,b,c", None),
        ("Time (us),a,b,c\nPosition [mm],0,0.5,1", None),
    ],
)
def test_a_column_for_each_position_is_a_scan(read, header, step):
    scan = read(table(header), step=step)
    check(scan, [VOLTS, -VOLTS, VOLTS], "count")
    np.testing.assert_allclose(positions(scan), [0, 5e-4, 1e-3])


def test_positions_that_fall_or_start_elsewhere_are_kept_unless_the_user_moves_them(read):
    text = table("Time (us),12 mm,11 mm,10 mm")
    np.testing.assert_allclose(positions(read(text)), [12e-3, 11e-3, 10e-3])
    np.testing.assert_allclose(positions(read(text, first_position=0)), [0, -1e-3, -2e-3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("Time (us),0 mm,0.5 mm,1 mm"), "0.5 mm apart.*--step is 1 mm"),
        (table("Step (mm),2\nTime (us),a,b,c"), "step of 2 mm, but --step is 1 mm"),
        (table("x,0,1,2\ny,0,1,2\nTime (us),a,b,c"), "Lines 1 and 2 both"),
        (table("Time (us),0 mm,1 mm,3 mm"), "not evenly spaced"),
        (table("Time (us),pos1,pos10,pos2"), "not evenly spaced"),
        ("Time (us),a,b,c\n" + body("{us:.2f},{v},,{w}"), "Column 3 has no numbers"),
    ],
    ids=lambda value: value[:24],
)
def test_a_step_that_the_table_contradicts_is_refused(read, text, message):
    with pytest.raises(FileError, match=message):
        read(text, step=1e-3)


@pytest.mark.parametrize("count", [1, 60, 96])
def test_a_table_longer_than_its_start_and_its_blocks(read, monkeypatch, count):
    monkeypatch.setattr(outline, "START_BYTES", 1024 + 100 * count)
    monkeypatch.setattr(rows, "_BLOCK_CHARACTERS", 100)
    text = "Time (us)" + ",V" * count + "\n" + body("{us:.2f}" + ",{v}" * count)
    check(read(text, step=1e-3 if count > 1 else None), [VOLTS] * count)
    with pytest.raises(FileError, match="Line 39, column 2"):
        read(with_line(text, 39, "0.54,?" + ",1" * (count - 1) + "\n"))


def test_a_file_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(reading, "FILE_BYTES", 100)
    with pytest.raises(FileError, match="limit for text"):
        read(CLEAN)


@pytest.mark.parametrize(
    "content",
    [
        "In 2019, 3 probes broke.\nIn 2020, 4, or 5, did.\nOrder 12 more.\n",
        "[scan]\nfirst = 1\nlast = 2\nstep = 3\n",
        "delays = [\n" + "  1.0, 2.0,\n" * 20 + "]\n",
        '{"samples": [\n' + "  1.0,\n" * 20 + "  2.0\n]}\n",
        "| a | b |\n|---|---|\n" + "| 1 | 2 |\n" * 9,
        "\0\1\2\3\n" + CLEAN,
        "42\n",
    ],
    ids=range(7),
)
def test_other_text_is_not_claimed(tmp_path, content):
    (tmp_path / "file").write_text(content, encoding="utf-8")
    assert not READER.recognises(tmp_path / "file")
    assert not READER.recognises(tmp_path)


@given(
    st.lists(st.floats(-1e4, 1e4, width=32), min_size=3, max_size=30),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " ."]),
    st.sampled_from(["{!r}", "{:.9E}", '"{:+.8e}"']),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_any_samples_come_back(read, values, marks, form, encoding):
    lines = [("Time (µs)", "U (V)"), *((f"{i / 50 - 0.2:.2f}", form.format(v)) for i, v in enumerate(values))]
    text = "".join(marks[0].join(line).replace(".", marks[1]) + "\r\n" for line in lines)
    check(read(text.encode(encoding)), values)


@given(
    st.sampled_from(sorted(SCOPES)),
    st.integers(0, 400),
    st.text('019,;."e-# \n\tµ\0', max_size=3),
    st.integers(0, 3000),
)
def test_a_damaged_file_is_read_or_refused(read, name, place, inserted, length):
    text = SCOPES[name]
    read.path.write_text((text[:place] + inserted + text[place + 1 :])[:length], encoding="utf-8")
    READER.recognises(read.path)
    try:
        assert np.isfinite(READER.read(read.path).acquired[0].volts()).all()
    except FileError as error:
        assert str(read.path) in str(error)
