"""Test reports as Chromium shows and prints them."""

import json
import shutil
import subprocess

import pytest

import basketppmx as bp
from awkward_names import FORMULA, SCRIPT
from endpoint_example import fit, patients_with_outcomes, trial_of
from report_pages import Page
from small_design import NULL, ONE_PAIR, OVERALL, design

CHROMIUM = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="It needs Chromium.")

PRINTED = 703  # The width of A4 within the page's margins, in pixels.
# Each picture is also put in the page, so that its text can be measured. The page's styles for
# print are then turned on, at the width of the paper.
PROBE = """<script>window.alert = () => document.title = "alerted";
const clipped = () => [...document.querySelectorAll("table, img, pre")].filter(one =>
  one.getBoundingClientRect().right > document.body.getBoundingClientRect().right + 1
).map(one => one.outerHTML.slice(0, 150));
function faults(image) {
  const bytes = Uint8Array.from(atob(image.src.split(",")[1]), one => one.charCodeAt(0));
  const svg = new DOMParser().parseFromString(new TextDecoder().decode(bytes), "image/svg+xml")
    .documentElement;
  document.body.append(svg);
  const frame = svg.getBoundingClientRect(), found = [];
  const texts = [...svg.querySelectorAll("text")].filter(one => !/-45/.test(one.outerHTML))
    .map(one => [one.textContent, one.getBoundingClientRect()]);
  texts.forEach(([text, a], k) => {
    if (a.left < frame.left - 1 || a.right > frame.right + 1 || a.top < frame.top - 1
        || a.bottom > frame.bottom + 1) found.push(`cut: ${text}`);
    for (const [other, b] of texts.slice(0, k))
      if (Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
          && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3)
        found.push(`${text} over ${other}`);
  });
  svg.remove();
  return found;
}
addEventListener("load", () => {
  const images = [...document.images], seen = {
    title: document.title, scripts: document.scripts.length, text: document.body.innerText,
    requests: performance.getEntriesByType("resource").length, width: innerWidth,
    broken: images.filter(one => !one.naturalWidth).length, clipped: clipped(),
    faults: images.flatMap(faults)};
  for (const rule of document.styleSheets[0].cssRules)
    if (rule.media?.mediaText == "print") rule.media.mediaText = "all";
  document.body.style.width = "PRINTEDpx";
  seen.clipped_in_print = clipped();
  seen.least_scale = Math.min(...images.map(one => one.width / one.naturalWidth));
  document.body.textContent = JSON.stringify(seen);
})</script>""".replace("PRINTED", str(PRINTED))


def browse(path, action):
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    options += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={path.parent / 'own'}"]
    command = [CHROMIUM, *options, "--window-size=1280,900", action, path.as_uri()]
    return subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()


def probed(path, change=("", "")):
    """Open a copy of a report in the browser, and return what the probe script found.

    The copy's content security policy is lifted, so that the probe can run. Any script that
    escaping had missed could then run too.
    """
    source = path.read_text(encoding="utf-8").replace("Content-Security-Policy", "lifted")
    copy = path.with_name("probed.html")
    copy.write_text(source.replace("</head>", f"{PROBE}</head>").replace(*change), "utf-8")
    body = browse(copy, "--dump-dom").rpartition("<body")[2].partition(">")[2]
    seen = json.loads("".join(Page(f"<p>{body}").texts["p"]))
    assert (seen["scripts"], seen["requests"], seen["broken"], seen["width"]) == (1, 0, 0, 1280)
    return seen


def assert_legible(seen, least_points=6):
    assert (seen["clipped"], seen["clipped_in_print"], seen["faults"]) == ([], [], [])
    assert 12 * seen["least_scale"] * 0.75 >= least_points  # The figures' text, in points on paper.


def test_it_shows_offline_with_labels_as_text_and_prints(analysis, tmp_path):
    seen = probed(analysis)
    assert seen["title"] == "Who benefits from the therapy?"
    assert f"(BRAF, {SCRIPT}) and (PIK3CA, {FORMULA})" in seen["text"]
    assert_legible(seen)
    browse(analysis, f"--print-to-pdf={tmp_path / 'out.pdf'}")
    assert 8 <= (tmp_path / "out.pdf").read_bytes().count(b"/Type /Page\n") <= 14


def test_the_probe_sees_a_table_that_is_too_wide(analysis):
    seen = probed(analysis, ("th, td { padding: 0.1rem 0.2rem; }", "td { padding: 0 3rem; }"))
    assert (bool(seen["clipped"]), bool(seen["clipped_in_print"])) == (False, True)


def test_a_hundred_pairs_with_long_names(hundred_pairs, tmp_path):
    bp.write_report(hundred_pairs[1], tmp_path / "page.html", hundred_pairs[0])
    assert_legible(probed(tmp_path / "page.html"))


@pytest.mark.parametrize(
    "kind", [("response", 2), ("response", 1), ("measure", 2), ("survival", 1)]
)
def test_other_endpoints(kind, tmp_path):
    posterior = fit(*kind)
    bp.write_report(bp.find_subpopulation(posterior), tmp_path / "page.html", posterior)
    assert_legible(probed(tmp_path / "page.html"))


def test_a_measure_in_millions(tmp_path):
    table = patients_with_outcomes().assign(change=lambda one: 1e5 * one["change"])
    posterior = bp.fit(trial_of("measure", 2, table))
    bp.write_report(bp.find_subpopulation(posterior), tmp_path / "page.html", posterior)
    seen = probed(tmp_path / "page.html")
    assert (seen["clipped"], seen["clipped_in_print"], seen["faults"]) == ([], [], [])


def probed_report(result, folder):
    bp.write_report(result, folder / "page.html")
    return probed(folder / "page.html")


def test_a_study_and_its_calibration(study, tmp_path):
    assert_legible(probed_report(study, tmp_path))
    calibration = bp.calibrate(study, 0.5, 0.5, family_wise_error=0.5)
    assert_legible(probed_report(calibration, tmp_path))


def test_a_grid_of_designs(tmp_path):
    grid = {"beta": [0.2, 0.3, 0.4], "u0": [1, 2]}
    study = bp.simulate(design(), [NULL, OVERALL, ONE_PAIR], 2, grid=grid, workers=1)
    assert_legible(probed_report(study, tmp_path))


def test_a_sample_size(tmp_path):
    plan = bp.Design(
        mutations=["A"], tumors=["x"], sizes={"A": {"x": 9}}, endpoint="response", reference=0.15
    )
    scenario = bp.Scenario(name=SCRIPT, outcome="binary", rates=0.4)
    found = bp.find_sample_size(plan, scenario, replicates=100, workers=1)
    assert_legible(probed_report(found, tmp_path))


def test_a_study_of_a_hundred_pairs_with_long_names(tmp_path):
    genes = [f"A long name, variant {k}, of a gene" for k in range(10)]
    sites = [SCRIPT, FORMULA, *(f"A tumor type of subtype {k} with a long name" for k in range(8))]
    sizes = {gene: dict.fromkeys(sites, 6) for gene in genes}
    plan = design(mutations=genes, tumors=sites, sizes=sizes, run_in=300, cohort_size=300, draws=10)
    scenario = bp.Scenario(name="A long name for a scenario with no benefit at all", sigma=0.3)
    seen = probed_report(bp.simulate(plan, scenario, 2, workers=1), tmp_path)
    assert_legible(seen, least_points=5)  # The chart of its 121 groups is on one sheet.
