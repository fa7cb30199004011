"""`spikeio unbin`."""

from spikeio.cli.common import DropUnsupported, MatVersion, Overwrite, Scrub, Source, Target, Var, ZarrFormat
from spikeio.cli.remarks import report


def unbin(
    source: Source,
    target: Target,
    var: Var = None,
    mat_version: MatVersion = None,
    zarr_format: ZarrFormat = 3,
    overwrite: Overwrite = False,
    drop_unsupported: DropUnsupported = False,
    scrub: Scrub = False,
) -> None:
    """Turn binned counts back into spikes, each at the centre of its bin.

    Example: spikeio unbin counts.mat spikes.mat
    """
    from spikeio.operations.binning import unbin_file
    from spikeio.operations.transforming import Files

    files = Files(source, target, var, None, mat_version, zarr_format, overwrite, drop_unsupported, scrub)
    report(unbin_file(files), target)
