"""nbval sees no callbacks, so the sliders are tested here."""

import io
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from pytest import approx
from zoo import REINFECTION, equations

import tbutils as tb

TIMES = np.linspace(0, 50, 51)


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), int)


def reported(panel):
    """The R0 in the status, and the kinds of state that it calls stable."""
    r0, stable = re.fullmatch(r"R₀ = (\S+)\. (.*)", panel.status.value).groups()
    return float(r0), re.findall("disease-free|endemic", stable)


def test_a_slider_changes_the_curves_r0_and_the_picture_and_reset_undoes_it(otoo):
    panel = tb.explore(otoo, {"beta": (0.001, 1), "k": (0, 1)}, TIMES)
    assert [type(s).__name__ for s in panel.sliders.values()] == ["FloatLogSlider", "FloatSlider"]
    first = panel.image.value, panel.status.value
    assert reported(panel) == (22.73, ["endemic"])
    panel.sliders["beta"].value = 0.01
    assert reported(panel) == (0.6494, ["disease-free"])
    assert panel.figure.axes[0].lines[1].get_ydata() == approx(
        tb.simulate(otoo.with_values(beta=0.01), TIMES).I
    )
    assert panel.image.value != first[0]
    panel.reset.click()
    assert (panel.image.value, panel.status.value) == first


def test_the_quick_redraw_equals_a_full_one(otoo):
    panel = tb.explore(otoo, {"theta": (0.1, 35055)}, TIMES)
    for value in (3000, 0.1, 3000):
        panel.sliders["theta"].value = value
    full = io.BytesIO()
    panel.figure.savefig(full, format="png")
    assert (np.abs(pixels(panel.image.value) - pixels(full.getvalue())) > 60).mean() < 0.002


def test_curves_never_leave_the_axes(any_paper):
    panel = tb.explore(any_paper, list(any_paper.parameters)[:6], TIMES)
    for slider in panel.sliders.values():
        for end in (slider.min, slider.max):
            slider.value = 10**end if hasattr(slider, "base") else end
            assert reported(panel)[0] >= 0
            for ax in panel.figure.axes:
                heights = np.array([line.get_ydata() for line in ax.lines])
                bottom, top = ax.get_ylim()
                assert bottom <= heights.min() <= heights.max() <= top


def test_two_stable_states_are_both_named():
    r0, stable = reported(tb.explore(REINFECTION, ["b"], TIMES))
    assert r0 < 1
    assert stable == ["disease-free", "endemic"]


def test_an_extreme_setting_shows_a_message_and_recovers():
    model = equations("X' = g*X^2", "", {"g": 0.001}, {"X": 1})
    with pytest.raises(tb.SolverError) as failure:
        tb.simulate(model.with_values(g=1), TIMES)
    panel = tb.explore(model, {"g": (0, 1)}, TIMES)
    panel.sliders["g"].value = 1
    assert str(failure.value) in unescape(panel.status.value)
    assert panel.image.layout.visibility == "hidden"
    panel.reset.click()
    assert panel.image.layout.visibility == "visible"


def test_one_output_carries_a_picture_and_the_widget():
    def view(values):
        return tb.View({"": pd.DataFrame({"y": [0, values["n"]]})}, "<i>")

    panel = tb.Explorer(view, {"n": (1, 2, 5)}, "x", "y")
    data, _ = panel._repr_mimebundle_()
    assert set(data) == {"text/plain", "image/png", "application/vnd.jupyter.widget-view+json"}
    assert panel.status.value == "&lt;i&gt;"


def test_a_small_compartment_can_have_a_panel_of_its_own(otoo):
    axes = tb.explore(otoo, ["beta"], TIMES, panels={"Ill": ["I"], "Well": ["S", "R"]}).figure.axes
    assert [(ax.get_title("left"), len(ax.lines)) for ax in axes] == [("Ill", 1), ("Well", 2)]
    assert axes[0].lines[0].get_ydata() == approx(tb.simulate(otoo, TIMES).I.to_numpy())
    with pytest.raises(tb.ModelError, match=r"'i'.*'I'"):
        tb.explore(otoo, ["beta"], TIMES, panels={"Ill": ["i"]})


@pytest.mark.parametrize("setting", [(0.0, 0.337, 1.0), (0.001, 0.35, 1.0), (0.0, 0.001, 1.0)])
def test_a_slider_starts_on_one_of_its_steps(setting):
    view = tb.View({"": pd.DataFrame({"y": [0, 1]})}, "")
    slider = tb.Explorer(lambda _: view, {"x": setting}, "x", "y").sliders["x"]
    position = np.log10(slider.value) if hasattr(slider, "base") else slider.value
    steps = (position - slider.min) / slider.step
    assert steps == approx(round(steps))


def test_an_r0_just_under_1_is_not_rounded_to_1(otoo):
    explorer = tb.explore(otoo, {"beta": (0, 1)})
    explorer.boxes["beta"].value = str(0.9997 * tb.threshold(otoo, "beta"))
    assert "R₀ 22.7 → 0.9997;" in explorer.change.value


def test_a_compartment_has_one_colour_in_every_figure(otoo):
    def colours(figure):
        return {line.get_label(): line.get_color() for ax in figure.axes for line in ax.lines}

    run = tb.simulate(otoo, range(5))
    usual = colours(tb.plot.curves(run))
    others = [
        tb.explore(otoo).figure,
        tb.explore(otoo, panels={"": ["R", "I"]}).figure,
        tb.plot.trajectories(otoo, range(5)),
        tb.plot.curves(run[["R", "E"]], order=otoo.compartments),
    ]
    assert len(set(usual.values())) == len(otoo.compartments)
    assert all(colours(figure).items() <= usual.items() for figure in others)
