import runpy
import sys
from pathlib import Path

import numpy as np


def test_labels_carry_over_a_batch_effect(monkeypatch, tmp_path):
    monkeypatch.setattr(
        sys, "argv", ["cells.py", "--cells", "1500", "--picture", str(tmp_path / "cells.png")]
    )
    found = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "cells.py"))
    by_plan, by_mean = (np.mean(found[name] == found["truth"]) for name in ("labels", "nearest"))
    assert found["result"].status == "optimal" and by_plan > max(by_mean, 0.9)
    assert (tmp_path / "cells.png").stat().st_size > 5000
