import numpy as np
import pytest
from service_support import translation

import pins_stream as ps


@pytest.mark.parametrize(("count", "stored"), [(40, True), (1100, False)])
def test_a_job_runs_the_papers_method_with_every_option(server, count, stored, tmp_path):
    options = {
        "method": "pins-paper",
        "eta": 0.5,
        "max_outer": 2,
        "max_sinkhorn": 3,
        "max_newton": 1,
        "rho": 0.9,
    }
    request = translation(count, **options)
    response = server.client.submit(**request)
    server.client.download(response, tmp_path)
    result = ps.load_result(tmp_path)
    expected = ps.solve(request["source"]["points"], request["target"]["points"], **options)
    assert result.value == pytest.approx(expected.value, rel=1e-12)
    assert (result.stats["sinkhorn_sweeps"], result.stats["newton_steps"]) == (6, 2)
    with np.load(tmp_path / "potentials.npz") as saved:
        assert (result.plan is not None, "t" not in saved) == (stored, stored)
