"""Labels, typed values, faint curves, presets, the threshold, defaults, and the fit by hand."""

import re
import sys
from html import unescape

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import tbutils as tb

TIMES = np.linspace(0, 30, 31)
SIS = tb.Model.from_flows(
    "S -> I : beta*S*I/(S + I) \n I -> S : gamma*I",
    infected=["I"],
    values={"beta": 2, "gamma": 1},
    initial={"S": 990, "I": 10},
)
# Its endemic equilibria satisfy beta = (1 + a/(1 + 10 I))/(1 - I), and R0 = beta/(1 + a).
SATURATING = tb.Model.from_flows(
    "S -> I : beta*S*I \n I -> S : I + a*I/(1 + 10*I)",
    infected=["I"],
    values={"beta": 4, "a": 4},
    initial={"S": 0.99, "I": 0.01},
)


def logistic(beta, times=TIMES, start=10):
    capacity = 1000 * (1 - 1 / beta)
    return capacity / (1 + (capacity / start - 1) * np.exp((1 - beta) * times))


def points(box, label, panel=0):
    (line,) = [line for line in box.figure.axes[panel].lines if line.get_label() == label]
    return line.get_xydata()


def faint(box):
    (traces,) = box.figure.axes[0].collections
    return traces.get_segments()[0][:, 1] if traces.get_visible() else None


def drag(slider, value):
    """A move as the browser reports it."""
    slider.set_state({"value": value})


def test_a_slider_shows_its_symbol_meaning_unit_and_start(otoo):
    box = tb.explore(otoo, ["alpha_1", "E(0)"], TIMES)
    first, second = (column.children[0].value for column in box.children[0].children)
    assert all(part in first for part in ("α₁", "death from resistant disease", "1/year", "0.004"))
    assert all(part in second for part in ("E(0)", otoo.notes["E"].meaning, "people"))


def test_what_a_user_wrote_stays_text(tmp_path):
    file = tmp_path / "model.toml"
    file.write_text(
        'format = 1\nflows = "X -> : k*X"\n[compartments]\nX = { initial = 1 }\n[parameters]\n'
        'k = { value = 1, meaning = "<img src=x> $5 & up", unit = "<b>" }\n'
    )
    box = tb.explore(tb.read_model(file))
    caption = box.children[0].children[0].children[0].value
    assert "<img" not in caption
    assert "<img src=x> $5 & up (<b>)" in unescape(caption)
    box.boxes["k"].value = "<script>"
    assert "<script>" not in box.change.value


@pytest.mark.parametrize(("typed", "value"), [("2.3456789", 2.3456789), (" 1e1 ", 10), ("50", 50)])
def test_a_typed_value_is_exact_even_beyond_the_slider(typed, value):
    box = tb.explore(SIS, {"beta": (0, 4)}, TIMES)
    box.boxes["beta"].value = typed
    assert box.model.values["beta"] == value
    assert box.sliders["beta"].value == min(value, 4)
    assert points(box, "$I$")[:, 1] == approx(logistic(value))
    box.reset.click()
    assert box.boxes["beta"].value == "2"


@pytest.mark.parametrize(
    "typed", ["0,5", "-1", "1.5", "nan", "inf", "", "half", "__import__('os')"]
)
def test_what_is_no_proportion_is_refused_and_changes_nothing(otoo, typed):
    box = tb.explore(otoo, ["k"], TIMES)
    box.boxes["k"].value = typed
    assert "from 0 to 1" in box.change.value
    assert (box.model.values["k"], box.boxes["k"].value) == (0.7, "0.7")


def test_zero_can_be_typed_for_a_logarithmic_slider():
    box = tb.explore(SIS, ["beta"], TIMES)
    box.boxes["beta"].value = "0"
    assert points(box, "$I$")[:, 1] == approx(10 * np.exp(-TIMES), abs=1e-6)


def test_the_browsers_nearest_step_does_not_replace_an_exact_value():
    box = tb.explore(SIS, {"beta": (0, 4)}, TIMES)
    box.boxes["beta"].value = "3.01"
    drag(box.sliders["beta"], 3.0)
    assert box.model.values["beta"] == 3.01
    drag(box.sliders["beta"], 3.0400000000000005)
    assert box.model.values["beta"] == 3.04


