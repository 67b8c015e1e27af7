"""A workspace's structs, with the options and the notes that every part of the reader shares."""

from collections.abc import Sequence

from insonify_daq.errors import FileError
from insonify_daq.formats.arrays import Container
from insonify_daq.formats.verasonics.options import VerasonicsOptions
from insonify_daq.formats.verasonics.structs import HOW_TO_SAVE, Struct
from insonify_daq.units import format_quantity

_STRUCTS = ("Trans", "Resource", "TW", "TX", "Receive", "Event")
_USUAL_SPEED = 1540.0


class Workspace:
    """`files` are the one with the samples and then, if there is one, that of the option `workspace`."""

    def __init__(self, files: Sequence[Container], options: VerasonicsOptions) -> None:
        self.path, self.options = files[0].path, options
        self.notes: list[str] = []
        homes = {name: file for file in reversed(files) for name in file.children()}
        self._check_complete(files[0], [name for name in _STRUCTS if name not in homes])
        self.trans, self.resource, self.tw, self.tx, self.receive, self.event = (
            Struct(home := homes.get(name, files[0]), home.find(name), name) for name in _STRUCTS
        )
        parameters = self.resource.inner("Parameters")
        self.simulated = parameters.number("simulateMode", default=0) == 1
        if options.speed or not parameters.has("speedOfSound"):
            self.speed = options.speed or _USUAL_SPEED
            if not options.speed:
                self.note(
                    f"The workspace states no sound speed, so {_USUAL_SPEED:g} m/s is taken", "speed=SPEED"
                )
        else:
            self.speed = parameters.positive("speedOfSound")
        self.probe_frequency = self.trans.positive("frequency") * 1e6
        self.period = 1 / self._wavelength_frequency()
        """A wavelength as a time."""

    def note(self, assumption: str, remedy: str = "") -> None:
        sentence = f"{assumption} (or --read {remedy})." if remedy else f"{assumption}."
        if sentence not in self.notes:
            self.notes.append(sentence)

    def fault(self, problem: str) -> FileError:
        return FileError(f"In {self.path}, {problem}")

    def transmit_frequency(self, waveform: int) -> float | None:
        if self.tw.text("type", waveform) not in ("parametric", "") or not self.tw.has(
            "Parameters", waveform
        ):
            return None
        if (frequency := float(self.tw.table("Parameters", waveform)[0, 0])) < 1e-9:
            raise self.tw.fault("Parameters", waveform, "should begin with a frequency in MHz.")
        return frequency * 1e6

    def _wavelength_frequency(self) -> float:
        transmitted = self.transmit_frequency(1)
        if self.options.wavelength_from == "transmit":
            if transmitted is None:
                raise self.fault(
                    "TW(1) is not parametric, so it has no frequency. Leave out wavelength_from=transmit."
                )
            return transmitted
        if transmitted and abs(transmitted / self.probe_frequency - 1) > 1e-4:
            self.note(
                f"A wavelength is taken at the probe's {format_quantity(self.probe_frequency, 'Hz')}, "
                f"not at the transmitted {format_quantity(transmitted, 'Hz')}",
                "wavelength_from=transmit",
            )
        return self.probe_frequency

    def _check_complete(self, file: Container, absent: list[str]) -> None:
        absent = [name for name in absent if name != "Event" or self.options.pairing == "events"]
        data, remedies = self.options.data, [HOW_TO_SAVE]
        if absent == ["Event"]:
            remedies.append("Or, if each frame fired every TX once and in order, add --read pairing=order.")
        elif absent:
            remedies.append("If the structs are in another file, add --read workspace=FILE.")
        if data not in file.children() and file.find(data) is None:
            absent.insert(0, f"{data} (the samples)")
            remedies.append(
                "The file that a SetUp script saves has no samples yet. If they are in another file, open that "
                "with --read workspace=THIS_FILE; if under another name, add --read data=NAME."
            )
        elif "Trans" in absent:
            remedies.append("Or describe the samples yourself: insonify info FILE --draft layout.toml.")
        if absent:
            raise FileError(
                f"{self.path} is from a Verasonics system, but lacks {', '.join(absent)}. {' '.join(remedies)}"
            )
