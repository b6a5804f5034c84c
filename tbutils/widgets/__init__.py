"""Sliders. A static viewer shows the first picture; a running notebook makes it live.

Start with `explorer`, which puts sliders, presets and buttons over a picture of any curves.

- `control` is one slider with its caption, and `picture` redraws the figure quickly.
- `explore` chooses between the two usual views: `trajectories` of a model, and `fit_by_hand`.
  Their presets and their `model` are in `model_explorer`.
- `threshold_panel` is the bifurcation diagram, and `defaults` picks sliders and times for a model.
- `stable_states` and `moving_branch` find equilibria quickly enough for a slider, by way of `pencil`.
- `code_line` writes the Python that reproduces a setting.
"""

from .explore import explore
from .explorer import Explorer, View

__all__ = ["Explorer", "View", "explore"]
