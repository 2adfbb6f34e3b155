"""Opening a page in Chromium."""

import html
import json
import os
import re

from tests.support import launch, system_program


def evaluate(page, expression, folder, helpers=""):
    """The value of a JavaScript `expression` of the document `page`, in a window 700 pixels wide.

    All folds are opened first. The page must fetch nothing, and write nothing to the console.
    """
    browser = system_program("chromium")
    script = f"""(async () => {{
        const [page, view] = [this.contentDocument, this.contentWindow];
        page.querySelectorAll('details').forEach(each => each.open = true);
        {helpers}
        const value = {expression};
        document.title = JSON.stringify([value, view.performance.getEntriesByType('resource')]);
    }})()"""
    frame = folder / "frame.html"
    size = 'width="700" height="900"'
    frame.write_text(
        f'<iframe src="{page.as_uri()}" {size} onload="{html.escape(script)}"></iframe>', "utf-8"
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --enable-logging=stderr --virtual-time-budget=30000"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    done = launch(
        [browser, *flags.split(), f"--user-data-dir={folder / 'profile'}", frame.as_uri()], timeout=180
    )
    assert [line for line in done.stderr.splitlines() if ":CONSOLE" in line] == []
    title = re.search("<title>(.*?)</title>", done.stdout, re.DOTALL)
    assert title, done.stdout + done.stderr
    value, fetched = json.loads(html.unescape(title[1]))
    assert fetched == []
    return value


SHOWN = "[...page.images].filter(image => image.naturalWidth > 500 && image.height > 100).length"
FITS = "page.documentElement.scrollWidth <= page.documentElement.clientWidth"
