"""Opening a page in Chromium."""

import html
import json
import os
import re

from tests.support import launch, system_program


def evaluate(page, expression, folder):
    """The value of a JavaScript `expression` of the document `page`, in a window 700 pixels wide."""
    browser = system_program("chromium")
    script = f"const page = this.contentDocument; document.title = JSON.stringify({expression})"
    frame = folder / "frame.html"
    frame.write_text(f'<iframe src="{page.as_uri()}" width="700" onload="{html.escape(script)}"></iframe>')
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    done = launch(
        [browser, *flags.split(), f"--user-data-dir={folder / 'profile'}", frame.as_uri()], timeout=120
    )
    title = re.search("<title>(.*?)</title>", done.stdout, re.DOTALL)
    assert title, done.stdout + done.stderr
    return json.loads(html.unescape(title[1]))


SHOWN = "[...page.images].filter(image => image.naturalWidth > 500 && image.height > 100).length"
FITS = "page.documentElement.scrollWidth <= page.documentElement.clientWidth"
