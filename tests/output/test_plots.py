import logging
import math
import os
import re
import subprocess
import sys
from itertools import pairwise
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from output import made_up
from PIL import Image

import jointfx
from jointfx.estimators import ESTIMATORS
from jointfx.output import names
from jointfx.output.formats import to_json
from jointfx.output.plots import page
from jointfx.output.plots.forest import forest_panels, forest_plot
from jointfx.output.plots.performance import performance_panels, performance_plot

SVG = "{http://www.w3.org/2000/svg}"
RATIO = {"kind": "binary", "estimands": ["risk_ratio"]}


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def ticks(axes):
    low, high = axes.get_xlim()
    return [label for label in axes.get_xticklabels() if low <= label.get_position()[0] <= high]


@pytest.mark.parametrize(("settings", "labels", "scale"), [({}, ("-0.6", "0"), float), (RATIO, ("0.5", "1"), math.log)])
def test_an_interval_read_off_the_svgs_axis_is_the_interval(settings, labels, scale):
    results = made_up.analysis(**settings)
    root = ElementTree.fromstring(forest_plot(results).export("svg"))
    places = {text.text: float(text.get("x")) for text in root.iter(SVG + "text")}
    bar = next(path for path in root.iter(SVG + "path") if "stroke-width: 1.4" in path.get("style", ""))
    (left, right), (low, high) = map(places.get, labels), (scale(float(label)) for label in labels)
    read = [low + (float(x) - left) / (right - left) * (high - low) for x in bar.get("d").split()[1::3]]
    row = results.estimates[0]
    assert read == pytest.approx([scale(row.conf_low), scale(row.conf_high)], abs=1e-5)


@pytest.mark.parametrize(("value", "arrows"), [(None, 0), (math.nan, 0), (math.inf, 3), (0.0, 3), (1e300, 3)])
def test_degenerate_ratios_still_draw_with_arrows_for_what_is_off_the_axis(value, arrows):
    fields = dict.fromkeys(["estimate", "std_error", "conf_low", "conf_high", "ess"], value)
    figure = forest_plot(made_up.analysis(fields=fields, estimators=["saturated"], **RATIO))
    assert sum(line.get_marker() in (4, 5) for line in figure.axes[0].lines) == arrows
    assert not re.search(rb' (d|x|y)="[^"]*(nan|inf)', figure.export("svg"))


@pytest.mark.parametrize(
    "settings",
    [
        *({"scale": scale} for scale in (1e-12, 1e-4, 1e15)),
        *({"fields": {"estimate": 1, "conf_low": 1 / x, "conf_high": x}, **RATIO} for x in (1.01, 2, 30, 1e9)),
    ],
)
def test_ticks_on_a_phone_are_apart_and_labelled_with_their_own_value(settings):
    (panel,) = forest_panels(made_up.analysis(**settings), narrow=True)
    labels, (low, high) = ticks(panel.axes[0]), panel.axes[0].get_xlim()
    values = [label.get_position()[0] for label in labels]
    assert 2 <= len(labels) <= 8
    assert [float(label.get_text()) for label in labels] == pytest.approx(values, abs=1e-9 * (high - low))
    assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in pairwise(labels))


def test_many_subgroups_continue_in_panels_that_fit_a_page():
    results = made_up.analysis(subgroups=[f"site={number}" for number in range(12)])
    panels = list(forest_panels(results))
    assert max(panel.get_figheight() for panel in panels) < 8.5
    assert len({panel.axes[0].get_xlim() for panel in panels}) == 1
    for labels in ([text for panel in panels for text in texts(panel)], texts(forest_plot(results))):
        assert sum(label.startswith("site=") for label in labels) == 12


@pytest.mark.filterwarnings("ignore:Glyph")
def test_long_labels_stay_on_the_page():
    label = "WWW 治療 " * 8 + "questionnaire_total_score" * 4
    (panel,) = forest_panels(made_up.analysis(label, subgroups=[label]), narrow=True)
    boxes = [text.get_window_extent() for text in panel.texts if text.get_text()]
    assert max(box.x1 for box in boxes) <= 1.03 * panel.bbox.x1  # hinting at screen resolution widens text a little
    assert label.replace(" ", "") in "".join(texts(panel)).replace(" ", "")


@pytest.mark.parametrize(
    ("values", "sizes", "panels", "labels"),
    [
        ([0, 1], [100, 200], 2, {"s"}),
        ([None], [100, 200], 1, {"total sample size", "Power"}),
        ([None], [100], 1, {"Coverage"}),
    ],
)
def test_simulations_are_plotted_against_what_varied(values, sizes, panels, labels):
    figures = list(performance_panels(made_up.simulation(values=values, sizes=sizes)))
    assert len(figures) == panels
    assert labels <= set(texts(figures[0]))


