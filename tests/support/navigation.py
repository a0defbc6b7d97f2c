"""The app's menus, in a browser."""

from playwright.sync_api import expect

from polynya.pages.runtime.shell import PAGES, SECTIONS


def go_to(page, title):
    section = next(name for name, pages in SECTIONS.items() if title in [PAGES[each][0] for each in pages])
    if section:
        page.get_by_test_id("stTopNavSection").filter(has_text=section).click()
    page.get_by_test_id("stTopNavDropdownLink" if section else "stTopNavLink").filter(has_text=title).click()
    expect(page).to_have_title(f"{title} · Polynya")
