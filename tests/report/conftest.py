"""The browsers, each started once for all the tests of pages."""

import pytest

from tests.report.browser import started


@pytest.fixture(scope="session")
def chromium(tmp_path_factory):
    with started("chromium", tmp_path_factory.mktemp("chromium")) as browser:
        yield browser


@pytest.fixture(scope="session")
def firefox(tmp_path_factory):
    with started("firefox", tmp_path_factory.mktemp("firefox")) as browser:
        yield browser


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def browser(request):
    return request.getfixturevalue(request.param)
