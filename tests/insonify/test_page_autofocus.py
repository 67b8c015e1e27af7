import pytest
from playwright.sync_api import expect

from browsers import watching
from commands import SMALL_SETUP


def test_the_button_finds_the_speed_and_sets_it(browser, tmp_path):
    (tmp_path / "setup.toml").write_text(SMALL_SETUP.replace('"50 Hz"', '"5 Hz"'))
    with watching(browser, tmp_path, "scan", "setup.toml", "--sim", "--page", "0") as page:
        image = page.locator("#images canvas >> nth=0")
        expect(image).to_have_attribute("data-method", "das")
        page.fill("#medium", "1750")
        page.press("#medium", "Enter")
        page.click("#autofocus")
        expect(page.locator("#focus-result")).to_contain_text("Autofocus found 15")
        expect(page.locator("#medium")).not_to_have_value("1750 m/s")
        assert float(page.input_value("#medium").split()[0]) == pytest.approx(1540, rel=0.01)
