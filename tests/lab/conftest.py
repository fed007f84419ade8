import pytest
from browsing import LabPage, chromium, find_chromium


@pytest.fixture(scope="session")
def browser():
    pytest.importorskip("playwright", reason="the browser tests need playwright")
    if not find_chromium():
        pytest.skip("Chromium is not on PATH")
    with chromium() as running:
        yield running


@pytest.fixture
def visit(browser):
    """Opens a page. A console error, or a request for anything but that file, fails the test."""
    pages = []

    def open_page(path, **options):
        pages.append(LabPage(browser, path, **options))
        return pages[-1]

    yield open_page
    for page in pages:
        page.tab.context.close()
        assert page.problems == []
