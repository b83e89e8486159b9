"""Runs a script on a page in Chromium, which can reach no network."""

import html
import json
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

# A report runs no script but its own, so ours is in a page around it.
_OUTER = """<meta charset="utf-8"><pre></pre><script>
function probe(frame) {
  const page = frame.contentDocument, errors = [];
  frame.contentWindow.onerror = (message) => errors.push(message);
  const all = (selector, within = page) => [...within.querySelectorAll(selector)];
  const one = (selector, within) => all(selector, within)[0];
  const texts = (selector, within) => all(selector, within).map((node) => node.textContent);
  let result;
  try { result = (() => { SCRIPT })(); } catch (error) { errors.push(error.stack); }
  document.querySelector('pre').textContent = JSON.stringify([result ?? null, errors]);
}
</script><iframe src="ADDRESS" width="1300" height="900" onload="probe(this)"></iframe>"""
_FLAGS = (
    *("--headless", "--no-sandbox", "--disable-gpu", "--allow-file-access-from-files"),
    *("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND", "--dump-dom"),
)


def in_chromium(page, script):
    """What the script returns. It has the document as `page`, and `all`, `one` and `texts`."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("needs Chromium")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        outer = Path(folder, "outer.html")
        text = _OUTER.replace("ADDRESS", page.as_uri()).replace("SCRIPT", script)
        outer.write_text(text, encoding="utf-8")
        command = [browser, *_FLAGS, f"--user-data-dir={folder}/profile", outer.as_uri()]
        dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    result, errors = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dom, re.S)[1]))
    assert not errors
    return result
