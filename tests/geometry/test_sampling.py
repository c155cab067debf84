import numpy as np

from pins_stream.geometry.support import Query
from pins_stream.geometry.tiles.matrix import MatrixCosts
from pins_stream.memory.projection import Shape, plan_memory
from pins_stream.parallel.executors import Tasks


def test_samples_of_tied_rows_favour_no_part_of_the_columns():
    m, n = 4000, 1000
    costs = MatrixCosts(np.ones((m, n)), plan_memory(Shape(m, n), None), Tasks())
    support = costs.select(np.arange(m), np.arange(n)).scan(np.zeros(n), Query(1.0, 8, 1.0))
    tenths = np.bincount(np.delete(support.cols, support.starts[:-1]) // 100)
    np.testing.assert_allclose(tenths, 7 * m / 10, rtol=0.1)
