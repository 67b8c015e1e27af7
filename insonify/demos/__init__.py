"""The shipped setups. A demo is one of them, run by the ordinary code with emulated instruments."""

from importlib.resources import files

from insonify_daq.errors import InputError, suggest


def demo_names() -> list[str]:
    return sorted(
        file.name.removesuffix(".toml") for file in files(__name__).iterdir() if file.name.endswith(".toml")
    )


def demo_text(name: str) -> str:
    if name not in demo_names():
        raise InputError(f"There is no demo {name!r}. {suggest(name, demo_names())}")
    return (files(__name__) / f"{name}.toml").read_text(encoding="utf-8")
