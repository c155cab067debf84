"""The web page and the OpenAPI page, in Chromium."""

import os
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from scipy import sparse
from service_support import PATIENCE, SHIFT, frozen, held, holding, is_gone, translation

# Chromium's own calls home are no part of the page.
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PAINTED_SHARE = """canvas => {
    const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    return pixels.filter((value, at) => at % 4 === 3 && value).length / (pixels.length / 4);
}"""
DROP = """([files]) => {
    const data = new DataTransfer();
    for (const [name, text] of files) data.items.add(new File([text], name));
    document.body.dispatchEvent(new DragEvent("drop", { dataTransfer: data, bubbles: true }));
}"""

expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        pytest.skip("needs Chromium on PATH, or named by $CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def page(browser):
    """A page that must throw nothing, break no content policy and ask nothing of another host."""
    page, faults = browser.new_page(viewport={"width": 1280, "height": 900}), []
    page.set_default_timeout(1000 * PATIENCE)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    page.on(
        "request",
        lambda request: re.match(r"http://127\.0\.0\.1:|data:|blob:", request.url) or faults.append(request),
    )
    yield page
    page.close()
    assert not faults


def open_job(page):
    page.wait_for_url(re.compile("#[0-9a-f]+$"))
    return {"id": page.url.partition("#")[2]}


def test_a_sample_is_watched_live_drawn_downloaded_and_deleted(server, page):
    page.goto(server.url)
    page.fill("#budget", "448MiB")
    with holding(server):
        page.click("[data-sample=images]")
        job = open_job(page)
        process = frozen(server, job)
    expect(page.locator("#job-state")).to_have_text("running")
    expect(page.locator("#memory-chart .budget-label")).to_have_text("budget 448 MiB")
    curve = page.locator("#memory-chart .curve")
    expect(curve).not_to_have_attribute("points", curve.get_attribute("points"))
    process.resume()

    expect(page.locator("#job-status")).to_have_text("optimal")
    assert float(page.inner_text("#job-value")) == pytest.approx(server.client.job(job)["result"]["value"])
    heights = [
        float(point.split(",")[1]) for point in page.get_attribute("#gap-chart .curve", "points").split()
    ]
    assert len(heights) > 2 and heights[-1] > heights[0]
    expect(page.locator("#picture-note")).to_contain_text("Each arrow")
    for name in ("source", "target", "moves"):
        assert page.locator(f"#{name}-picture").evaluate(PAINTED_SHARE) > 0.05

    with page.expect_download() as download:
        page.click("#download-plan")
    plan = sparse.load_npz(download.value.path())
    assert plan.shape == (128**2, 128**2) and plan.sum() == pytest.approx(1)

    page.once("dialog", lambda dialog: dialog.accept())
    page.click("#delete")
    expect(page.locator("#welcome")).to_be_visible()
    assert server.http.get(f"/v1/jobs/{job['id']}").status_code == 404


def test_dropped_files_are_solved_and_their_names_stay_text(server, page):
    name = "<img src=x onerror=document.title='run'>../a.csv"
    x = np.random.default_rng(0).random((40, 2))
    tables = ["\n".join(f"{p},{q}" for p, q in points) for points in (x, x + SHIFT)]
    page.goto(server.url)
    page.evaluate(DROP, [[[name, tables[0]], ["b.csv", tables[1]]]])
    page.fill("#budget", "10MiB")
    page.click("#solve")
    expect(page.locator("#alert")).to_contain_text("too small")
    page.fill("#budget", "")
    page.click("#solve")
    expect(page.locator("#job-value")).to_have_text("25")
    expect(page.locator("#job-title")).to_have_text(f"{name} → b.csv")
    expect(page.locator("#jobs .title").first).to_have_text(f"{name} → b.csv")
    expect(page.locator("#picture-note")).to_contain_text("Each arrow")

    page.set_input_files("#source-file", {"name": name, "mimeType": "text/csv", "buffer": b"1,2\nnan,4\n"})
    page.click("#solve")
    expect(page.locator("#alert")).to_contain_text("<img src=x")
    assert page.locator("main img, #alert img").count() == 0 and page.title() == "pins-stream"


def test_the_page_asks_for_the_token_and_can_cancel(strict_server, page):
    job, process = held(strict_server, **translation())
    page.goto(f"{strict_server.url}/#{job['id']}")
    page.fill("#token", strict_server.token)
    page.keyboard.press("Enter")
    page.click("#cancel")
    expect(page.locator("#job-state")).to_have_text("cancelled")
    assert is_gone(process)


def test_the_openapi_page_needs_nothing_from_outside(server, page):
    page.goto(f"{server.url}/docs")
    page.click("#operations-jobs-submit_job")
    expect(page.locator("#operations-jobs-submit_job")).to_contain_text("memory_budget")
    assert page.locator(".opblock").count() > 10 and page.locator(".errors-wrapper").count() == 0
