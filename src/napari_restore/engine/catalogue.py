"""Every operation, declared once. Widgets, menus, recipes and the reference derive from this."""

from .. import algorithms as a
from ..algorithms._core.errors import unknown_name
from . import reach
from .operation import Operation

_OPERATIONS = (
    Operation(a.denoise_tv, "Denoise", "Total variation"),
    Operation(a.estimate_noise, "Denoise", "Estimate noise", returns="measurement"),
    Operation(a.deconvolve_wiener, "Deconvolve", "Wiener"),
    Operation(a.psf_gaussian, "PSF", "Gaussian", returns="psf"),
    Operation(a.inpaint_tv, "Inpaint", "Total variation"),
    Operation(a.gaussian_filter, "Filter", "Gaussian", reach=reach.gaussian),
    Operation(a.median_filter, "Filter", "Median", reach=reach.window, keeps_dtype=True),
)

CATALOGUE = {operation.name: operation for operation in _OPERATIONS}


def find_operation(name: object) -> Operation:
    """Return the operation of a name, or raise a `RestoreError` that suggests one."""
    if not isinstance(name, str) or name not in CATALOGUE:
        raise unknown_name("operation", name, CATALOGUE)
    return CATALOGUE[name]
