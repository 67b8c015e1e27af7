import numpy as np
import pytest

from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.instruments.links.visa import VisaLink
from insonify_daq.instruments.scpi import Scpi

IDENTITY = b"Acme Inc.,X1,0,1.0\n"


@pytest.fixture
def talk(scripted_peer):
    links = []

    def start(replies, timeout=10, **options):
        replies = {"*IDN?": IDENTITY, "*OPC?": b"1\n", **replies}

        def answer(line):
            reply = replies.get(line)
            return reply.pop(0) if isinstance(reply, list) else reply

        links.append(VisaLink("scope", scripted_peer(answer, **options).address, 1, 5))
        return Scpi(links[-1], "scope", timeout, terminator=b"\r")

    yield start
    for link in links:
        link.close()


@pytest.mark.parametrize("end", [b"", b"\n", b"\r\n"])
@pytest.mark.parametrize("size", [0, 256, 4096, 2**16 - 11, 2**16 - 10, 2**16, 3_000_000])
def test_blocks_arrive_whole_and_the_next_reply_is_still_right(talk, size, end):
    data = np.arange(size).astype(np.uint8).tobytes()
    scpi = talk({"D?": b"#8%08d" % size + data + end}, fragment=7 if size < 300 else None)
    assert [scpi.query_block("D?"), scpi.query_block("D?")] == [data, data]
    assert scpi.query("*OPC?") == "1"


@pytest.mark.parametrize(
    ("reply", "words"),
    [(b"#0abc", "indefinite"), (b"#9999999999", "announced"), (b"1\n", "belong"), (b"#2x1", "belong")],
)
def test_a_bad_block_is_refused_without_waiting_for_more(talk, reply, words):
    with pytest.raises(InstrumentError, match=words):
        talk({"D?": reply}).query_block("D?", limit=1000)


def test_a_cut_block_raises(talk):
    with pytest.raises(PassingFaultError):
        talk({"D?": b"#15abc"}, timeout=0.1).query_block("D?")


def test_samples_keep_their_width_and_order(talk):
    scpi = talk({"D?": b"#14\x00\x01\xff\xfe\n", "ODD?": b"#13abc\n"})
    assert scpi.query_samples("D?", ">i2").tolist() == [1, -2]
    assert scpi.query_samples("D?", "<u2").tolist() == [256, 0xFEFF]
    assert scpi.query_samples("D?", "i1").tolist() == [0, 1, -1, -2]
    with pytest.raises(PassingFaultError, match="no whole number"):
        scpi.query_samples("ODD?", "<u2")


@pytest.mark.parametrize(
    "stale", [b"1\n", IDENTITY, b"HP,34901A,0,1\n", b"#3256" + bytes(range(256)) + b"ab"]
)
def test_stale_replies_are_passed_even_when_they_come_late(talk, stale):
    scpi = talk({"*IDN?": [stale + IDENTITY, IDENTITY], "N?": b"+4.2E+01\n"})
    assert scpi.identify("X1", "an X1") == IDENTITY.decode().strip()
    assert scpi.query_number("N?") == 42


def test_the_wrong_model_is_named(talk):
    with pytest.raises(InstrumentError, match=r"Acme.*not an X2"):
        talk({}).identify("X2", "an X2")


def test_a_silently_adjusted_setting_is_refused(talk):
    scpi = talk({"V?": b"5\n", "M?": b"AUTO\n"})
    assert scpi.set_number("V", 5, "range", "V") == 5
    with pytest.raises(InstrumentError, match="range to 7 V: it reads back 5 V"):
        scpi.set_number("V", 7, "range", "V")
    with pytest.raises(InstrumentError, match="AUTO"):
        scpi.set_keyword("M", "NORM", "sweep")


def test_the_error_queue_is_emptied_and_reported(talk):
    scpi = talk({"SYST:ERR?": [b'-113,"Undefined header"\n', b'786,"Exists"\n', b'+0,"No error"\n']})
    with pytest.raises(InstrumentError, match=r"Undefined header.*-113.*786"):
        scpi.check_errors("it")


def test_a_second_line_is_never_sent(talk):
    with pytest.raises(InputError):
        talk({}).write("NAME a\n*RST")
