"""The A1580's command port, and what its settings do to the bench."""

from insonify_sim.acquisition import Drive
from insonify_sim.bench import Bench
from insonify_sim.cabling import PulserOutput
from insonify_sim.conditions import Faults
from insonify_sim.emulators.pulsers.acs_a1580.settings import Settings, setting_commands
from insonify_sim.emulators.pulsers.acs_a1580.stream import Run, Stream
from insonify_sim.emulators.scpi import Call, Handler, Interpreter
from insonify_sim.emulators.server import Connection, LoopbackServer

IDENTITY = "ACS-Solutions GmbH,A1580-HF,EMULATED,1.16 (861f022a)"
_HIGH_PASSES = (1e3, 100e3, 500e3, 1e6)
_LOW_PASS = 40e6  # Assumption: the receiver's upper edge.
_INPUT_BUFFER = 255  # Assumption: lines without a pause overrun it at the size at which one line does.
_QUEUED_ERRORS = 16


class A1580:
    """A second client of the command port displaces the first."""

    def __init__(self, bench: Bench, faults: Faults) -> None:
        self._bench, self._faults = bench, faults
        self.settings = Settings()
        self._errors: list[str] = []
        self._run: Run | None = None
        self._stream = Stream(bench, lambda: self.settings)
        table: dict[str, Handler] = {
            "*IDN?": lambda call: IDENTITY,
            "*RST": lambda call: None,  # It changes no setting.
            "*CLS": lambda call: self._errors.clear(),
            "MEMory:CLEar": lambda call: None,
            "SYSTem:VERSion?": lambda call: "1999.0",
            "SYSTem:ERRor?": lambda call: self._errors.pop(0) if self._errors else '0,"No error"',
            "SYSTem:ERRor:COUNt?": lambda call: str(len(self._errors)),
            "[SOURce:]DATA:PORT?": lambda call: str(self._stream.port),
            "[SOURce:]STARt": self._start,
            "[SOURce:]STOP": lambda call: self._stop(),
        }
        self._interpreter = Interpreter(
            table | setting_commands(lambda: self.settings), terminator=b"\r\n", after_command=self._apply
        )
        self._apply()
        self._server = LoopbackServer(self._serve)
        self.address = self._server.address

    def close(self) -> None:
        self._server.close()
        self._stop()
        self._stream.close()

    def _serve(self, connection: Connection) -> None:
        self._interpreter.connection, pending = connection, b""
        while data := connection.receive():
            *lines, pending = (pending + data).split(b"\n")
            overrun = len(lines) > 1 and len(data) > _INPUT_BUFFER
            for line in lines[:1] if overrun else lines:
                if len(line) >= _INPUT_BUFFER:
                    self._report(-363, "Input buffer overrun")
                elif reply := self._execute(line.strip()):
                    connection.send(reply)
            if overrun:
                self._report(-363, "Input buffer overrun")
            pending = b"" if overrun else pending[:_INPUT_BUFFER]

    def _execute(self, line: bytes) -> bytes:
        reply = self._interpreter.execute(line)
        for code, text in self._interpreter.errors:
            self._report(code, f"{text};{line.decode('latin-1')}"[:262] if code == -113 else text)
        self._interpreter.errors.clear()
        return reply

    def _report(self, code: int, text: str) -> None:
        if len(self._errors) < _QUEUED_ERRORS:
            self._errors.append(f'{code},"{text}"')
        elif len(self._errors) == _QUEUED_ERRORS:
            self._errors.append('-350,"Queue overflow"')

    def _start(self, call: Call) -> None:
        call.keyword("AUTO")
        if self._run is not None:
            return
        due = self._faults.due
        run = Run(cut=due("cut-block"), stale=due("stale-reply"))
        missed, dropped, reset = due("missed-trigger"), due("dropped-connection"), due("reset")
        if reset:
            self.settings, self._stream.number = Settings(), 1
            self._errors.clear()
        if dropped or reset:
            self._interpreter.drop()
            self._stream.drop()
        elif not missed and (self.settings.trigger, self.settings.role) == ("INTernal", "MASTer"):
            self._run = run
            self._apply()
            self._stream.play(run)

    def _stop(self) -> None:
        run, self._run = self._run, None
        if run is not None:
            run.stopped.set()

    def _apply(self) -> None:
        """Assumption: the burst is a square wave, a lone transducer is on IN, and a transmitter is on OUT."""
        settings = self.settings
        first = -settings.voltage if settings.reverse else settings.voltage
        halves = tuple(-first if half % 2 else first for half in range(int(2 * settings.cycles)))
        reaches_probe = (settings.mode == "DUAL") == (self._bench.probe.kind == "pitch-catch")
        preamplifier = (
            settings.split_preamplifier if settings.mode == "DUAL" else settings.combined_preamplifier
        )
        self._bench.cabling.output = PulserOutput(
            Drive(halves, 0.5 / settings.frequency) if settings.enabled and reaches_probe else None,
            0.0 if self._run is None else settings.shots / settings.interval,
            10 ** (settings.gain / 20 + preamplifier),
            (_HIGH_PASSES[int(settings.high_pass)], _LOW_PASS),
        )
