"""The built manual, as headless Chromium lays it out."""

import html
import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.referee import ROOT

CHROMIUM = shutil.which("chromium")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Debian's chromium")

# Loads every page in a frame of 1,400 pixels, and writes down what it finds there.
SURVEY = """<!doctype html><body><pre id="found"></pre><script>
function survey(page) {
  const all = (selector) => [...page.querySelectorAll(selector)];
  const edge = page.querySelector("article").getBoundingClientRect().right + 1;
  const prose = page.querySelector("article").cloneNode(true);
  prose.querySelectorAll("code, math").forEach((part) => part.remove());
  return {
    cut: all("article table, .doc-signature code, .formula")
      .filter((e) => e.getBoundingClientRect().right > edge || e.scrollWidth > e.clientWidth + 1)
      .map((e) => e.textContent.slice(0, 80)),
    broken: all("img").filter((e) => !e.naturalWidth).map((e) => e.src),
    fetched: all("script[src], img, link[rel=stylesheet]").map((e) => e.src || e.href)
      .filter((address) => !address.startsWith("file:")),
    untypeset: prose.textContent.match(/\\$.{0,30}/g) || [],
    formulas: all("math").filter((e) => e.getBoundingClientRect().width > 0).length,
    signatures: all(".doc-signature").length,
    programs: all("article .highlight").filter((e) => e.textContent.includes("savefig")).length,
    outputs: all("article .filename").length,
    pictures: all("article img").length,
  };
}
onload = () => {
  const frames = [...document.querySelectorAll("iframe")];
  const pages = frames.map((frame) => [frame.name, survey(frame.contentDocument)]);
  document.getElementById("found").textContent = JSON.stringify(Object.fromEntries(pages));
};
</script>"""


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    for module in ("material", "mkdocstrings", "latex2mathml"):
        pytest.importorskip(module)
    folder = tmp_path_factory.mktemp("site")
    site = folder / "site"
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--quiet", "--site-dir", site]
    environment = {"MATVEC_GAMES_SKIP_EXAMPLES": "1"} | os.environ  # .ci/run sets it to nothing
    subprocess.run(build, cwd=ROOT, env=environment, check=True)
    frames = (
        f'<iframe name="{page.parent.name}" src="{page.as_uri()}" width=1400 height=900></iframe>'
        for page in site.rglob("index.html")
    )
    (folder / "survey.html").write_text(SURVEY + "".join(frames), encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [CHROMIUM, *(f"--{flag}" for flag in flags.split())]
    command += [f"--user-data-dir={folder / 'profile'}", (folder / "survey.html").as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True)
    return json.loads(html.unescape(re.search(r'"found">(.+?)</pre>', done.stdout, re.S)[1]))


def test_the_site_in_a_browser(pages):
    kinds = ("cut", "broken", "fetched", "untypeset")
    assert not {(name, kind): p[kind] for name, p in pages.items() for kind in kinds if p[kind]}
    assert pages["site"]["formulas"] and pages["site"]["pictures"] and "contributing" in pages
    assert pages["glossary"]["formulas"] > 10 and pages["reference"]["signatures"] > 50
    gallery, examples = pages["examples"], len([*(ROOT / "docs" / "examples").glob("*.py")])
    assert gallery["programs"] == gallery["pictures"] == examples >= gallery["outputs"] > 0