def test_the_starting_curves_stay_until_others_are_pinned():
    box = tb.explore(SIS, {"beta": (0, 6)}, TIMES)
    assert faint(box) is None
    box.sliders["beta"].value = 4
    assert faint(box) == approx(logistic(2))
    assert box.change.value.count("500 → 750") == 2
    assert "2 → 4" in box.change.value
    box.pin.click()
    box.sliders["beta"].value = 5
    assert faint(box) == approx(logistic(4))
    assert "750 → 800" in box.change.value
    box.reset.click()
    box.sliders["beta"].value = 3
    assert faint(box) == approx(logistic(2))


def test_a_preset_sets_values_with_or_without_sliders_and_the_next_starts_afresh():
    later = np.linspace(0, 5, 11)
    presets = {
        "Many": {"β": 9, "I(0)": 100, "S(0)": 900, "times": later},
        "Slow": SIS.with_values(gamma=0.5),
    }
    box = tb.explore(SIS, {"beta": (0, 4)}, TIMES, presets=presets)
    box.presets.value = "Many"
    assert box.sliders["beta"].value == 9
    assert points(box, "$I$") == approx(np.c_[later, logistic(9, later, start=100)])
    box.sliders["beta"].value = 3
    assert (box.presets.value, box.model.initial["I"]) == (None, 100)
    box.presets.value = "Slow"
    assert (dict(box.model.values), box.model.initial["I"]) == ({"beta": 2, "gamma": 0.5}, 10)
    assert box.figure.axes[0].get_xlim() == (0, 30)
    box.reset.click()
    assert (box.presets.value, dict(box.model.values)) == (None, dict(SIS.values))


@pytest.mark.parametrize(
    "preset", [{"bta": 1}, {"beta": -1}, {"beta": "high"}, {"I": 5}, {"times": [3, 1]}, 3]
)
def test_a_wrong_preset_is_named_at_once(preset):
    with pytest.raises(tb.ModelError, match="'Figure 4'"):
        tb.explore(SIS, ["beta"], TIMES, presets={"Figure 4": preset})


@pytest.mark.parametrize("has_a_name", [True, False])
def test_the_line_of_code_reproduces_the_model(has_a_name, monkeypatch):
    model = tb.Model.from_flows("X -> : lambda*k*X", values={"lambda": 1, "k": 2}, initial={"X": 1})
    start = model.with_values(k=3)
    if has_a_name:
        monkeypatch.setattr(sys.modules["__main__"], "mine", start, raising=False)
    box = tb.explore(start, ["lambda", "X(0)"], TIMES)
    box.sliders["lambda"].value = 1 / 3
    box.boxes["X(0)"].value = "7"
    assert box.code in unescape(box.children[-1].value)
    assert ("k=" in box.code) != has_a_name
    again = eval(box.code, {"mine": start} if has_a_name else {"model": model})
    assert (dict(again.values), dict(again.initial)) == ({"lambda": 1 / 3, "k": 3}, {"X": 7})


@pytest.mark.parametrize("a", [4, 2, 0.05])
def test_the_diagram_follows_the_other_sliders(a):
    box = tb.explore(SATURATING, {"a": (0, 5)}, TIMES, threshold="beta")
    box.sliders["a"].value = a
    for label in ("stable", "unstable"):
        x, y = points(box, label, -1).T
        x, y = x[y > 0], y[y > 0]
        assert x == approx((1 + a / (1 + 10 * y)) / (1 - y) / (1 + a), rel=1e-5)
        is_backward = 10 * a > 1 + a
        assert (len(x) > 3) == (label == "stable" or is_backward)
    assert points(box, "run's end", -1)[0, 0] == approx(4 / (1 + a))


def test_two_starts_have_two_ends_at_one_r0():
    box = tb.explore(SATURATING, ["beta"], TIMES, threshold="beta",
                     presets={"Many": {"S(0)": 0.8, "I(0)": 0.2}})  # fmt: skip
    assert points(box, "run's end", -1)[0] == approx([0.8, 0], abs=1e-6)
    box.presets.value = "Many"
    assert points(box, "run's start", -1)[0] == approx([0.8, 0.2])
    assert points(box, "run's end", -1)[0] == approx([0.8, max(np.roots([40, -26, 1]))])


