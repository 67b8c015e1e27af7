import subprocess
import sys

from surface import PINNED


def test_the_public_surface_is_the_pinned_one():
    # In a fresh process, so that no plugin of another test counts.
    listing = [sys.executable, "-X", "utf8", "-c", "import surface; print(*surface.surface(), sep=chr(10))"]
    found = (
        subprocess.run(listing, cwd=PINNED.parent, check=True, capture_output=True)
        .stdout.decode()
        .splitlines()
    )
    assert found == PINNED.read_text(encoding="utf-8").splitlines(), (
        "What is released is never removed or renamed. To add to it for good, run python tests/surface.py"
    )
