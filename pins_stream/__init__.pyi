from .api import solve as solve
from .api import solve_grid as solve_grid
from .api import solve_matrix as solve_matrix
from .base.errors import BudgetError as BudgetError
from .base.errors import InfeasibleError as InfeasibleError
from .base.errors import InputError as InputError
from .base.errors import PinsError as PinsError
from .base.errors import StorageError as StorageError
from .base.progress import Progress as Progress
from .base.result import Result as Result
from .client import Client as Client
from .client import ServiceError as ServiceError
from .pot import emd as emd
from .pot import emd2 as emd2
from .problem.coercion import grid_points as grid_points
from .readers.loading import load as load
from .results.export import export_csv as export_csv
from .results.maps import assignment as assignment
from .results.maps import barycentric_map as barycentric_map
from .results.maps import gradient as gradient
from .results.maps import interpolate as interpolate
from .results.maps import wasserstein_distance as wasserstein_distance
from .results.plots import plot as plot
from .storage.datasets import Dataset as Dataset
from .storage.result_files import load_result as load_result
from .storage.result_files import save_result as save_result

__version__: str