def test_values_with_no_diagram_keep_their_curves(otoo):
    box = tb.explore(otoo, {"epsilon": (0, 1)}, TIMES, threshold="beta")
    box.sliders["epsilon"].value = 0
    assert "No diagram" in box.status.value
    assert box.image.layout.visibility == "visible"
    assert np.isnan(points(box, "stable", -1)).all()


def test_a_threshold_that_cannot_be_reached_is_refused(otoo):
    with pytest.raises(tb.ModelError, match="delta"):
        tb.explore(otoo, threshold="delta")


def test_by_default_a_slider_crosses_the_threshold_and_something_happens(any_paper):
    box = tb.explore(any_paper)
    assert len(box.sliders) == 6
    name = "c" if "c" in box.sliders else "beta"
    slider = box.sliders[name]
    assert 10**slider.min < tb.threshold(any_paper, name) < 10**slider.max
    infected = sum(line.get_ydata() for line in box.figure.axes[0].lines)
    moved = np.abs(np.diff(infected)).cumsum()
    assert moved[2] < 0.9 * moved[-1]  # not over at once
    assert moved[-30] > 0.97 * moved[-1]  # and over by the end


@pytest.mark.parametrize(
    ("flows", "shortest", "longest"),
    [
        ("X -> : k*X", 3e-3, 1e-2),
        ("-> X : k*X", 2e-3, 1e-2),
        ("X -> : k*X \n -> X : k", 1e-4, 1e-2),
    ],
)
def test_the_default_span_follows_the_models_time_scale(flows, shortest, longest):
    box = tb.explore(tb.Model.from_flows(flows, values={"k": 1000}, initial={"X": 1}))
    assert shortest <= box.figure.axes[0].get_xlim()[1] <= longest


def test_a_calendar_is_not_guessed():
    model = tb.Model.from_flows("X -> : step(t - 2020)*X", initial={"X": 1}, time="t")
    with pytest.raises(tb.ModelError, match="times="):
        tb.explore(model)


def test_dates_and_trends_get_no_default_slider():
    model = tb.Model.from_flows(
        "X -> : k*g^(t - t0)*X", values={"k": 1, "g": 1.1, "t0": 2020}, initial={"X": 1}, time="t"
    )
    assert list(tb.explore(model, times=range(2020, 2025)).sliders) == ["k"]


def test_a_cycle_is_shown_a_few_times_and_no_state_is_called_disease_free():
    model = tb.Model.from_equations("x' = x - x*y \n y' = x*y - y", initial={"x": 1.2, "y": 1.3})
    box = tb.explore(model)
    assert 2 < box.figure.axes[0].get_xlim()[1] / (2 * np.pi) < 15
    assert "disease-free" not in box.status.value


def test_a_closed_epidemic_is_not_said_to_have_no_stable_state():
    model = tb.Model.from_flows(
        "S -> I : 3*S*I \n I -> R : I", infected=["I"], initial={"S": 0.99, "I": 0.01}
    )
    assert "continuum" in tb.explore(model).status.value


COUNTS = np.array([420, 190, 105, 48])


@pytest.fixture(scope="module")
def fit():
    model = tb.Model.from_flows("I -> R : g*I", values={"g": 0.3}, initial={"I": 600, "R": 400})
    table = pd.DataFrame({"cured": COUNTS}, range(2020, 2024))
    return tb.fit(
        model,
        table,
        {"cured": "I -> R"},
        ["g", "I(0)"],
        tie={"R(0)": "1000 - I"},
        likelihood="poisson",
    )


def test_a_fit_by_hand_shows_the_table_the_counts_and_the_likelihood(fit):
    box = tb.explore(fit)
    assert {name: slider.value for name, slider in box.sliders.items()} == {"g": 0.3, "I(0)": 600}
    box.boxes["g"].value = "0.5"
    box.boxes["I(0)"].value = "900"
    means = -np.diff(900 * np.exp(-0.5 * np.arange(5)))
    assert points(box, "table").tolist() == np.c_[range(2020, 2024), COUNTS].tolist()
    assert points(box, "model")[:, 1] == approx(means)
    assert f"{stats.poisson.logpmf(COUNTS, means).sum():.1f};" in box.status.value
    assert box.model.initial["R"] == 100


