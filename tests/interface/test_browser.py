"""The example study's report, in Chromium."""

import importlib.util
import os
import shutil

import pytest

from allee.cli import main

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
READY = CHROMIUM and importlib.util.find_spec("playwright")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not READY and os.environ.get("CI") != "true", reason="needs playwright and chromium"
    ),
]
ODD = "<script>document.title = 'ran'</script>" + "W" * 60


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    study = tmp_path_factory.mktemp("browser") / "study.toml"
    for command in ("init", "analyze"):
        with pytest.raises(SystemExit) as stopped:
            main([command, str(study)])
        assert stopped.value.code == 0
        study.write_text(study.read_text().replace("How many weevils to release", ODD))
    return study.with_suffix(".html").as_uri()


@pytest.fixture(scope="module")
def browser():
    assert READY, "CI must run the browser test: install playwright and chromium"
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        chromium = driver.chromium.launch(executable_path=CHROMIUM, args=quiet)
        yield chromium
        chromium.close()


@pytest.mark.parametrize("width", [1280, 360])
def test_the_report_fits_the_screen_and_asks_for_nothing(report, browser, width):
    page, requests, complaints = browser.new_page(viewport={"width": width, "height": 800}), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(report)
    assert [url for url in requests if not url.startswith("data:")] == [report]
    assert complaints == []
    assert page.title() == page.inner_text("h1") == ODD

    drawn = page.evaluate("[...document.images].map(i => i.naturalWidth && i.width)")
    assert len(drawn) >= 8 and min(drawn) >= 300
    lead, picture = (page.locator(part).bounding_box() for part in (".lead", "#answer figure"))
    assert "assumed values: birth rate, death rate" in page.inner_text(".lead")
    assert (picture["y"] == lead["y"]) is (width > 1000)
    first = page.locator("#answer").bounding_box()
    assert width < 1000 or first["y"] + first["height"] <= 800

    assert not page.locator("details table").first.is_visible()
    for folded in page.locator("summary").all():
        folded.click()
    assert page.locator("details table").first.is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.get_by_role("link", name="Diagnostics").click()
    assert 0 <= page.get_by_role("heading", name="Diagnostics").bounding_box()["y"] < 100
