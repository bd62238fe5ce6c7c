import numpy as np
import pandas as pd

from mixcore.datasets.simulate import with_missing_cells
from mixcore.selection import baselines


def test_baselines_find_plain_groups_despite_missing_cells():
    rng, labels = np.random.default_rng(0), np.arange(150) // 90
    columns = {f"x{index}": rng.standard_normal(150) + 6 * labels for index in range(3)}
    columns |= {f"level{index}": np.where(rng.random(150) < 0.03 + 0.94 * labels, "a", "b") for index in range(3)}
    table = with_missing_cells(pd.DataFrame(columns), 0.02)
    found = baselines(table, 2)
    assert list(found) == ["k-modes", "k-prototypes", "hierarchical", "DBSCAN", "self-organising map"]
    assert [name for name, own in found.items() if (own == labels).mean() < 0.9] == []
    assert "k-prototypes" not in baselines(table.filter(like="level"), 2)
