import pickle

import numpy as np
import two_reservoirs
from dask.sizeof import sizeof

from pyomo_splithorizon.uncertainty.scenario import Scenario

from cases import prices


def test_dask_is_told_what_a_scenario_holds():
    options = {"time": "T", "exact_periods": 2}
    assert 8e6 < sizeof(Scenario(two_reservoirs.build, np.zeros(10**6), "long", options)) < 9e6
    scenario = Scenario(two_reservoirs.build, prices(48), "short", options)
    assert sizeof(scenario) < 1e4
    scenario.opening(60.0)
    assert 1e5 < sizeof(scenario) < 1e7
    assert sizeof(pickle.loads(pickle.dumps(scenario))) < 1e4
