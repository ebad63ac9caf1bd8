"""The report in a real browser."""

import json
import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

import gpudep
from devtools.places import EXTERNAL, command
from gpudep.report.ranking import RANKED_ROWS
from tests.support import invoke, related_table


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromedriver"):
        pytest.skip("Chromium and its driver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    for flag in (
        "headless",
        "no-sandbox",
        "disable-dev-shm-usage",
        "disable-background-networking",
    ):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def show(browser, folder, table, *flags):
    invoke("screen", table, "--report", folder / "report.html", "-o", folder / "pairs.csv", *flags)
    browser.get_log("performance")
    browser.get((folder / "report.html").as_uri())


def column(browser, at):
    return browser.execute_script(
        "return [...document.querySelectorAll('#ranking tbody tr:not([hidden])')]"
        f".map(row => row.cells[{at}].dataset.value ?? row.cells[{at}].textContent)"
    )


def assert_quiet_and_offline(browser):
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = [
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    ]
    assert any(url.startswith("file:") for url in asked)
    assert not [url for url in asked if url.startswith(("http", "ws"))]


def test_it_sorts_and_searches(browser, tmp_path):
    if (table := EXTERNAL / "data/who.csv").exists():
        flags, word = (
            ["--exclude", "CountryID", "--min-samples", 50, "--permutations", 199],
            "fertility",
        )
    else:
        table, flags, word = tmp_path / "t.csv", [], "wave"
        related_table(99).to_csv(table)
    show(browser, tmp_path, table, *flags)
    pairs = pd.read_csv(tmp_path / "pairs.csv").head(RANKED_ROWS)
    assert column(browser, 0) == pairs.x.tolist()
    heading = browser.find_element(By.XPATH, "//th/button[text()='pearson']")
    for descending in (False, True):
        heading.click()
        assert list(map(float, column(browser, 7))) == pytest.approx(
            sorted(pairs.pearson, reverse=descending)
        )
    browser.find_element(By.ID, "search").send_keys(word.upper())
    expected = (pairs.x + pairs.y).str.lower().str.contains(word).sum()
    assert 0 < len(column(browser, 0)) == expected < len(pairs)
    assert "seed 0" in browser.find_element(By.ID, "methods").text
    assert len(browser.find_elements(By.CSS_SELECTOR, "#heat-map text")) > 4
    browser.set_window_size(400, 800)
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    assert_quiet_and_offline(browser)


def test_curves_come_first_and_duplicates_are_folded(browser, tmp_path):
    frame = related_table(200).assign(copy=lambda t: t.t * 2, again=lambda t: 1 - t.t)
    frame.sort_values("t").to_csv(tmp_path / "t.csv", index=False)
    show(browser, tmp_path, tmp_path / "t.csv", "--test", "smooth")
    missed = browser.find_elements(By.CSS_SELECTOR, "#missed figcaption")
    assert "wave" in missed[0].text and missed[0].location["y"] < 800
    assert browser.find_element(By.ID, "groups").text == "t and 2 more"
    assert (
        sum(
            "copy" in c.text or "again" in c.text
            for c in browser.find_elements(By.CSS_SELECTOR, "#strongest figcaption")
        )
        <= 5
    )
    assert "valley" in browser.find_element(By.ID, "shapes").text
    assert "--series" in browser.find_element(By.CLASS_NAME, "caution").text
    show(browser, tmp_path, tmp_path / "t.csv", "--series", "--lags=-1:1", "--shapes", "--all")
    assert "autoregression" in browser.find_element(By.ID, "methods").text


def test_names_stay_text(browser, tmp_path):
    names = [
        "<script>console.error(1)</script>",
        "=1+1",
        "$x_$",
        '"><img src=x>',
        "\x1b[31m{{ 7*7 }}",
    ]
    frame = related_table(99).set_axis(names, axis=1).assign(**{"<b>skipped</b>": 1})
    frame.to_csv(tmp_path / "<i>.csv")
    show(browser, tmp_path, tmp_path / "<i>.csv", "--all")
    assert {*column(browser, 0), *column(browser, 1)} == {*names[:4], "\\x1b[31m{{ 7*7 }}"}
    text = browser.find_element(By.TAG_NAME, "body").text
    assert "<b>skipped</b> (constant)" in text and "<i>.csv" in text
    assert_quiet_and_offline(browser)


@pytest.mark.parametrize(
    "flags",
    [
        ["--fdr", 1e-9, "--permutations", 9],
        ["--target", "t", "--rank", "pearson", "--test", "dcor"],
    ],
    ids=["nothing found", "one target"],
)
def test_other_screens(browser, tmp_path, flags):
    related_table(99).to_csv(tmp_path / "t.csv")
    show(browser, tmp_path, tmp_path / "t.csv", *flags)
    assert len(column(browser, 0)) == len(pd.read_csv(tmp_path / "pairs.csv"))
    assert_quiet_and_offline(browser)


@pytest.fixture(scope="module")
def survey():
    random, n = np.random.default_rng(0), 1500
    age, man, job = random.uniform(20, 70, n), random.random(n) < 0.5, random.integers(3, size=n)
    mood, noise = random.normal(size=n), random.normal(size=(5, n))
    return pd.DataFrame(
        {
            "age": age,
            "sex": np.where(man, "male", "female"),
            "height": 165 + 12 * man + 6 * noise[0],
            "job": np.array(["<b>cook</b>", "nurse", "pilot"])[job],
            "income": 10 * job + age / 2 + 5 * noise[1],
            "happy": np.clip(3 + mood + noise[2] / 2, 1, 5).round(),
            "calm": np.clip(3 + mood + noise[3] / 2, 1, 5).round(),
            "sleep": mood,
            "dreams": mood**2 + noise[4] / 2,
        }
    )


