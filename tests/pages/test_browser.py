"""The app in Chromium, tried as a new user would."""

import re

import numpy as np
from playwright.sync_api import expect
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from support.navigation import go_to

import polynya
from benchmarks.browser import estimates, stroke
from polynya.core.base.files import PRETRAINED
from polynya.core.models.registry import MODELS
from polynya.core.teaching.playground import paired
from polynya.pages.runtime.shell import PAGES
from polynya.pages.widgets.brush import decode_mask

# While `held` is a list, the server's messages wait in it.
SLOW_NETWORK = """
const listen = WebSocket.prototype.addEventListener;
WebSocket.prototype.addEventListener = function (type, hear) {
  const late = (event) => (window.held ? held.push(() => hear(event)) : hear(event));
  listen.call(this, type, type === "message" ? late : hear);
};
"""


def share(page):
    return page.locator("figcaption", has_text="Observed")


def drawn(page):
    page.wait_for_url(re.compile("mask="))
    return decode_mask(re.search(r"mask=([\w-]+)", page.url)[1], (64, 64))


def test_every_page_draws_from_a_cold_deep_link_and_nothing_reaches_outside(open_page, address):
    page, requests = open_page("learn?step=2+Gaps+break+it"), []
    page.on("request", lambda request: requests.append(request.url))
    page.wait_for_selector(".polynya-chart .main-svg")
    for title, _ in PAGES.values():
        go_to(page, title)
        expect(page.locator("[data-stale=true]")).to_have_count(0)
        page.wait_for_selector(".polynya-chart .main-svg:visible, .polynya-strips, .polynya-gallery")
        expect(page.get_by_test_id("stException")).to_have_count(0)
    assert requests
    assert [url for url in requests if not url.startswith((address, "data:", "blob:"))] == []


def test_a_stroke_changes_the_three_estimates_and_the_drawing_lasts(open_page):
    page = open_page()
    before = estimates(page)
    page.locator("canvas[tabindex]").evaluate("(canvas) => (canvas.dataset.original = 'yes')")
    stroke(page, (0.1, 0.1), (0.9, 0.2), (0.1, 0.35), (0.9, 0.5))
    after, mask = estimates(page, unlike=before), drawn(page)
    assert mask[6, 6] and mask[32, 57] and not mask[55:].all()
    assert page.locator("canvas[data-original]").count() == 1  # updated in place, not remounted

    seed = int(re.search(r"seed=(\d+)", page.url)[1])
    values = np.where(mask, np.nan, polynya.simulate("gp", {"tau": 0.4, "rho": 0.15}, seed=seed))
    fit = polynya.fit(values, "gp", seed=seed, summaries=paired(MODELS["gp"], "em").summaries)
    assert after["em"] == " ".join(f"{value:.3f}" for value in fit.theta)

    go_to(page, "Learn")
    expect(page.get_by_text("Why gaps matter")).to_be_visible()
    go_to(page, "Playground")
    assert estimates(page) == after
    page.reload()
    assert estimates(page) == after
    other = open_page()
    assert estimates(other) == before  # someone else sees nothing of the drawing
    other.goto(page.url)
    assert estimates(other) == after  # until they follow the link


def test_estimates_follow_a_brush_that_is_still_down_and_leave_the_address_alone(open_page):
    page = open_page()
    before, row = estimates(page), page.locator("tr[data-row=masking]")
    page.wait_for_url(re.compile("gaps="))
    canvas, link = page.locator("canvas[tabindex]"), page.url
    canvas.hover(position={"x": 10, "y": 200})
    page.mouse.down()
    for x in (150, 280):
        shown = row.text_content()
        canvas.hover(position={"x": x, "y": 400 - x})
        expect(row).not_to_have_text(shown)
        expect(page.locator("tr[data-row=em]")).to_contain_text("rough")
    assert page.url == link
    page.mouse.up()
    assert estimates(page, unlike=before) and drawn(page).any()


def test_quick_strokes_on_a_slow_network_are_all_kept_and_back_still_works(open_page):
    page = open_page("?percent=0", script=SLOW_NETWORK)
    estimates(page)
    expect(share(page)).to_have_text("Observed: 0% missing")
    page.evaluate("window.held = []")
    for height in (0.1, 0.8):  # the second goes out with the address and the preset from before the first
        answers = page.evaluate("held.length")
        stroke(page, (0.1, height), (0.9, height))
        page.wait_for_function("(before) => held.length > before + 10", arg=answers)
    page.evaluate("held.forEach((hand) => hand()); window.held = null")
    expect(share(page)).to_have_text(re.compile(r"1\d% missing"))  # one stroke hides 7%
    both = drawn(page)
    assert both[6, 32] and both[51, 32]

    page.get_by_role("button", name="Clear").click()
    expect(share(page)).to_have_text("Observed: 0% missing")
    page.go_back()
    expect(share(page)).to_have_text(f"Observed: {both.mean():.0%} missing")


def test_no_message_relies_on_the_browser_s_cache_which_may_have_dropped_it(open_page):
    page, frames = open_page(), []
    page.on("websocket", lambda socket: socket.on("framereceived", lambda frame: frames.append(frame)))
    page.reload()
    estimates(page)
    large = [ForwardMsg.FromString(frame) for frame in frames if len(frame) > 10_000]
    assert large
    assert not any(message.metadata.cacheable for message in large)


