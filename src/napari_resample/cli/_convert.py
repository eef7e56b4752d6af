"""The ``convert`` command."""

from . import _options

EXAMPLES = """Examples:

napari-resample convert cells.lsm cells.ome.zarr

napari-resample convert frames/ movie.ome.tif --axes TYX

napari-resample convert *.mrc tiffs/ --format ome.tif"""


def convert(
    paths: _options.Paths,
    axes: _options.Axes = None,
    ending: _options.Format = None,
    overwrite: _options.Overwrite = False,
    resume: _options.Resume = False,
    scheduler: _options.Scheduler = None,
    workers: _options.Workers = None,
) -> None:
    """Write the same pixels and calibration in another format."""
    from ._runner import Runner

    Runner(paths, [], axes, ending, overwrite, resume, scheduler, workers).run()
