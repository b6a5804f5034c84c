"""Save an explorer as its still picture.

An explorer's output holds both a picture and a widget. The widget dies with its kernel, and JupyterLab
would then show "model not found" in place of the picture. So it is left out of the saved file.

This module is an extension of Jupyter's server. Installing tbutils switches it on, through
`jupyter_server.json`, so it acts however JupyterLab is started in that environment.

References
----------
The Jupyter Server documentation. File save hooks.
https://jupyter-server.readthedocs.io/en/latest/developers/savehooks.html
"""

from typing import Any

WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"


def keep_still_pictures(model: dict[str, Any], **_: Any) -> None:
    """The pre-save hook. It changes only the outputs that an `Explorer` has marked as its own."""
    if model.get("type") != "notebook":
        return
    for cell in model["content"]["cells"]:
        for output in cell.get("outputs", []):
            if output.get("metadata", {}).get("tbutils") == "explorer":
                output["data"].pop(WIDGET_VIEW, None)


def _jupyter_server_extension_points() -> list[dict[str, str]]:
    return [{"module": __name__}]


def _load_jupyter_server_extension(server: Any) -> None:
    server.contents_manager.register_pre_save_hook(keep_still_pictures)
