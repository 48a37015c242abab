import baselines
import gridded
import plants
import pyomo.environ as pyo
import pytest
import study

import pyomo_splithorizon as sh
from pyomo_splithorizon import hydro


@pytest.mark.usefixtures("brief_search")
def test_the_quick_study_makes_every_table_and_plot(tmp_path):
    study.main(["--quick", "--out", str(tmp_path)])
    plots = {path.stem for path in tmp_path.glob("*.png")}
    assert plots == {"exact_periods", "knee", "three", "horizon", "pareto"}
    assert (tmp_path / "study.md").read_text().count("## ") == 8


def test_every_baseline_earns_what_a_schedule_can():
    def model():
        return hydro.build_model(plants.chain(2), plants.prices(24))

    report = sh.solve(model())
    baselines.ipopt_whole(whole := model())
    assert pyo.value(whole.profit_eur) == pytest.approx(report.objective, rel=1e-4)
    for profit, share in (
        (gridded.solve(plants.chain(2), model(), 16), 0.9),
        (baselines.constant_head(model())[1], 0.9),
        (baselines.multi_cell_loop(model(), 12, 1)[0], -1),
    ):
        assert share * report.objective <= profit <= report.bound


def test_the_grid_refuses_to_exceed_its_memory():
    with pytest.raises(MemoryError, match="130 GB"):
        gridded.solve(plants.chain(3), hydro.build_model(plants.chain(3), plants.prices(24)))
