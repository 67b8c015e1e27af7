"""The worker process's entry point, which hands the service's worker the installed plugins."""

from insonify.plugins.registry import registry
from insonify_reconstruct.service.work import work

ENTRY = f"{__name__}:main"


def main() -> None:
    work(lambda: registry().catalogue)
