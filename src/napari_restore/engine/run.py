"""The one road from a request to pixels."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from ..algorithms._core.errors import RestoreError
from ..algorithms._core.monitor import report, restart_progress
from .catalogue import find_operation
from .filtering import Filtering
from .frames import Frames
from .mapping import map_frames, measure_frames
from .request import REGION, Options, Request


def apply(
    operation: str,
    /,
    *arrays: ArrayLike,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    planes: bool = False,
    region: ArrayLike | None = None,
    label: int | None = None,
    feather: float = 0.0,
    isolate: bool = False,
    keep_dtype: bool = False,
    **parameters: Any,
) -> Any:
    """Run an operation on an image with any axes, whole or inside a painted region.

    Parameters
    ----------
    operation
        The name of a function in `napari_restore.algorithms`.
    *arrays
        The image, then its PSF, mask or second image. These may also be given by name.
    axes
        A letter for each axis: T for frames, C for channels, Z, Y, X, and S for RGB(A) samples.
        By default the last two are Y and X, and the others are frames.
    spacing
        Voxel size along each spatial axis, or along every axis.
    planes
        Process each Z plane alone, not the volume.
    region
        Labels. Only the non-zero pixels change. One plane applies to every plane.
    label
        Use only this label of the region or, with no region, of the mask.
    feather
        Fade the result in over this many pixels, inward from the region's edge.
    isolate
        Process each label from its own pixels alone.
    keep_dtype
        Round the result to the image's dtype, saturating at its limits.
    **parameters
        The operation's own parameters.

    Returns
    -------
    object
        An array with the image's axes. A measurement gives its values, or a list of them, one for
        each channel, if there is a C axis.
    """
    names = list(find_operation(operation).inputs)
    if len(arrays) > len(names):
        raise RestoreError(
            f"{operation} takes {len(names)} arrays by position, not {len(arrays)}; "
            "give the other values by name."
        )
    inputs: dict[str, Any] = dict(zip(names, arrays, strict=False))
    for name in names:
        if name in parameters and name in inputs:
            raise RestoreError(f"{name} is given twice, by position and by name; give it once.")
        inputs.setdefault(name, parameters.pop(name, None))
    options = Options(axes, spacing, planes, label, feather, isolate, keep_dtype)
    return run(Request(operation, parameters, options), {**inputs, REGION: region})


def run(request: Request, inputs: Mapping[str, Any]) -> Any:
    """Run a request on its arrays. An input that is None counts as absent."""
    inputs = {name: array for name, array in inputs.items() if array is not None}
    request.check_inputs(inputs)
    operation = request.operation
    if not operation.inputs:
        given = request.options.spacing if "spacing" in operation.declared else None
        return operation.function(**request.parameters, **({"spacing": given} if given else {}))
    frames = Frames(request, inputs)
    restart_progress()
    if operation.returns == "image":
        result = Filtering(frames).run()
    elif operation.returns in ("psf", "measurement"):
        result = measure_frames(frames)
    else:
        result = map_frames(frames)
    report(1)
    return result
