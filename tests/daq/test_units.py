import math
from typing import Annotated

import pytest
from hypothesis import given
from hypothesis import strategies as st

from insonify_daq import units
from insonify_daq.errors import InputError
from insonify_daq.options import Angles, Band, Options, Unit, parse_options
from insonify_daq.units import format_quantity, parse_quantity, parse_range


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("2.25 MHz", "Hz", 2.25e6),
        ("0.1mm", "m", 1e-4),
        ("1 in", "m", 0.0254),
        ("−5 µs", "s", -5e-6),
        ("5\xa0μs", "s", 5e-6),
        ("1e3 ms", "s", 1),
        ("90°", "rad", math.pi / 2),
        ("1.5 mm/us", "m/s", 1500),
        ("0.5 dB/cm/MHz", "dB/m/Hz", 5e-5),
        ("2 GiB", "B", 2**31),
    ],
)
def test_quantities(text, unit, value):
    assert parse_quantity(text, unit) == pytest.approx(value)


@pytest.mark.parametrize(
    "text", ["5", "5 %", "5 Mhz", "5 mm", "MHz", "1,5 MHz", "1e999 Hz", "9**9**9 Hz", "nan Hz"]
)
def test_what_is_not_a_frequency_is_refused(text):
    with pytest.raises(InputError):
        parse_quantity(text, "Hz")


def test_a_range_includes_its_end_and_may_fall():
    assert parse_range("0.1mm:0.3mm:0.1mm", "m") == pytest.approx([1e-4, 2e-4, 3e-4])
    assert parse_range("1mm:0mm:0.4mm", "m") == pytest.approx([1e-3, 6e-4, 2e-4])


@given(st.floats(1e-9, 1e9), st.sampled_from(["m", "s", "Hz", "V", "rad", "m/s", "dB"]))
def test_what_is_printed_can_be_typed_back(value, unit):
    assert parse_quantity(format_quantity(value, unit), unit) == pytest.approx(value, rel=1e-4)


@given(st.text("0123456789.e-+ */^()mskHzµ°,", max_size=12))
def test_any_text_is_a_value_or_a_message(text):
    try:
        assert math.isfinite(parse_quantity(text, "m/s"))
    except InputError as error:
        assert str(error)


def test_the_short_cut_for_usual_units_agrees_with_pint():
    bases = ["m", "m/s", "s", "Hz", "V", "B", "dB", "rad", "deg", "rad/s", "deg/s", "kg/m^3"]
    found = {
        (prefix + base, unit): factor
        for prefix in ["", *"pnumcdkMGT"]
        for base in bases
        for unit in bases
        if (factor := units._usual_factor(prefix + base, unit))
    }
    assert found.keys() >= {("mm", "m"), ("MHz", "Hz"), ("deg", "rad"), ("mm/s", "m/s")}
    assert found == {pair: pytest.approx(units._factor(*pair), rel=1e-15) for pair in found}


def test_a_whole_number_is_printed_with_all_its_digits():
    class Port(Options):
        baud_rate: int = 115200
        seed: int = 1234567

    assert parse_options(Port, Port().describe(), "port") == Port()


def test_a_date_may_lie_before_1970_and_one_in_the_wrong_unit_is_not_known():
    assert units.as_date(-86400 * 365).isoformat() == "1969-01-01T00:00:00+00:00"
    assert units.as_date(1.7e9).isoformat() == "2023-11-14T22:13:20+00:00"
    assert [units.as_date(seconds) for seconds in (0, 1.7e12, math.nan, math.inf)] == [None] * 4


class Lists(Options):
    densities: Annotated[tuple[float, ...], Unit("kg/m^3", "series")] | None = None
    angles: Angles = (0.0,)
    band: Band = (1e6, 2e6)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_list_that_is_printed_can_be_typed_back(count):
    options = Lists(densities=(997, 1180.5, 1970)[:count], angles=(0,) * count)
    assert parse_options(Lists, options.describe(), "") == options
    assert options.describe()["band"] == "1 MHz:2 MHz"


def test_only_a_comma_after_a_unit_parts_a_list():
    assert parse_options(Lists, {"band": "1MHz , 3MHz"}, "").band == (1e6, 3e6)
    for text in "1,5 deg", "1, 5 deg", "1 deg,2,5 deg", "1 deg,":
        with pytest.raises(InputError, match="angles"):
            parse_options(Lists, {"angles": text}, "")
