import re
import runpy
from contextlib import closing
from pathlib import Path

import pytest

from echoes import plane_waves, record
from insonify_daq.model import Outcome, Run
from insonify_daq.store import Recorder

ROOT = Path(__file__).parents[1]


def test_the_setup_reference_is_current():
    generated = runpy.run_path(str(ROOT / "docs/generate.py"))["setup_reference"]()
    assert (ROOT / "docs/setup.md").read_text(encoding="utf-8") == generated, "run python docs/generate.py"


@pytest.mark.parametrize("page", ["README.md", "docs/usage.md"])
def test_the_python_on_a_page_finds_a_target(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = record(plane_waves(), [(2e-3, 15e-3)])
    with closing(Recorder(tmp_path / "scan.h5", Run(frame.geometry))) as recorder:
        recorder.append(frame)
        recorder.finish(Outcome("complete", 1))
    names = {}
    exec(
        "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)),
        names,
    )
    image = names["image"]
    assert image.z[image.envelope.max(axis=1).argmax()] == pytest.approx(15e-3, abs=1e-4)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
