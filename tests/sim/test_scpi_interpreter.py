from types import SimpleNamespace

import pytest

from insonify_sim.emulators.scpi import Interpreter, Keyword, Number, setting


@pytest.fixture
def scpi():
    channels = {n: SimpleNamespace(frequency=1.0, mode="FIX") for n in (1, 2)}
    return Interpreter(
        setting(
            "[SOURce#:]FREQuency[:CW]", lambda c: channels[c.suffix], "frequency", Number(0, 1e9, "Hz", "g")
        )
        | setting("[SOURce#:]FREQuency:MODE", lambda c: channels[c.suffix], "mode", Keyword("FIXed", "SWEep"))
        | {"ECHO?": lambda call: repr(call.arguments)},
        queue_length=3,
    )


@pytest.mark.parametrize(
    ("message", "reply"),
    [
        (b"freq 2 kHz;:SOURCE1:FREQUENCY:CW?", b"2000"),
        (b"FREQ 1MHZ;FREQ?\r", b"1e+06"),
        (b"SOUR2:FREQ:CW MAX;MODE sweep;*WAI;MODE?;CW?;:FREQ?", b"SWE;1e+09;1"),
        (b'ECHO? "a;b", (@1,2), #13;\n,', b"""('"a;b"', '(@1,2)', b';\\n,')"""),
        (b"FREQU 1;:SYST:ERR?", b'-113,"Undefined header"'),
        (b"FREQ 1 V;:SYST:ERR?", b'-131,"Invalid suffix"'),
        (b"FREQ -1;FREQ?;:SYST:ERR?", b'1;-222,"Data out of range"'),
    ],
)
def test_messages_follow_the_standard(scpi, message, reply):
    assert scpi.execute(message) == reply + b"\n"


def test_the_error_queue_overflows_and_is_cleared(scpi):
    assert scpi.execute(b"A;B;C;D") == b""
    assert [code for code, _ in scpi.errors] == [-113, -113, -350]
    assert scpi.execute(b"*CLS;SYST:ERR?") == b'+0,"No error"\n'
