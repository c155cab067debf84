"""The web page and the OpenAPI page, in Chromium."""

import json
import os
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from scipy import sparse
from service_support import PATIENCE, SHIFT, ended, frozen, held, holding, is_gone, long_job, translation

# Chromium's own calls home are no part of the page.
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
LIGHT_AT = """(canvas, [x, y]) =>
    canvas.getContext("2d").getImageData(x * canvas.width, y * canvas.height, 1, 1).data[0]"""
# The dots are the only strong colour, among grey rules and labels.
CENTRE_OF_COLOUR = """canvas => {
    const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    const found = [];
    for (let at = 0; at < pixels.length / 4; at++) {
        const [red, green, blue, alpha] = pixels.subarray(4 * at, 4 * at + 4);
        if (alpha > 150 && Math.max(red, green, blue) - Math.min(red, green, blue) > 100) found.push(at);
    }
    const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;
    return [mean(found.map((at) => at % canvas.width)), mean(found.map((at) => at / canvas.width))];
}"""
# Of the dots' pixels, in the light theme. Rules are a lighter grey than they are, and labels a darker one.
GREY_SHARE = """canvas => {
    const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    const counts = [0, 0];
    for (let at = 0; at < pixels.length; at += 4) {
        const [red, , blue, alpha] = pixels.subarray(at, at + 4);
        if (alpha > 150 && red - blue > 100) counts[0]++;
        else if (alpha > 150 && red > 150 && red < 180) counts[1]++;
    }
    return counts[1] / (counts[0] + counts[1]);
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


def pick(page, role, *files):
    """Each file is a name and its text."""
    given = [{"name": name, "mimeType": "text/csv", "buffer": text.encode()} for name, text in files]
    page.set_input_files(f"#{role}-file", given)
    return page.locator(f".preview[data-role={role}]")


def solve_to(page, value):
    earlier = page.url
    page.click("#solve")
    page.wait_for_url(lambda url: url != earlier)
    expect(page.locator("#job-id")).to_have_text(open_job(page)["id"])
    expect(page.locator("#job-value")).to_have_text(value)


def downloaded(page, button):
    with page.expect_download() as download:
        page.click(button)
    return download.value.path()


def test_a_sample_is_watched_drawn_downloaded_and_deleted_and_leaves_no_setting_behind(server, page):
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
    result = server.client.job(job)["result"]
    for figure, field in (("value", "value"), ("bound", "lower_bound")):
        assert float(page.inner_text(f"#job-{figure}")) == pytest.approx(result[field])
    assert (page.inner_text("#job-metric"), page.inner_text("#job-id")) == ("sqeuclidean", job["id"])
    points = page.get_attribute("#gap-chart .curve", "points").split()
    assert len(points) > 2 and float(points[-1].split(",")[1]) > float(points[0].split(",")[1])

    expect(page.locator("#picture-note")).to_contain_text("Each arrow")
    page.uncheck("#arrows")
    blob, ring = [0.4, 0.38], [0.5, 0.11]
    for t, side, heavy, empty in (("0", "source", blob, ring), ("1", "target", ring, blob)):
        page.fill("#progress", t)
        for canvas in (page.locator(f"#{side}-picture"), page.locator("#moves-picture")):
            assert canvas.evaluate(LIGHT_AT, heavy) > 200 > 30 > canvas.evaluate(LIGHT_AT, empty)

    plan = sparse.load_npz(downloaded(page, "#download-plan"))
    assert plan.shape == (128**2, 128**2) and plan.sum() == pytest.approx(1)
    assert len(downloaded(page, "#download-csv").read_text().splitlines()) == 1 + plan.nnz
    assert json.loads(downloaded(page, "#download-result").read_text())["value"] == result["value"]

    page.once("dialog", lambda dialog: dialog.accept())
    page.click("#delete")
    expect(page.locator("#welcome")).to_be_visible()
    assert server.http.get(f"/v1/jobs/{job['id']}").status_code == 404

    pick(page, "source", ("a.csv", "x,y\n0,0\n1,0\n"))
    expect(pick(page, "target", ("b.csv", "x,y\n3,4\n4,4\n"))).to_contain_text("2 points in 2 dimensions")
    assert page.input_value("#kind") == ""
    solve_to(page, "25")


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
    solve_to(page, "25")
    expect(page.locator("#job-title")).to_have_text(f"{name} → b.csv")
    expect(page.locator("#jobs .title").first).to_have_text(f"{name} → b.csv")
    expect(page.locator("#picture-note")).to_contain_text("Each arrow")

    page.uncheck("#arrows")
    places = {}
    for t in ("0", "0.5", "1"):
        page.fill("#progress", t)
        places[t] = np.array(page.locator("#moves-picture").evaluate(CENTRE_OF_COLOUR))
    across, down = places["1"] - places["0"]
    assert across > 200 and -down / across == pytest.approx(SHIFT[1] / SHIFT[0], rel=0.05)
    np.testing.assert_allclose(places["0.5"], (places["0"] + places["1"]) / 2, atol=5)

    expect(pick(page, "source", (name, "1,2\nnan,4\n")).locator(".bad")).to_contain_text("<img src=x")
    page.click("#solve")
    expect(page.locator("#alert")).to_contain_text("<img src=x")
    assert page.locator("main img, #alert img").count() == 0 and page.title() == "pins-stream"


def test_an_edited_file_is_never_solved_with_its_old_contents(server, page, tmp_path):
    def choose_the_file():
        with page.expect_file_chooser() as chooser:
            page.click("#source-drop")
        chooser.value.set_files(path)

    (path := tmp_path / "a.csv").write_text("x\n1\n")
    page.goto(server.url)
    choose_the_file()
    assert page.input_value("#source-file") == ""  # or a browser would see no change the next time
    pick(page, "target", ("b.csv", "x\n0\n"))
    solve_to(page, "1")
    path.write_text("x\n30\n")
    os.utime(path, (0, path.stat().st_mtime + 5))
    page.click("#solve")
    expect(page.locator("#alert")).to_contain_text("a.csv has changed")
    choose_the_file()
    solve_to(page, "900")


def test_the_page_asks_for_the_weights_and_says_when_sides_were_scaled(server, page):
    page.goto(server.url)
    source = pick(page, "source", ("a.csv", "x,y,count\n0,0,1\n2,5,3\n"))
    target = pick(page, "target", ("b.csv", "x,y,weight\n0,0,2\n"))
    expect(source.get_by_text("Which column holds the weights?")).to_be_visible()
    assert "--" not in source.inner_text()
    source.locator(".weights").select_option(label="count")
    expect(source.locator(".read-as")).to_contain_text("weights from column 'count'")
    solve_to(page, "21.75")
    expect(page.locator("#job-warnings")).to_contain_text("total 4 and 2, so each side was scaled")

    target.get_by_text("Change how it is read").click()
    for preview in (source, target):
        preview.get_by_label("y", exact=True).uncheck()
        expect(preview.locator(".read-as")).to_contain_text("in 1 dimension")
    page.fill("#mass", "lots")
    page.click("#solve")
    expect(page.locator("#alert")).to_contain_text("mass")
    page.fill("#mass", "max")
    page.select_option("#metric", "euclidean")
    page.click("text=More options")
    page.fill("#power", "3")
    solve_to(page, "8")
    expect(page.locator("#job-moved")).to_have_text("2 of 2")
    expect(page.locator("#job-warnings")).to_be_hidden()
    expect(page.locator("#picture-note")).to_contain_text("left over")


def test_a_point_that_is_partly_used_shows_the_rest_in_grey(server, page):
    sides = {"points": [[0, 0]], "weights": [3]}, {"points": [[1, 1]], "weights": [4]}
    page.goto(f"{server.url}/#{server.client.submit(*sides, mass='max')['id']}")
    expect(page.locator("#picture-note")).to_contain_text("Grey is left over")
    assert page.locator("#target-picture").evaluate(GREY_SHARE) == pytest.approx(1 / 4, abs=0.1)


def test_the_servers_chart_follows_the_window_without_a_new_answer(server, page):
    page.goto(server.url)
    label = page.locator("#server-chart .budget-label")
    expect(label).to_contain_text("capacity")
    page.route("**/v1/server/history", lambda route: route.abort())
    page.set_viewport_size({"width": 375, "height": 667})
    expect(label).to_have_attribute("x", re.compile(r"^3[01]\d$"))


def test_a_cost_matrix_with_weights_comes_into_view_on_a_phone(server, page):
    page.set_viewport_size({"width": 375, "height": 667})
    page.goto(server.url)
    page.get_by_text("Cost matrix").first.click()
    expect(pick(page, "cost", ("costs.csv", "1,5\n2,3\n"))).to_contain_text("2 x 2 cost matrix")
    expect(pick(page, "source_weights", ("a.txt", "1,5\n0,5\n"))).to_contain_text("one column or one row")
    expect(pick(page, "source_weights", ("a.txt", "weight\n3\n1\n"))).to_contain_text("2 weights")
    solve_to(page, "2.5")
    expect(page.locator("#job-value")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_table_is_drawn_as_a_heat_map(server, page):
    page.goto(server.url)
    page.evaluate(DROP, [[[f"{k}.csv", f"x\n{k}\n"] for k in (0, 1, 5)]])
    page.click("#solve")
    expect(page.locator("#job-pairs")).to_have_text("3")
    expect(page.locator("#cell")).to_be_visible()
    page.locator("#heat-map").hover(position={"x": 200, "y": 70})
    expect(page.locator("#cell")).to_have_text("0.csv → 5.csv: 25")
    assert downloaded(page, "#download-table-csv").read_text().splitlines()[1] == "0.csv,0.0,1.0,25.0"


def test_a_wrong_token_is_said_and_active_jobs_stay_on_top(strict_server, page):
    job, process = held(strict_server, **long_job(name="slow"))
    waiting = strict_server.client.submit(**long_job(name="next"))
    ended(strict_server, strict_server.client.submit(**translation(name="newest")))
    page.goto(f"{strict_server.url}/#{waiting['id']}")
    for token, complaint in (("guess", ""), (strict_server.token, "That token is wrong.")):
        expect(page.locator("#token-error")).to_have_text(complaint)
        page.fill("#token", token)
        page.keyboard.press("Enter")
    expect(page.locator("#job-waiting")).to_contain_text("Number 1 in the queue: waits for a running job")
    titles = page.locator("#jobs .title")
    expect(titles.nth(2)).to_have_text("newest")
    assert titles.all_inner_texts()[:2] == ["slow", "next"]
    expect(page.locator("#server-chart .budget-label")).to_contain_text("capacity")
    page.select_option("#state", "queued")
    expect(titles).to_have_text(["next"])
    page.select_option("#state", "")
    page.fill("#search", "SLO")
    expect(titles).to_have_text(["slow"])

    strict_server.client.delete(waiting)
    titles.click()
    expect(page.locator("#job-id")).to_have_text(job["id"])
    page.click("#cancel")
    expect(page.locator("#job-state")).to_have_text("cancelled")
    assert is_gone(process)


def test_a_server_that_comes_back_clears_the_complaint(victim, page):
    page.goto(victim.url)
    victim.stop()
    for role, x in (("source", 6), ("target", 0)):
        pick(page, role, ("a.csv", f"x\n{x}\n"))
    page.click("#solve")
    expect(page.locator("#alert")).to_contain_text("cannot be reached")
    victim.start()
    expect(page.locator("#alert")).to_be_hidden()
    solve_to(page, "36")


def test_the_openapi_page_needs_nothing_from_outside(server, page):
    page.goto(f"{server.url}/docs")
    page.click("#operations-jobs-submit_job")
    expect(page.locator("#operations-jobs-submit_job")).to_contain_text("memory_budget")
    assert page.locator(".opblock").count() > 10 and page.locator(".errors-wrapper").count() == 0