def test_a_performance_curve_holds_its_estimators_figures():
    bias = jointfx.SimulationResult(made_up.simulation(values=[2.0, 0.0, 1.0])).plot().axes[0]
    (curve,) = (line for line in bias.lines if line.get_label() == "sem")
    assert curve.get_xydata().tolist() == [[0, 0], [1, 0.05], [2, 0.1]]


def test_any_estimator_is_drawn_and_the_main_one_starred(monkeypatch):
    order = ["saturated", *(f"toy{number}" for number in range(11))]
    monkeypatch.setattr(names, "rank", order.index)
    monkeypatch.setattr(names, "estimator_name", str.upper)
    monkeypatch.setattr(names, "main_row", lambda results: "toy3")
    for name in order[1:]:
        monkeypatch.setitem(ESTIMATORS._parts, name, ESTIMATORS["sem"])
    rows = made_up.estimates("all", "mean_difference", order, 1, std_error=None)
    figure = forest_plot(made_up.analysis().model_copy(update={"estimates": rows}))
    assert [text.get_text() for text in figure.texts if text.get_weight() == "bold" and "TOY" in text.get_text()] == [
        "TOY3 *"
    ]
    marks = {(line.get_marker(), line.get_color()) for line in figure.axes[0].lines if line.get_marker() != "None"}
    assert len(marks) == len(order)
    simulated = made_up.simulation()
    toys = [row.model_copy(update={"estimator": "toy9"}) for row in simulated.summary if row.estimator == "sem"]
    assert "TOY9" in texts(performance_plot(simulated.model_copy(update={"summary": toys})))


@pytest.mark.slow
def test_journal_formats_ignore_the_users_settings_and_the_date(tmp_path, monkeypatch, caplog, recwarn):
    monkeypatch.setattr("jointfx.output.files.report_html", lambda results: "")
    result = jointfx.AnalysisResult(
        made_up.analysis("$\\nonsense{$ \N{LINEAR B SYLLABLE B008 A}", estimators=["saturated"])
    )
    with caplog.at_level(logging.INFO, "jointfx"):
        first = result.save(tmp_path / "one", plot_format=["png", "pdf", "svg"])
    assert "boxes" in caplog.text
    assert not recwarn.list
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "0")
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}):
        before = matplotlib.rcParams.copy()
        second = result.save(tmp_path / "two", plot_format=["png", "pdf", "svg"])
        assert dict.items(matplotlib.rcParams) == dict.items(before)
    assert [path.read_bytes() for path in first] == [path.read_bytes() for path in second]
    pdf = (tmp_path / "one/forest.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    with Image.open(tmp_path / "one/forest.png") as image:
        assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)


def test_a_fallback_font_without_bold_draws_no_remark(monkeypatch, capsys):
    monkeypatch.setitem(page._STYLE, "font.family", ["sans-serif", "cmex10"])
    monkeypatch.setattr(logging.getLogger("matplotlib"), "handlers", [])
    monkeypatch.setattr(logging.getLogger("matplotlib"), "propagate", False)  # as if pytest had no handlers
    assert b"cmex10" in forest_plot(made_up.analysis()).export("svg")
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("format", ["jpg", [], ["svg", 3], None])
def test_an_unknown_format_is_refused(format, tmp_path):
    with pytest.raises(jointfx.InputError, match="svg, png, pdf"):
        jointfx.AnalysisResult(made_up.analysis()).save(tmp_path, plot_format=format)


def test_the_plot_is_a_figure_that_shows_in_a_notebook():
    figure = jointfx.AnalysisResult(made_up.analysis()).plot()
    assert isinstance(figure, Figure)
    assert "Pain: Drug against Placebo" in figure._repr_svg_()


@pytest.mark.slow
def test_matplotlib_is_imported_only_to_draw_and_is_quiet_without_a_home(tmp_path):
    (tmp_path / "results.json").write_text(to_json(made_up.analysis("治療").model_copy(update={"warnings": []})))
    script = """if True:
        import sys
        from jointfx.cli import run
        assert run(["report", sys.argv[1], "--no-report"]) == 0 and "matplotlib" not in sys.modules
        assert run(["report", sys.argv[1], "--quiet"]) == 0 and "matplotlib.pyplot" not in sys.modules
    """
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("XDG_", "MPL"))}
    home = {"HOME": str(tmp_path / "results.json")}  # a file, in which not even root can make a folder
    done = subprocess.run([sys.executable, "-c", script, tmp_path], env=environment | home, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert "治療" in (tmp_path / "forest.svg").read_text(encoding="utf-8")