def figures(browser, result, folder):
    """The text of each plot by its two variables, and the plot."""
    result.report(folder / "report.html")
    browser.get_log("performance")
    browser.get((folder / "report.html").as_uri())
    return {
        frozenset(name.text for name in own.find_elements(By.TAG_NAME, "b")): own
        for own in browser.find_elements(By.CSS_SELECTOR, "#strongest figure")
    }


def test_each_pair_gets_the_plot_that_suits_it(browser, survey, tmp_path):
    result = gpudep.screen(survey, test="smooth", rank="maxcor", categories="whole")
    shown = figures(browser, result, tmp_path)
    boxes = shown[frozenset(["sex", "height"])].text
    assert "female" in boxes and "160" in boxes and ":" not in boxes and "box" in boxes
    assert "<b>cook</b>" in shown[frozenset(["job", "income"])].text
    density = shown[frozenset(["sleep", "dreams"])].text
    assert "valley" in density and "Darker" in density

    counts = shown[frozenset(["happy", "calm"])].find_elements(By.CLASS_NAME, "count")
    expected = pd.crosstab(survey["happy"], survey["calm"]).to_numpy().ravel()
    assert [int(own.text) for own in counts] == expected.tolist()
    assert "Nothing was allowed for" in browser.find_element(By.ID, "design").text
    assert "happy" in browser.find_element(By.ID, "modules").text
    assert_quiet_and_offline(browser)


@pytest.mark.parametrize(
    ("dates", "label"),
    [
        (pd.date_range("2018-03-01", periods=60, freq="30D"), "2021"),
        (pd.date_range("2018-03-01", periods=60, freq="D", tz="UTC"), "2018-04"),
        (pd.date_range("2018-03-01", periods=60, freq="h").to_pydatetime(), "2018-03-02"),
        (pd.date_range("2018-03-01 08:30", periods=60, freq="3min"), "10:00"),
        (np.repeat(np.array(["1650-05-17", "2001-02-03"], "datetime64[D]"), 30), "1650-05-17"),
    ],
)
def test_dates_are_drawn_as_dates(dates, label, tmp_path):
    weights = np.arange(60) + np.random.default_rng(0).normal(size=60)
    result = gpudep.screen({"visit": dates, "weight": weights}, test="smooth", rank="maxcor")
    result.report(tmp_path / "report.html")
    assert f">{label}<" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_design_comes_before_any_plot(browser, survey, tmp_path):
    shown = figures(browser, gpudep.screen(survey[:300], test="smooth", covariates="age"), tmp_path)
    design = browser.find_element(By.ID, "design")
    assert design.text.startswith("Allowed for: age.")
    assert all(design.location["y"] < own.location["y"] for own in shown.values())
    assert all("age" in own.text for own in shown.values())
    assert " to " in browser.find_element(By.CSS_SELECTOR, "#ranking tbody tr").text


@pytest.mark.parametrize("argument", ["by", "differs"])
def test_groups_have_their_colours(browser, survey, tmp_path, argument):
    table = survey.assign(height=np.where(survey["sex"] == "male", 1, -1) * survey["sleep"])
    result = gpudep.screen(table, test="smooth", rank="maxcor", **{argument: "sex"})
    shown = figures(browser, result, tmp_path)[frozenset(["height", "sleep"])]
    assert "female" in shown.text
    colours = {
        own.value_of_css_property("color") for own in shown.find_elements(By.CLASS_NAME, "dots")
    }
    assert len(colours) == 2


def test_a_bound_is_marked(browser, tmp_path):
    result = gpudep.screen(related_table(300), details=True)
    figures(browser, gpudep.screen(related_table(300)), tmp_path)
    cells = browser.find_elements(By.CSS_SELECTOR, "#ranking td:nth-child(6)")
    bounds = (result.table["p_kind"] == "bound").tolist()
    assert [cell.text.startswith("\u2264") for cell in cells] == bounds and any(bounds)


def test_a_loaded_result_has_a_heat_map_and_no_report(tmp_path):
    gpudep.screen(related_table(200), test="smooth").save(tmp_path / "pairs.csv")
    loaded = gpudep.load(tmp_path / "pairs.csv")
    axes = loaded.heatmap().axes[0]
    names = [label.get_text() for label in axes.get_xticklabels()]
    first = loaded.table.iloc[0]
    assert axes.images[0].get_array()[names.index(first.x), names.index(first.y)] == first.mice
    with pytest.raises(gpudep.InputError, match="run screen on the table again"):
        loaded.report(tmp_path / "report.html")


def test_a_newcomer_compiles_nothing(tmp_path):
    invoke("demo", "--save", tmp_path / "t.csv")
    done = subprocess.run(
        command("screen", "t.csv", "--test", "smooth", "-o", "p.csv", "--report", "r.html"),
        cwd=tmp_path,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "compiling" not in done.stderr
    compiled = gpudep.screen(tmp_path / "t.csv", test="smooth", backend="cpu").table
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "p.csv"), compiled, rtol=2e-3, check_dtype=False
    )
