"""The contract suite passes every built-in driver, and fails drivers that are broken on purpose."""

import socket
from dataclasses import replace

import pytest

from insonify import sdk
from insonify.conformance.drivers import check_driver
from insonify.plugins.registry import registry
from insonify.scaffolds import driver as fictional
from insonify_daq.instruments.roles import Roles

pytestmark = pytest.mark.usefixtures("clock")
DRIVER, EMULATOR = fictional.insonify_drivers()[0], fictional.insonify_emulators()[0]


@pytest.mark.parametrize("name", sorted(registry().drivers))
def test_a_built_in_driver_keeps_the_contract_of_its_roles(name, monkeypatch):
    monkeypatch.setattr("insonify_daq.instruments.stages.grbl.driver.STATUS_INTERVAL", 0.002)
    rows = list(check_driver(registry().drivers[name]))
    assert [row for row in rows if not row.passed] == []
    assert len(rows) >= 5
    assert sum(row.case == "faults" for row in rows) == len(registry().emulators[name].faults)


def failures(driver, emulator=EMULATOR):
    return " ".join(row.detail for row in check_driver(driver, emulator) if row.passed is False)


class Late(fictional.Makebelieve):
    def read(self):
        return replace(super().read(), sampling=replace(self.expected_sampling, start_time=1e-7))


class Stale(fictional.Makebelieve):
    def read(self):
        return vars(self).setdefault("first", super().read())


class Eager(fictional.Makebelieve):
    def connect(self):
        super().connect()
        for command in ("PULSE 9 1e-7", "RECORD 100 1", "ON", "FIRE"):
            self._command(command)


class Careless(fictional.Makebelieve):
    def make_safe(self):
        pass

    def set_up_digitiser(self, repetition_rate):
        self._command(f"RECORD {self.expected_sampling.count} 1")

    def read(self):
        return replace(super().read(), clipped=False)

    def trigger(self, shots):
        if self._ask("FIRE") != "OK":
            raise sdk.InstrumentError("No.")


@pytest.mark.parametrize(
    ("broken", "hints"),
    [
        (Late, ["ns late. Check the start time"]),
        (Stale, ["came twice"]),
        (Eager, ["The pulser fired"]),
        (Careless, ["still on", "do not halve", "Set `clipped`", "Raise `PassingFaultError`"]),
    ],
)
def test_a_broken_driver_is_told_what_is_wrong(broken, hints):
    said = failures(replace(DRIVER, create=broken))
    assert [hint for hint in hints if hint not in said] == [], said


def test_a_stage_that_reports_its_target_and_never_moves_fails():
    def create(options):
        stage = registry().drivers["zaber-ascii"].create(options)
        axis, targets = stage.roles.axes["x"], [0.0]
        axis.start_move, axis.position = targets.append, lambda: targets[-1]
        stage.roles = Roles(axes={"x": axis})
        return stage

    emulator = replace(registry().emulators["zaber-ascii"], faults=())
    assert "reports 1 mm, and the probe is at" in failures(
        replace(registry().drivers["zaber-ascii"], create=create), emulator
    )


def test_a_driver_without_an_emulator_fails():
    assert "no emulator" in failures(DRIVER, None)


def test_no_address_but_the_emulators_is_reached():
    with socket.create_server(("127.0.0.1", 0)) as other:
        address = f"127.0.0.1:{other.getsockname()[1]}"

        def falling_back(options):
            return fictional.Makebelieve(options.model_copy(update={"address": options.address or address}))

        assert "Remove the fallback" in failures(replace(DRIVER, create=falling_back))
        assert "Leave it None" in failures(
            replace(DRIVER, example=f'{DRIVER.example}\naddress = "{address}"')
        )
        other.setblocking(False)
        with pytest.raises(BlockingIOError):
            other.accept()