def test_the_button_goes_to_the_best_fit_even_without_its_sliders(fit):
    box = tb.explore(fit, ["g"])
    box.best.click()
    assert np.r_[box.model.x0, box.model.p] == approx(np.r_[fit.model.x0, fit.model.p])
    assert box.status.value.count(f"{fit.log_likelihood:.1f}") == 2


def test_a_tie_that_fails_is_named_and_the_picture_returns(fit):
    box = tb.explore(fit)
    box.boxes["I(0)"].value = "1200"
    assert "R(0) = -200" in box.status.value
    box.pin.click()
    box.reset.click()
    assert box.image.layout.visibility == "visible"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ranges": ["R(0)"]}, "tied"),
        ({"times": TIMES}, "fit.model"),
        ({"threshold": "g"}, "fit.model"),
    ],
)
def test_what_a_fit_cannot_show_is_refused(fit, options, message):
    with pytest.raises(tb.ModelError, match=message):
        tb.explore(fit, **options)


def test_best_fit_names_the_estimates_and_any_fixed_value_that_it_puts_back():
    model = tb.Model.from_flows("-> X : a*k", values={"a": 5, "k": 2})
    table = pd.DataFrame({"cases": [20, 30, 40]})
    box = tb.explore(tb.fit(model, table, {"cases": "-> X"}, ["a"]), ["a", "k"])
    box.best.click()
    assert "a = 15." in box.change.value
    assert "k =" not in box.change.value
    box.boxes["k"].value = "0.05"
    box.best.click()
    assert "k = 2, so it was put back from 0.05" in box.change.value


def test_curves_are_compared_only_over_the_same_times():
    early = {"times": np.linspace(0, 2, 11)}
    box = tb.explore(SIS, ["beta"], TIMES, presets={"Early": early, "Fast": early | {"beta": 4}, "Late": {"beta": 5}})  # fmt: skip
    box.presets.value = "Early"
    assert faint(box) is None
    assert "→" not in box.change.value
    box.presets.value = "Fast"
    assert faint(box) == approx(logistic(2, early["times"]))
    assert f"at the end {logistic(2, 2):.3g} → {logistic(4, 2):.3g}" in box.change.value
    box.presets.value = "Late"
    assert faint(box) == approx(logistic(2))
    assert "at the end 500 → 800" in box.change.value


def offered_code(box):
    return unescape(re.sub("<.*?>", "", box.children[-1].value.partition("<code")[2].partition(">")[2]))  # fmt: skip


@pytest.mark.parametrize("times", [np.linspace(0, 5, 11), np.array([0, 0.1, 1, 7])])
def test_the_code_pasted_alone_draws_the_present_curves(times):
    box = tb.explore(SIS, ["beta"], TIMES, presets={"Other": {"beta": 3, "times": times}})
    box.presets.value = "Other"
    *steps, last = offered_code(box).splitlines()
    names = {"model": SIS}
    exec("\n".join(steps), names)
    drawn = eval(last, names).axes[0].lines[0].get_xydata()
    assert drawn == approx(np.c_[times, logistic(3, times)])


def test_no_code_is_offered_for_values_that_have_no_picture(fit):
    box = tb.explore(fit)
    box.boxes["I(0)"].value = "1200"
    assert offered_code(box) == ""
    box.boxes["I(0)"].value = "900"
    assert "I=900" in offered_code(box)


@pytest.mark.parametrize("beta", [0, 0.001, 40])
def test_a_slider_is_lengthened_to_reach_the_models_value(beta):
    box = tb.explore(SIS.with_values(beta=beta), {"beta": (0.1, 30)}, TIMES)
    assert box.sliders["beta"].value == approx(beta)
    assert box.model.values["beta"] == beta


@pytest.mark.parametrize("ends", [(3, 1), (2, 2), (-1, 4)])
def test_a_range_that_is_none_is_refused(ends):
    with pytest.raises(tb.ModelError, match="low < high"):
        tb.explore(SIS, {"beta": ends}, TIMES)
