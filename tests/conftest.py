import os
import shutil
import signal
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

matplotlib.use("Agg")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts out ignoring Ctrl-C

SHARED = Path(__file__).resolve().parents[2] / "shared"


def absent(what):
    """Skip for want of something outside the project, unless this run promises to have everything."""
    if os.environ.get("EVLAB_TEST_ALL"):
        pytest.fail(f"{what} is absent")
    pytest.skip(f"{what} is absent")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that starts a browser is slow."""
    for item in items:
        if "page" in item.fixturenames and item.path.name != "test_docs.py":
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def no_open_figures():
    """No test meets the figures of another."""
    plt.close("all")


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        absent("The folder ../shared, with the public data,")
    return SHARED


@pytest.fixture(scope="session")
def need():
    """Import an optional package."""

    def load(name):
        try:
            return __import__(name, fromlist=["_"])
        except ImportError:
            absent(f"The package {name}")

    return load


@pytest.fixture
def page(need):
    """A page in headless Chromium."""
    playwright = need("playwright.sync_api")
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        absent("Chromium")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path)
        yield browser.new_page(viewport={"width": 1400, "height": 1100})
        browser.close()