def test_touch_keyboard_and_the_brush_s_buttons(open_page):
    page = open_page("?percent=0", touch=True)
    canvas = page.locator("canvas[tabindex]")

    canvas.tap(position={"x": 20, "y": 20})
    assert drawn(page)[4, 4] and not drawn(page)[10:].any()
    page.get_by_role("button", name="Clear").click()
    expect(share(page)).to_have_text("Observed: 0% missing")
    page.get_by_role("button", name="Invert").click()
    expect(page.get_by_text("All cells are missing")).to_be_visible()
    page.get_by_role("button", name="Erase").click()
    canvas.focus()
    page.keyboard.down(" ")
    for _ in range(10):
        page.keyboard.press("ArrowRight")
    page.keyboard.up(" ")
    expect(share(page)).to_have_text(re.compile(r"9\d% missing"))
    page.get_by_role("button", name="Undo").click()
    expect(share(page)).to_have_text("Observed: 100% missing")


def test_one_click_shows_that_masking_is_biased_under_a_block_and_em_is_not(open_page):
    page = open_page()
    page.get_by_role("button", name="Show the paper's lesson").click()
    page.wait_for_url(re.compile("show=lesson"))
    expect(page.get_by_text("Bias of τ")).to_have_count(2)
    expect(page.get_by_text("40 of 40 fields")).to_have_count(2)
    expect(page.locator("progress")).to_have_count(0)
    expect(page.locator(".polynya-verdict")).to_contain_text(
        re.compile("masking's error (doubled|tripled|grew)")
    )

    def bias(gaps, method):
        cells = page.locator("table", has_text=gaps).locator(f"tr[data-row={method}] td").all_text_contents()
        return np.abs(np.array(cells[1:3], float)).max()

    assert max(bias("Random gaps", "masking"), bias("Random gaps", "em"), bias("Block", "em")) < 0.01
    assert bias("Block", "masking") > 0.025


def test_on_a_phone_a_step_opens_at_its_top_and_its_sliders_share_a_screen_with_their_dots(open_page):
    page = open_page("learn", touch=True)
    page.set_viewport_size({"width": 390, "height": 700})
    expect(page.get_by_text("Simulated ice, not real data")).to_be_visible()
    page.get_by_role("button", name="Next step").tap()
    page.wait_for_selector(".polynya-chart .main-svg")
    expect(page.get_by_role("heading", name="From a field back")).to_be_in_viewport(ratio=1, timeout=20_000)
    field, dots = (page.locator(part).bounding_box() for part in ("img.field", ".polynya-chart"))
    sliders = [slider.bounding_box()["y"] for slider in page.get_by_test_id("stSlider").all()]
    assert len(sliders) == 2 and all(field["y"] < y < dots["y"] for y in sliders)
    assert dots["y"] + dots["height"] - field["y"] < 600


def type_and_click(page, box, text, label):
    """With no pause in which the page could answer the typing."""
    box.fill(text)
    page.evaluate("window.held = []")
    page.get_by_role("button", name=label).click()
    page.wait_for_function("() => held.length")
    page.evaluate("held.forEach((hand) => hand()); window.held = null")


def test_training_starts_with_a_bound_that_was_typed_just_now(open_page):
    page = open_page("training", script=SLOW_NETWORK)
    expect(page.get_by_text("Guess: ?")).to_have_count(6)
    page.get_by_text("Prior bounds").click()
    type_and_click(page, page.get_by_label("τ from").and_(page.locator("input")), "0.5", "Train")
    expect(page.get_by_text(re.compile("About .* left|other settings"))).to_contain_text("About")
    page.get_by_role("button", name="Stop").click()
    expect(page.get_by_text("Stopped.")).to_be_visible()


def test_a_link_names_one_s_own_network_and_tells_whoever_lacks_it(open_page):
    owner, other = open_page("training"), open_page()
    owner.locator("input[type=file]").set_input_files(PRETRAINED / "gp-masking.safetensors")
    owner.get_by_role("button", name="Use in the Playground").click()
    owner.wait_for_url(re.compile("masking-network=.*seed=|seed=.*masking-network="))
    own, notice = estimates(owner), "your numbers differ"
    expect(owner.get_by_text(notice)).to_have_count(0)
    other.goto(owner.url)
    expect(other.get_by_text(notice)).to_be_visible()
    assert estimates(other)["masking"] != own["masking"]

    go_to(owner, "Learn")
    owner.locator(".st-key-steps button", has_text=re.compile(r"^\s*3")).click()
    owner.wait_for_url(re.compile("step=3"))
    owner.get_by_text("Open this in the Playground").click()
    owner.wait_for_url(re.compile("percent=10"))
    expect(owner.get_by_label("Masking network")).to_have_value("Shipped")
    assert "network" not in owner.url


def test_a_study_starts_with_a_number_that_was_typed_just_now_and_cancel_ends_it(open_page):
    page = open_page("study?view=Your+own+study", script=SLOW_NETWORK)
    expect(page.get_by_text("Nothing has run")).to_be_visible()
    type_and_click(page, page.get_by_label("Data sets").and_(page.locator("input")), "4000", "Run")
    expect(page.get_by_text(re.compile("of 4,?000|still running")).first).to_contain_text("000")
    page.get_by_role("button", name="Stripes").click()
    expect(page.get_by_text("still running")).to_be_visible()
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_text("still running")).to_have_count(0)


def test_convergence_opens_on_wide_gaps_and_leaves_the_playground_its_own(open_page):
    page = open_page()
    estimates(page)
    go_to(page, "EM convergence")
    page.wait_for_url(re.compile("percent=70"))
    expect(page.get_by_text("m = 1. Dots")).to_be_visible()
    go_to(page, "Playground")
    page.wait_for_url(re.compile("percent=10"))
