"""What all tabs share: the state that they show, and the changes that they make."""

import threading
from dataclasses import asdict
from typing import Any

from msgspec import structs

from insonify.page import requests
from insonify_daq.errors import InputError, StreamError
from insonify_daq.options import Options, format_value, option_help, parse_options, unit_of
from insonify_daq.stream import Command
from insonify_reconstruct.methods.catalogue import Catalogue
from insonify_reconstruct.methods.recipe import Choice, MediumOptions
from insonify_reconstruct.service.service import Service
from insonify_reconstruct.service.view import View


class Controls:
    def __init__(self, service: Service, catalogue: Catalogue) -> None:
        self._service, self.catalogue = service, catalogue
        self.plugin_error = ""
        self._lock = threading.Lock()
        self._moved: tuple[object, set[str]] = (None, set())

    def methods(self) -> list[dict[str, Any]]:
        """Each method with the fields of its form, which come from its options' schema alone."""
        return [
            {"name": name, "summary": method.summary, "fields": _fields(method.options)}
            for name, method in sorted(self.catalogue.methods.items())
        ]

    def state(self) -> dict[str, Any]:
        service, run, newest = self._service, self._service.run, self._service.newest
        path = run.path if run else ()
        if run is not self._moved[0]:
            self._moved = run, {name for pose in path for name, value in vars(pose).items() if value}
        moved = self._moved[1]
        return {
            "connected": service.connected,
            "error": service.refusal or service.error,
            "plugin_error": self.plugin_error,
            "status": asdict(service.status),
            "outcome": service.outcome and asdict(service.outcome),
            "run": run and {
                "simulated": run.simulated,
                "planned": run.planned_frames,
                "positions": len(path),
                "instruments": [asdict(instrument) for instrument in run.instruments],
            },
            "pose": newest and {name: value for name, value in vars(newest.pose).items() if value or name in moved},
            "clipped": bool(newest and newest.clipped),
            "views": [_view_state(view) for view in list(service.views)],
        }  # fmt: skip

    def obey(self, request: requests.Shared) -> None:
        """Raises an error in words if the request is refused."""
        service = self._service
        with self._lock:
            if isinstance(request, requests.Order):
                if not service.send(Command(request.name, request.value)):
                    raise StreamError("The scan cannot be reached, so nothing was done.")
            elif isinstance(request, requests.SetMedium):
                key = "layers" if ":" in request.text else "speed"
                service.set_medium(parse_options(MediumOptions, {key: request.text}, "The medium"))
            elif isinstance(request, requests.Autofocus):
                service.views[0].autofocus(request.layer, service.set_medium)
            elif isinstance(request, requests.Compare):
                self._compare(request.on)
            elif not 0 <= request.view < len(service.views):
                raise InputError("That view has been closed.")
            elif isinstance(request, requests.Cancel):
                service.views[request.view].cancel()
            else:
                method, view = self.catalogue.method(request.name), service.views[request.view]
                # Lists and tables from the setup are shown as text. Where that is unchanged, so are they.
                before = view.recipe.method.options
                options = {
                    name: before[name]
                    if name in before and format_value(before[name], None) == text
                    else text
                    for name, text in request.options.items()
                }
                parse_options(method.options, options, method.name)
                choice = Choice.model_validate({**options, "name": method.name})
                view.configure(view.recipe.model_copy(update={"method": choice}))

    def _compare(self, on: bool) -> None:
        """The second view starts with another method that suits the data, if there is one."""
        service = self._service
        if not on:
            service.remove_views()
        elif len(service.views) == 1:
            first = service.views[0]
            current = first.state.plan.method if first.state.plan else None
            others = [name for name, why in first.state.objections.items() if why is None and name != current]
            live = sorted(others, key=lambda name: not self.catalogue.method(name).live)
            service.add_view(first.recipe.model_copy(update={"method": Choice(name=live[0])} if live else {}))


def _view_state(view: View) -> dict[str, Any]:
    state, choice = view.state, view.recipe.method
    return {
        "method": choice.name,
        "typed": {name: format_value(value, None) for name, value in choice.options.items()},
        "plan": state.plan and structs.asdict(state.plan),
        "objections": state.objections,
        "activity": state.activity,
        "progress": state.progress,
        "note": state.note,
        "error": state.error,
        "autofocus": state.autofocus,
        "seconds": state.seconds,
        "busy_for": view.busy_for,
    }


def _fields(options: type[Options]) -> list[dict[str, Any]]:
    schema = options.model_json_schema()["properties"]
    fields = []
    for option in option_help(options):
        own = schema[option.name].get("anyOf", [schema[option.name]])[0]
        choices = ["true", "false"] if own.get("type") == "boolean" else list(map(str, own.get("enum", ())))
        fields.append({**asdict(option), "choices": choices, "unit": unit_of(schema[option.name])})
    return fields
