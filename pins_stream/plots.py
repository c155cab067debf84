"""`plot`, under the module name that programs import. It lives in `results`."""

from pins_stream.results.plots import plot

__all__ = ["plot"]
