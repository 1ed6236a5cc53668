"""A batch that is larger than memory.

Dask splits the work, and isocvx fits one chunk at a time. Here each place on a map gets a fit that
rises with depth. The fitted axis must be whole in every chunk. Each chunk's status comes back
beside its fit, so that no failure is lost.
"""

import dask.array as da
import numpy as np
import xarray as xr
from dask.distributed import Client

import isocvx as iso


def fit_chunk(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """xarray has moved the fitted axis to the end."""
    fit = iso.solve(y, axis=-1)
    return fit.x, np.full(y.shape[:-1], fit.status == "optimal")


def monotone(array: xr.DataArray, dim: str) -> xr.Dataset:
    x, is_optimal = xr.apply_ufunc(
        fit_chunk,
        array.chunk({dim: -1}),
        input_core_dims=[[dim]],
        output_core_dims=[[dim], []],
        dask="parallelized",
        output_dtypes=[float, bool],
    )
    return xr.Dataset({"fit": x.transpose(*array.dims), "is_optimal": is_optimal})


# %%
# The workers here are threads, since the kernels release the GIL. Leave out ``processes=False`` for
# worker processes. Dask sets ``OMP_NUM_THREADS=1`` in those, and isocvx obeys it. For data that is
# really large, write ``result.to_zarr(path)`` in place of ``compute()``.
noise = da.random.default_rng(0).normal(size=(30, 20, 20), chunks=(30, 10, 10))
density = xr.DataArray(
    noise + np.linspace(0, 3, 30)[:, None, None], dims=("depth", "row", "column")
)
with Client(n_workers=2, processes=False, dashboard_address=None):
    result = monotone(density, "depth").compute()

print("every chunk is optimal:", bool(result.is_optimal.all()))
print("every profile rises:", bool((result.fit.diff("depth") >= 0).all()))
