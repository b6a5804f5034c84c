"""The calibration notebook, on a country in files of the WHO's layout. The numbers are invented."""

import nbformat

from tbutils.cli import main


def test_the_notebook_follows_a_country(tmp_path):
    main(["init", str(tmp_path)])
    for name, column, first, change in (
        ("notifications", "c_newinc", 41_000, 0.97),
        ("burden_countries", "e_pop_num", 2e7, 1.02),
    ):
        rows = [
            f"{c},{y},{first * change ** (y - 2000) * (1 + y % 3 / 50):.0f}"
            for c in ("Alpha", "Beta")
            for y in range(2000, 2024)
        ]
        (tmp_path / f"data/TB_{name}_2025-01-01.csv").write_text(
            "\n".join([f"country,year,{column}", *rows])
        )
    path = tmp_path / "notebooks/7_priors_and_forecasts.ipynb"
    path.write_text(path.read_text("utf-8").replace("= None, 2005", "= 'Beta', 2005"), "utf-8")
    assert main(["run", str(path)]) == 0
    outputs = [o for cell in nbformat.read(path, 4).cells for o in cell.get("outputs", [])]
    printed = "".join(o.get("text") or o.data["text/plain"] for o in outputs)
    assert "R-hat is 1.0" in printed  # of the sampler by hand
    assert not [o for o in outputs if o.get("name") == "stderr"]  # the library would warn
    assert "From 2021 to 2036" in printed
    assert "table alone" in printed
    assert "with targets" not in printed  # they are North Shoa's
